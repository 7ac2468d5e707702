"""Segmenters that need no weights. Their limits come from each image's own noise and histogram."""

import cv2
import numpy as np

from cord_perception.arrays import Floats, Image, norm
from cord_perception.frames import Frame
from cord_perception.segmentation.contrast import (
    SIGNIFICANT,
    components_touching,
    otsu,
    thin_foreground,
    whitened,
    without_pinholes,
)

DEPTH_STEP = 5e-4
"""Metres of noise that any depth is given, for its rounding."""


class ThinThings:
    """What is about as wide as the rope, and differs in colour or stands out in depth."""

    def __init__(self, diameter: float, near: Floats) -> None:
        self._diameter, self._near = diameter, near.mean(0)

    def __call__(self, frame: Frame) -> Image:
        width = float(np.clip(self._diameter / frame.camera.pixel_size(self._near), 3, 40))
        coloured = thin_foreground(frame.colour, 9 * width)
        # Depth is rougher than colour, so it only fills in where colour shows nothing.
        raised = cv2.subtract(_ridges(_heights(frame), width), coloured)
        raised = cv2.morphologyEx(raised, cv2.MORPH_OPEN, _square(3))
        mask = cv2.morphologyEx(cv2.max(coloured, raised), cv2.MORPH_CLOSE, _square(3))
        _, labels, boxes, _ = cv2.connectedComponentsWithStats(mask)
        is_long = np.hypot(boxes[:, 2], boxes[:, 3]) > 3 * width
        return np.where(is_long.take(np.asarray(labels, np.int32)), mask, 0)


class OffTheTable:
    """What lacks the colour of the table about the cloth, or rises above it."""

    def __init__(self, has_table: bool, near: Floats) -> None:
        self._has_table, self._centre = has_table, near.mean(0)
        self._reach = 2.5 * float(norm(near - self._centre).max())

    def __call__(self, frame: Frame) -> Image:
        if not self._has_table:
            return (frame.depth > 0).view(np.uint8)
        camera, height, some = frame.camera, _heights(frame), np.s_[::6, ::6]
        points = camera.position + frame.depth[some][..., None] * camera.all_rays[some]
        around = norm(points - self._centre) < self._reach
        if not around.any():
            return np.zeros(height.shape, np.uint8)
        level, noise = _typical(height[some][around])
        samples = frame.colour[some][around & (abs(height[some] - level) < SIGNIFICANT * noise)]
        usual = np.median(samples, axis=0).astype(np.float32)
        strength = whitened(frame.colour - usual, samples - usual)
        limit = otsu(np.ascontiguousarray(strength[some][around][None]))
        raised = (height > level + 2 * SIGNIFICANT * noise) & (frame.depth > 0)
        mask = cv2.morphologyEx(
            ((strength > limit) | raised).view(np.uint8), cv2.MORPH_OPEN, _square(3)
        )
        return without_pinholes(mask)


def _heights(frame: Frame) -> Image:
    """Of each pixel, in the station. Unlike depth, it has no slope along the table."""
    camera = frame.camera
    return (camera.position[2] + _filled(frame.depth) * camera.all_rays[..., 2]).astype(np.float32)


def _ridges(height: Image, width: float) -> Image:
    side = 2 * int(width) + 3
    rise = cv2.morphologyEx(height, cv2.MORPH_TOPHAT, _square(side))
    usual, noise = _typical(rise[::5, ::5])
    # At the image's border any slope looks like a ridge.
    rise = np.pad((rise[side:-side, side:-side] - usual) / noise, side)
    return components_touching((rise > SIGNIFICANT - 1).view(np.uint8), rise > SIGNIFICANT + 1)


def _filled(depth: Image) -> Image:
    """Smoothed, with each hole as far away as anything near it."""
    filled = np.where(depth > 0, depth, cv2.dilate(depth, _square(7)))
    filled[filled == 0] = depth.max()
    return cv2.medianBlur(filled, 3)


def _typical(values: Image) -> tuple[float, float]:
    """The median, and the standard deviation of what is near it."""
    middle = float(np.median(values))
    return middle, max(1.48 * float(np.median(abs(values - middle))), DEPTH_STEP)


def _square(side: int) -> Image:
    return np.ones((side, side), np.uint8)
