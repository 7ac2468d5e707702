"""Scenes beyond the built-in tasks, to see how the default settings carry over."""

import dataclasses
from collections.abc import Callable

import numpy as np

from cord_sim import Box, Cloth, Cylinder, Rope, Shape, Simulator, Sphere, Table
from cord_sls_mpc import Limits, Score, Task, Uncertainty, load_task


def drag(
    rope: Rope, head_goal: tuple[float, float], zones: tuple[Shape, ...], friction: float
) -> Task:
    """A rope along x, whose head is to go to `head_goal`."""
    start = np.asarray(rope.rest_shape()) + np.array([0.0, 0.0, float(rope.half_thickness)])
    simulator = Simulator(rope, 0.02, [0.008], Table(0.0, friction), self_friction=friction)
    goal, gripper = start + np.array([*head_goal, 0.0]), np.array([[0.02, 0.0, 0.03]])
    noise, score = Uncertainty(5e-4), Score(nodes=(0,))
    return Task("drag", simulator, start, goal, gripper, Limits(0.2), noise, zones, score, 400)


def press() -> Task:
    """The goal is just inside a keep-out zone and no clearance is preferred, so only tubes help."""
    task = drag(Rope(10, 0.3, 0.004, 1e4, 300), (-0.12, 0.0), (Cylinder([-0.16, 0.0], 0.045),), 0.3)
    noisy = dataclasses.replace(task, uncertainty=Uncertainty(1e-4, 6e-3), steps=120)
    return noisy.with_settings(clearance=0.0)


def aside(name: str, offsets: list[list[float]]) -> Task:
    task = load_task(name)
    return dataclasses.replace(task, grippers=task.grippers + np.array(offsets))


def lift_long() -> Task:
    rope, along = Rope(32, 0.6, 0.008, 2e5, 700), np.linspace(-0.6, 0.6, 33)
    start = np.c_[0.5 * np.sin(along), 0.5 * (1 - np.cos(along)), np.full(33, 0.004)]
    goal = np.c_[along / 2, np.full(33, -0.2), np.full(33, 0.12)]
    simulator = Simulator(rope, 0.02, [0.015] * 2, Table(0.0, 0.5), self_friction=0.5)
    grippers = np.array([[-0.25, 0.1, 0.06], [0.25, 0.1, 0.06]])
    zones = (Sphere([0.0, -0.08, 0.03], 0.04),)
    return Task("lift", simulator, start, goal, grippers, Limits(0.2), Uncertainty(5e-4), zones)


def fold(
    nodes: tuple[int, int],
    size: tuple[float, float],
    modulus: float,
    friction: float,
    axis: int,
    sign: int,
    max_height: float,
) -> Task:
    """Fold in half along `axis`, towards the side `sign`."""
    cloth = Cloth.grid(nodes, size, 5e-4, modulus, 0.3, 20)
    start = np.asarray(cloth.rest) + np.array([0.0, 0.0, 2.5e-4])
    goal = start.copy()
    goal[sign * start[:, axis] < -1e-9, 2] = 0.02
    goal[:, axis] = sign * np.abs(start[:, axis])
    grippers = np.full((2, 3), 0.005)
    grippers[:, axis] = -sign * size[axis] / 2
    grippers[:, 1 - axis] = np.array([-0.4, 0.4]) * size[1 - axis]
    simulator = Simulator(cloth, 0.02, [0.01] * 2, Table(0.0, friction), self_friction=friction)
    limits, noise = Limits(0.2, max_height), Uncertainty(2e-4)
    return Task("fold", simulator, start, goal, grippers, limits, noise, score=Score(axes="xy"))


SCENES: dict[str, Callable[[], Task]] = {
    "thin_post": lambda: drag(
        Rope(10, 0.3, 0.004, 1e4, 300), (0.0, 0.25), (Cylinder([0.045, 0.06], 0.0025),), 0.3
    ),
    "box_ahead": lambda: drag(
        Rope(14, 0.2, 0.006, 1e6, 800),
        (-0.35, 0.0),
        (Box([-0.17, 0.0, 0.1], [0.06, 0.14, 0.2]),),
        0.5,
    ),
    "two_posts": lambda: drag(
        Rope(30, 0.45, 0.005, 5e4, 400),
        (-0.3, 0.25),
        (Cylinder([-0.1, 0.08], 0.04), Cylinder([-0.24, 0.17], 0.02)),
        0.3,
    ),
    "stiff_rod": lambda: drag(
        Rope(20, 0.3, 0.004, 1e9, 1000), (-0.1, 0.25), (Cylinder([-0.1, 0.1], 0.05),), 0.4
    ),
    "limp_braid": lambda: drag(
        Rope(20, 0.3, 0.004, 1e9, 1000, 1e-6), (-0.1, 0.25), (Cylinder([-0.1, 0.1], 0.05),), 0.4
    ),
    "drag_from_aside": lambda: aside("drag_rope", [[0.0, -0.1, 0.0]]),
    "lift_from_aside": lambda: aside("lift_rope", [[0.0, 0.1, 0.0], [0.0, 0.1, 0.0]]),
    "lift_long": lift_long,
    "fold_wide": lambda: fold((8, 12), (0.16, 0.26), 1.6e4, 0.8, 0, 1, 0.035),
    "fold_sideways": lambda: fold((8, 12), (0.16, 0.26), 4e4, 0.6, 1, -1, 0.04),
    "fold_soft_slippery": lambda: fold((10, 10), (0.24, 0.2), 6e3, 0.4, 0, -1, 0.05),
}
