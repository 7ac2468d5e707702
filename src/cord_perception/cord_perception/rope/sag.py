"""The shape of a limp rope between two grippers, from their positions and its length alone.

It hangs as a catenary z = a cosh(u / a). Where that would pass through the table, each side hangs
as a catenary that meets the table level, and the rest lies straight between them.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from cord_perception.arrays import Floats, norm, unit
from cord_perception.curves import arc_lengths, interpolate
from cord_perception.rope.stringing import extended, heading

SAMPLES = 100
UP = np.array([0.0, 0.0, 1.0])
FLOOR_ERROR = 0.003
SHAPE_ERROR = 0.2
"""A stiff or swinging rope's distance from the catenary, over the catenary's from its chord."""


class Sag(NamedTuple):
    nodes: Floats
    error: float
    """A bound on the 2-norm of the stacked node errors."""


def sagging(grippers: Floats, held: Floats, places: Floats, floor: float) -> Sag:
    """The points at the arc lengths `places`, of a rope that is held at those in `held`."""
    order = np.argsort(held)
    (start, end), (first, last) = grippers[order], held[order]
    line = hanging(start, end, last - first, floor)
    between = np.linspace(first, last, len(line))
    nodes = interpolate(places, between, line)

    # What lies on the table stays wherever friction left it, which may be as far aside as it can.
    share = np.clip((places - first) / max(last - first, 1e-9), 0, 1)
    bulge = np.sqrt(max((last - first) ** 2 - float(norm(end - start)) ** 2, 0.0)) / 2
    rests = line[1:-1, 2].min() < floor + FLOOR_ERROR
    errors = FLOOR_ERROR + (1.2 if rests else SHAPE_ERROR) * bulge * np.sin(np.pi * share)
    for points, beyond in ((line[::-1], first - places), (line, places - last)):
        if (outside := beyond > 0).any():
            # A short tail sticks out, and a long one hangs.
            direction = unit(heading(points) - UP * beyond.max() / 0.1)
            tail = extended(points[-1:], float(beyond.max()), direction, floor)
            nodes[outside] = interpolate(beyond[outside], arc_lengths(tail), tail)
            errors[outside] += beyond[outside]
    return Sag(nodes, float(norm(errors)))


def hanging(start: Floats, end: Floats, length: float, floor: float) -> Floats:
    """Points at equal steps of material from `start` to `end`."""
    rise, span = end[2] - start[2], max(float(norm((end - start)[:2])), 1e-6 * length)
    if length <= np.hypot(span, rise) * (1 + 1e-7):
        return np.linspace(start, end, SAMPLES)
    arc = np.linspace(0, length, SAMPLES)
    run, height = _free(span, rise, length, arc)
    if start[2] + height.min() < floor:
        above = np.maximum([start[2] - floor, end[2] - floor], 0.0)
        run, height = _resting(span, above, length, arc)
    return start + np.outer(run, unit((end - start) * [1, 1, 0])) + np.outer(height, UP)


def _free(span: float, rise: float, length: float, arc: Floats) -> tuple[Floats, Floats]:
    level = np.sqrt(length**2 - rise**2)
    half = brentq(lambda x: np.sinh(x) / x - level / span, 1e-9, 50.0)
    a = span / (2 * half)
    from_lowest = arc + a * np.sinh(np.arctanh(rise / length) - half)
    run, height = a * np.arcsinh(from_lowest / a), np.hypot(a, from_lowest)
    return run - run[0], height - height[0]


def _resting(span: float, above: Floats, length: float, arc: Floats) -> tuple[Floats, Floats]:
    def sides(a: float) -> Floats:
        return np.sqrt(above * (above + 2 * a))

    def spare(a: float) -> float:
        return length - span - float(np.sum(sides(a) - a * np.arcsinh(sides(a) / a)))

    # With rope to spare both sides hang straight down, and the rest is bunched between them.
    a = 1e-9 if spare(1e-9) >= 0 else brentq(spare, 1e-9, 1e9)
    down, up = sides(a)
    falling, rising = np.maximum(down - arc, 0.0), np.maximum(arc - length + up, 0.0)
    lying = np.clip((arc - down) / max(length - down - up, 1e-12), 0, 1)
    run = a * (np.arcsinh(down / a) - np.arcsinh(falling / a) + np.arcsinh(rising / a))
    return run + lying * (span - run[-1]), np.hypot(a, falling + rising) - a - above[0]
