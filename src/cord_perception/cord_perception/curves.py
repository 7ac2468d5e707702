"""Polylines in any dimension."""

import functools

import cv2
import numpy as np

from cord_perception.arrays import Floats, norm, unit


def arc_lengths(points: Floats) -> Floats:
    return np.concatenate([[0.0], norm(points[1:] - points[:-1]).cumsum()])


def interpolate(targets: Floats, knots: Floats, points: Floats) -> Floats:
    return np.array([np.interp(targets, knots, axis) for axis in points.T]).T.copy()


def evenly(points: Floats, count: int) -> Floats:
    """`count` points at equal steps of arc length."""
    arc = arc_lengths(points)
    return interpolate(np.arange(count) * (arc[-1] / (count - 1)), arc, points)


def spaced(points: Floats, step: float) -> Floats:
    """Points about `step` apart."""
    arc = arc_lengths(points)
    steps = max(1, round(arc[-1] / step))
    return interpolate(np.arange(steps + 1) * (arc[-1] / steps), arc, points)


def smooth(points: Floats, sigma: float) -> Floats:
    """A Gaussian blur over `sigma` points that leaves the ends and straight lines in place."""
    pad = min(len(points) - 1, int(3 * sigma) + 1)
    if pad < 2:
        return points
    before, after = 2 * points[0] - points[pad:0:-1], 2 * points[-1] - points[-2 : -pad - 2 : -1]
    padded = np.concatenate([before, points, after])
    blurred = cv2.sepFilter2D(padded, -1, np.ones(1), _bell(sigma), borderType=cv2.BORDER_REPLICATE)
    return np.asarray(blurred[pad:-pad], float)


@functools.lru_cache
def _bell(sigma: float) -> Floats:
    return np.asarray(cv2.getGaussianKernel(2 * int(3 * sigma + 0.5) + 1, sigma), float)


def tangents(points: Floats) -> Floats:
    return unit(
        np.concatenate([points[1:], points[-1:]]) - np.concatenate([points[:1], points[:-1]])
    )


def hermite(start: Floats, leaving: Floats, end: Floats, arriving: Floats) -> Floats:
    """The cubic between two points with these unit directions, in unit steps, without its ends."""
    length = float(norm(end - start))
    t = np.linspace(0, 1, int(length) + 3)[1:-1, None]
    bend = length * t * (1 - t) * ((1 - t) * leaving - t * arriving)
    return start + t * t * (3 - 2 * t) * (end - start) + bend
