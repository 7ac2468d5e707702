"""Fragments strung into one line, with no earlier shape to go by."""

from collections.abc import Sequence

import numpy as np

from cord_perception.arrays import Floats, norm, unit
from cord_perception.curves import arc_lengths, hermite
from cord_perception.rope.fragments import Fragment

STRAIGHT_ENOUGH = 2.6
"""Radians that a join may turn through, at its two ends together."""


def string_together(fragments: Sequence[Fragment], length: float) -> Fragment:
    """The longest fragment, continued by the nearest others for as long as `length` has room."""
    rest = sorted(fragments, key=lambda fragment: fragment.length)
    line = rest.pop()
    while rest:
        joins = [
            (_cost(head, tail, length), index, head, tail)
            for index, other in enumerate(rest)
            for head in (line, line.reversed())
            for tail in (other, other.reversed())
        ]
        cost, index, head, tail = min(joins, key=lambda join: join[0])
        if not np.isfinite(cost):
            break
        step = length / 200
        start, end = head.points[-1] / step, tail.points[0] / step
        bridge = step * hermite(start, heading(head.points), end, -heading(tail.points[::-1]))
        points = np.vstack([head.points, bridge, tail.points])
        line = head._replace(points=points, free=(head.free[0], tail.free[1]))
        del rest[index]
    return line


def heading(points: Floats) -> Floats:
    return unit(points[-1] - points[max(0, len(points) - 4)])


def extended(points: Floats, extra: float, direction: Floats, floor: float) -> Floats:
    """Carried on by `extra` metres in a direction, and along the table once it is reached."""
    end = points[-1] + extra * direction
    if end[2] >= floor:
        return np.vstack([points, end])
    down = float(np.clip((points[-1, 2] - floor) / max(-direction[2], 1e-9), 0.0, extra))
    landing = points[-1] + down * direction
    level = unit(direction * [1, 1, 0] + [1e-9, 0, 0])
    return np.vstack([points, landing, landing + (extra - down) * level])


def _cost(head: Fragment, tail: Fragment, length: float) -> float:
    chord = tail.points[0] - head.points[-1]
    gap, leaving, arriving = float(norm(chord)), heading(head.points), -heading(tail.points[::-1])
    # Across a tiny gap the chord's direction is noise.
    along = unit(chord + 0.01 * length * (leaving + arriving))
    turn = float(np.arccos(np.clip([leaving @ along, along @ arriving], -1, 1)).sum())
    is_far = gap > 0.06 * length
    is_too_long = arc_lengths(head.points)[-1] + gap + tail.length > 1.1 * length
    if turn > STRAIGHT_ENOUGH or (is_far and (is_too_long or (head.free[1] and tail.free[0]))):
        return np.inf
    return (gap + 0.02 * length) * (1 + turn**2)
