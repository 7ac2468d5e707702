"""Pictures that show what was found."""

from collections.abc import Sequence

import cv2
import numpy as np

from cord_perception.arrays import Floats, Image

PALETTE = ((0, 114, 255), (230, 0, 120), (0, 170, 90), (240, 150, 0))


def draw_lines(colour: Image, lines: Sequence[Floats]) -> Image:
    """Each line in its own colour, with a disc where it starts."""
    picture = colour.copy()
    thickness = max(1, round(max(colour.shape) / 450))
    for index, line in enumerate(lines):
        ink, pixels = PALETTE[index % len(PALETTE)], np.rint(line).astype(np.int32)
        cv2.polylines(picture, [pixels], False, ink, thickness, cv2.LINE_AA)
        cv2.circle(picture, pixels[0].tolist(), 3 * thickness, ink, cv2.FILLED, cv2.LINE_AA)
    return picture
