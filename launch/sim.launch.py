"""A task on the fake robot. `--show-args` lists the arguments."""

from cord_bringup.graph.launching import launch_description


def generate_launch_description():
    return launch_description(hardware=False)
