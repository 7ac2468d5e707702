"""Polylines in any dimension."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from cord_perception.arrays import Floats, norm, unit


def arc_lengths(points: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(norm(np.diff(points, axis=0)))])


def interpolate(targets: Floats, knots: Floats, points: Floats) -> Floats:
    return np.stack([np.interp(targets, knots, axis) for axis in points.T], -1)


def evenly(points: Floats, count: int) -> Floats:
    """`count` points at equal steps of arc length."""
    arc = arc_lengths(points)
    return interpolate(np.linspace(0, arc[-1], count), arc, points)


def spaced(points: Floats, step: float) -> Floats:
    """Points about `step` apart."""
    return evenly(points, max(2, round(arc_lengths(points)[-1] / step) + 1))


def smooth(points: Floats, sigma: float) -> Floats:
    """A Gaussian blur over `sigma` points that leaves the ends and straight lines in place."""
    pad = min(len(points) - 1, int(3 * sigma) + 1)
    if pad < 2:
        return points
    before, after = 2 * points[0] - points[pad:0:-1], 2 * points[-1] - points[-2 : -pad - 2 : -1]
    padded = np.concatenate([before, points, after])
    return gaussian_filter1d(padded, sigma, axis=0, mode="nearest", truncate=3)[pad:-pad]


def tangents(points: Floats) -> Floats:
    return unit(np.gradient(points, axis=0))


def hermite(start: Floats, leaving: Floats, end: Floats, arriving: Floats) -> Floats:
    """The cubic between two points with these unit directions, in unit steps, without its ends."""
    length = float(norm(end - start))
    t = np.linspace(0, 1, int(length) + 3)[1:-1, None]
    bend = length * t * (1 - t) * ((1 - t) * leaving - t * arriving)
    return start + t * t * (3 - 2 * t) * (end - start) + bend
