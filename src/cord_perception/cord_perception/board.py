"""A camera's pose from a ChArUco board that lies face up.

The board's frame is at its middle: x to the right of the page, y up the page, z out of its face.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from cord_perception.arrays import Floats, Image, finite_median, lookup, norm
from cord_perception.cameras import CameraError
from cord_perception.frames import Frame

SQUARES = (6, 4)
MARKER = 0.75
"""Of a square's side."""
FEWEST_CORNERS = 8
ENLARGEMENT = 2
"""From across a table a marker's cells are too small for the detector."""
CORNER_ERROR, DEPTH_ERROR = 0.2, 0.002
"""In pixels, and in metres."""
MOST_PIXELS = 1.0
MOST_SCALE = 0.03


class Location(NamedTuple):
    pose: Floats
    """4 × 4, from the camera's optical frame to the board's."""
    corners: int
    pixels: float
    """The root mean square distance of the corners from where the pose puts them."""


class Board:
    def __init__(self, square: float) -> None:
        markers = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
        self._board = cv2.aruco.CharucoBoard(SQUARES, square, MARKER * square, markers)
        self.square, self.size = square, square * np.array(SQUARES)

    def picture(self, pixels_to_a_square: int) -> Image:
        return self._board.generateImage([pixels_to_a_square * count for count in SQUARES])

    def locate(self, frames: Sequence[Frame]) -> Location:
        """From frames of one camera that has not moved. Raises CameraError."""
        camera = frames[0].camera
        corners, pixels = self._corners(frames)
        _, turn, shift = cv2.solvePnP(corners, pixels, camera.matrix, np.zeros(5))
        first = np.r_[turn.ravel(), shift.ravel()]

        def in_camera(pose: Floats, points: Floats) -> Floats:
            return np.asarray(Rotation.from_rotvec(pose[:3]).apply(points) + pose[3:])

        def project(local: Floats) -> Floats:
            return local[:, :2] / local[:, 2:] * camera.focal + camera.centre

        # Corners tell the board's tilt poorly, and its depth tells it well.
        grid = np.stack(np.meshgrid(*[np.linspace(-0.47, 0.47, 20)] * 2, [0.0]), -1).reshape(-1, 3)
        expected = in_camera(first, grid * np.r_[self.size, 1])
        depths = np.stack([lookup(frame.depth, project(expected)) for frame in frames], -1)
        scales = finite_median(np.where(depths > 0, depths, np.nan)) / expected[:, 2]
        if np.isfinite(scales).mean() < 0.3:
            raise CameraError("there is too little depth on the board; print it on matt paper")
        if abs((scale := float(np.nanmedian(scales))) - 1) > MOST_SCALE:
            raise CameraError(
                f"by its depth a square is {scale * self.square:.4f} m, not {self.square:g} m; "
                "measure one, and give it as --square"
            )
        surface = (expected * scales[:, None])[np.isfinite(scales)]

        def residuals(pose: Floats) -> Floats:
            misses = (project(in_camera(pose, corners)) - pixels).ravel()
            heights = Rotation.from_rotvec(pose[:3]).inv().apply(surface - pose[3:])[:, 2]
            return np.r_[misses / CORNER_ERROR, heights / DEPTH_ERROR]

        best = least_squares(residuals, first, loss="soft_l1", x_scale="jac").x
        miss = float(np.sqrt(np.mean(norm(project(in_camera(best, corners)) - pixels) ** 2)))
        if miss > MOST_PIXELS:
            cause = "lay the board flat, and check that depth is aligned to colour"
            raise CameraError(f"the corners fit the best pose only to {miss:.1f} pixels; {cause}")
        to_camera = np.eye(4)
        to_camera[:3] = np.c_[Rotation.from_rotvec(best[:3]).as_matrix(), best[3:]]
        return Location(np.linalg.inv(to_camera), len(corners), miss)

    def _corners(self, frames: Sequence[Frame]) -> tuple[Floats, Floats]:
        """On the board, and in the image."""
        grey = np.mean([frame.colour for frame in frames], axis=(0, 3)).astype(np.uint8)
        large = cv2.resize(
            grey, None, fx=ENLARGEMENT, fy=ENLARGEMENT, interpolation=cv2.INTER_CUBIC
        )
        found, ids, _, _ = cv2.aruco.CharucoDetector(self._board).detectBoard(large)
        if (count := 0 if ids is None else len(ids)) < FEWEST_CORNERS:
            cause = "lay the board of `cord board` in full view, or print it larger"
            raise CameraError(f"it sees {count} corners and needs {FEWEST_CORNERS}; {cause}")
        pixels = ((found.reshape(-1, 1, 2) + 0.5) / ENLARGEMENT - 0.5).astype(np.float32)
        stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 0.005)
        pixels = cv2.cornerSubPix(grey, pixels, (2, 2), (-1, -1), stop).reshape(-1, 2)
        on_page = np.asarray(self._board.getChessboardCorners()).reshape(-1, 3)[ids.ravel()]
        return (on_page - np.r_[self.size / 2, 0]) * [1, -1, 1], pixels.astype(float)
