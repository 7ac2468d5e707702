"""The graph on real arms. Nothing moves until cord/enable is called and a goal is sent."""

from cord_bringup.graph.launching import launch_description


def generate_launch_description():
    return launch_description(hardware=True)
