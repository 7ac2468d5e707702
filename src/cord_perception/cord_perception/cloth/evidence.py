"""What one camera shows of a cloth: points on its surface, and its outline."""

from typing import NamedTuple

import cv2
import numpy as np

from cord_perception.arrays import Floats, Image, lookup, unit, within
from cord_perception.frames import Frame
from cord_perception.lines import cropped

CLOUD = 500
OUTLINE = 200
"""About how many points of each are kept."""
IN_FRONT = 0.008
"""Metres by which something beside the outline is nearer if the cloth goes on behind it."""


class Evidence(NamedTuple):
    frame: Frame
    mask: Image
    pixels: Floats
    points: Floats
    outline: Floats
    """Pixels where the cloth is seen to stop."""
    outwards: Floats
    """The outline's normals, in the image."""


def gather(frame: Frame, mask: Image) -> Evidence:
    patch, corner = cropped(mask)
    step = max(2, round((np.count_nonzero(patch) / CLOUD) ** 0.5))
    inner = cv2.erode(patch, np.ones((3, 3), np.uint8))
    pixels = step * np.argwhere(inner[::step, ::step])[:, ::-1] + corner
    depth = frame.depth_near(pixels)
    pixels, depth = pixels[np.isfinite(depth)], depth[np.isfinite(depth)]
    outline, outwards = _outline(patch)
    outline = outline + corner
    inside, outside = (frame.depth_near(outline + side * outwards) for side in (-2.0, 2.0))
    # Where the cloth goes on, its depth follows its slope, which may be steep.
    onwards = np.fmin(inside, 2 * inside - frame.depth_near(outline - 6.0 * outwards))
    stops = within(mask, outline, 3.0) & ~(outside < onwards - IN_FRONT)
    stops &= lookup(mask, outline + 3.0 * outwards) == 0
    points = frame.camera.lift(pixels, depth)
    return Evidence(frame, mask, pixels, points, outline[stops], outwards[stops])


def _outline(patch: Image) -> tuple[Floats, Floats]:
    contours, _ = cv2.findContours(patch, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    rings = [contour.reshape(-1, 2).astype(float) for contour in contours if len(contour) > 40]
    if not rings:
        return np.zeros((0, 2)), np.zeros((0, 2))
    step = 1 + sum(map(len, rings)) // OUTLINE
    along = np.vstack([unit(np.roll(ring, -3, 0) - np.roll(ring, 3, 0)) for ring in rings])[::step]
    middle = np.vstack([(np.roll(ring, -1, 0) + ring + np.roll(ring, 1, 0)) / 3 for ring in rings])
    # OpenCV follows every contour with the object on the same side, through its last pixels.
    outwards = along @ np.array([[0.0, 1.0], [-1.0, 0.0]])
    return middle[::step] + 0.5 * outwards, outwards
