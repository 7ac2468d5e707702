"""Pyramidal Lucas-Kanade optical flow, which needs no weights."""

import cv2
import numpy as np

from cord_perception.arrays import Flags, Floats, Image, within

WINDOW = (13, 13)
LEVELS = 3
REACH = 56
"""Pixels about the points that are searched, which is as far as the top level can see."""
CHANGED = 25.0
"""Mean grey levels by which a point's surroundings differ once it is covered or lost."""
STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03)


class Flow:
    def __init__(self, colour: Image, pixels: Floats) -> None:
        self._grey = cv2.cvtColor(colour, cv2.COLOR_RGB2GRAY)
        self._pixels = pixels.astype(np.float32)
        self._seen = np.ones(len(pixels), bool)

    def __call__(self, colour: Image) -> tuple[Floats, Flags]:
        before, self._grey = self._grey, cv2.cvtColor(colour, cv2.COLOR_RGB2GRAY)
        x, y, columns, rows = cv2.boundingRect(
            self._pixels.clip(0, np.array(before.shape[::-1], "f4") - 1)
        )
        corner = np.maximum([x - REACH, y - REACH], 0)
        window = np.s_[corner[1] : y + rows + REACH, corner[0] : x + columns + REACH]
        pixels = (self._pixels - corner).astype(np.float32)
        moved, found, change = cv2.calcOpticalFlowPyrLK(
            before[window],
            self._grey[window],
            pixels,
            pixels.copy(),
            winSize=WINDOW,
            maxLevel=LEVELS,
            criteria=STOP,
        )
        # A point with no texture about it is not found, and is best left where it was.
        has_moved = found.ravel() > 0
        self._pixels = np.where(has_moved[:, None], moved + corner, self._pixels).astype(np.float32)
        is_changed = has_moved & (change.ravel() > CHANGED)
        self._seen = self._seen & ~is_changed & within(colour, self._pixels)
        return self._pixels.astype(float), self._seen
