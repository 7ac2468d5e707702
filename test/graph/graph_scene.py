"""What the graph's tests share: the task, its geometry worked out anew, and the process table."""

import importlib.util
import sys
from pathlib import Path

import numpy as np
import pytest

CORD = [sys.executable, "-m", "cord_bringup"]
TASK = str(Path(__file__).with_name("carry.yaml"))
GOAL = np.linspace([-0.2, 0.25, 0.005], [0.2, 0.25, 0.005], 6)
PATIENCE = 600
"""Seconds of wall time. Deadlines are judged on the robot's clock."""
LAUNCH_FILES = Path(__file__).parents[2] / "launch"
# What `ros2 launch FILE ARGUMENTS` calls.
LAUNCH = [
    sys.executable,
    "-Pc",
    "import sys; from ros2launch.api import launch_a_launch_file as launch;"
    "sys.exit(launch(launch_file_path=sys.argv[1], launch_file_arguments=sys.argv[2:]))",
]
needs_launch = pytest.mark.skipif(
    not importlib.util.find_spec("ros2launch"), reason="launch comes with a ROS 2 installation"
)


def bar_clearance(nodes):
    along = np.linspace(0, 1, 41)[:, None, None, None]
    nodes = np.asarray(nodes)
    line = (1 - along) * nodes[:, :-1] + along * nodes[:, 1:]
    line[..., 0] -= line[..., 0].clip(-0.05, 0.05)
    return np.linalg.norm(line, axis=-1).min() - 0.02


def processes_naming(path):
    """The living processes with `path` in their command line."""
    found = {}
    for file in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            words = file.read_text(errors="replace").split("\0")
        except OSError:
            continue
        if any(str(path) in word for word in words):
            found[int(file.parent.name)] = words
    return found
