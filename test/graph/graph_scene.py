"""What the graph's tests share: the task, its geometry worked out anew, and the process table."""

import sys
from pathlib import Path

import numpy as np

CORD = [sys.executable, "-m", "cord_bringup"]
TASK = str(Path(__file__).with_name("carry.yaml"))
GOAL = np.linspace([-0.2, 0.25, 0.005], [0.2, 0.25, 0.005], 6)
PATIENCE = 600
"""Seconds of wall time. Deadlines are judged on the robot's clock."""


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
