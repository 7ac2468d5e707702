"""Pictures that show what was found."""

from collections.abc import Sequence

import cv2
import numpy as np

from cord_perception.arrays import Floats, Image, Indices
from cord_perception.estimate import Estimate, Tracking
from cord_perception.frames import Frame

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


def draw_estimate(frame: Frame, mask: Image | None, estimate: Estimate, edges: Indices) -> Image:
    """The mask's outline and the nodes, hollow where hidden, under a line of status."""
    picture = frame.colour.copy()
    if mask is not None:
        outlines, _ = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
        cv2.drawContours(picture, outlines, -1, (255, 255, 255))
    caption = f"{estimate.status.name}: {estimate.detail}".replace("²", "2")
    if estimate.status == Tracking.OK:
        caption = f"OK: within {1e3 * estimate.error:.0f} mm"
        pixels = np.rint(frame.camera.project(estimate.nodes)[0]).astype(np.int32)
        cv2.polylines(picture, list(pixels[edges]), False, PALETTE[0], 1, cv2.LINE_AA)
        for pixel, is_seen in zip(pixels.tolist(), estimate.visible, strict=True):
            ink, fill = (PALETTE[2], cv2.FILLED) if is_seen else (PALETTE[3], 1)
            cv2.circle(picture, pixel, 3, ink, fill, cv2.LINE_AA)
    picture[:26] //= 3
    cv2.putText(picture, caption, (8, 18), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (255, 255, 255))
    return picture
