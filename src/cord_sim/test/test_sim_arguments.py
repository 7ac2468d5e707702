"""Bad arguments are refused with their name and the cause."""

import numpy as np
import pytest
from sim_scenes import STILL, closed, holding, lying, rope, simulator

from cord_sim import Box, Capsule, Cloth, Command, Cylinder, Rope, Simulator, Solid, Sphere, Table

MATERIAL = (1e-3, 1e4, 0.3, 100)
SQUARE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
ORIGIN = [0, 0, 0]


def step_with(command):
    sim = simulator(rope())
    return sim.step(holding(sim, lying(sim.body), []), command)


CASES = {
    "segments must be a whole number of at least 2, not 1": lambda: Rope(1, 1, 0.01, 1e4, 100),
    "segments must be a whole number.*not 2.5": lambda: Rope(2.5, 1, 0.01, 1e4, 100),
    "length must be positive, not -1": lambda: Rope(5, -1, 0.01, 1e4, 100),
    "diameter must be finite, not nan": lambda: Rope(5, 1, np.nan, 1e4, 100),
    "youngs_modulus must be numeric": lambda: Rope(5, 1, 0.01, "stiff", 100),
    "density must be one number": lambda: Rope(5, 1, 0.01, 1e4, [1, 2]),
    "bending_stiffness must be zero or more": lambda: Rope(5, 1, 0.01, 1e4, 100, -1e-6),
    "nodes must be a whole number": lambda: Cloth.grid((1, 5), (1, 1), *MATERIAL),
    "size must be positive, not 0": lambda: Cloth.grid((3, 3), (1, 0), *MATERIAL),
    "poisson_ratio must be above -1": lambda: Cloth.grid((3, 3), (1, 1), 1e-3, 1e4, 0.6, 100),
    r"rest must have shape \(n, 3\)": lambda: Cloth(np.ones((4, 2)), [[0, 1, 2]], *MATERIAL),
    "triangles must be integers": lambda: Cloth(SQUARE, [[0, 1, 2, 3]], *MATERIAL),
    "triangle 1 has a node outside 0..3": lambda: Cloth(SQUARE, [[0, 1, 2], [0, 2, 4]], *MATERIAL),
    "triangle 1 has no area": lambda: Cloth(SQUARE, [[0, 1, 2], [0, 3, 3]], *MATERIAL),
    "triangle 0 is given twice": lambda: Cloth(SQUARE[:3], [[0, 1, 2], [2, 1, 0]], *MATERIAL),
    "triangle 0 shares an edge with two": lambda: Cloth(
        [*SQUARE, [0, 0, 1]], [[0, 1, 2], [0, 2, 3], [0, 2, 4]], *MATERIAL
    ),
    "node 3 is in no triangle": lambda: Cloth(SQUARE, [[0, 1, 2]], *MATERIAL),
    "radius must be positive": lambda: Sphere(ORIGIN, 0),
    r"end must have shape \(3,\)": lambda: Capsule(ORIGIN, [1, 1], 0.1),
    r"center must have shape \(2,\)": lambda: Cylinder(ORIGIN, 0.1),
    "size must be positive, not -1": lambda: Box(ORIGIN, [1, -1, 1]),
    "friction must be zero or more": lambda: Table(0, -0.1),
    "shape must be a Shape": lambda: Solid("ball", 0.5),
    "time_step must be positive": lambda: Simulator(rope(), 0, [0.01]),
    r"reach must have shape \(n,\)": lambda: Simulator(rope(), 0.02, 0.01),
    "table must be a Table": lambda: Simulator(rope(), 0.02, [], 0.0),
    "must be a Solid, not a Sphere": lambda: simulator(rope(), solids=[Sphere(ORIGIN, 1)]),
    "self_friction must be zero or more": lambda: simulator(rope(), self_friction=-1),
    "max_iterations must be a whole number": lambda: simulator(rope(), max_iterations=0),
    r"nodes must have shape \(21, 3\)": lambda: simulator(rope()).initial_state(SQUARE, SQUARE[:2]),
    r"grippers must have shape \(2, 3\)": lambda: simulator(rope()).initial_state(
        lying(rope()), ORIGIN
    ),
    r"command.velocity must have shape \(2, 3\)": lambda: step_with(closed([STILL])),
    r"command.close must have shape \(2,\)": lambda: step_with(Command(np.zeros((2, 3)), True)),
}


@pytest.mark.parametrize("message", CASES)
def test_a_bad_argument_is_named(message):
    with pytest.raises((ValueError, TypeError), match=message):
        CASES[message]()
