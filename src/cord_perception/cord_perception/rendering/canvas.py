"""A depth buffer with colours, and the shapes that can be drawn into it."""

import copy
import itertools
from collections.abc import Callable
from typing import Self

import numpy as np

from cord_perception.arrays import Flags, Floats, norm, unit
from cord_perception.frames import NEAREST, Pinhole

Paint = Callable[[Floats], Floats]
"""Colours from a shape's own coordinates."""
Window = tuple[slice, slice]

LIGHT = unit(np.array([0.3, -0.2, 1.0]))
AMBIENT = 0.55


def plain(colour: tuple[int, int, int]) -> Paint:
    return lambda _: np.array(colour, float)


class Canvas:
    def __init__(self, camera: Pinhole, backdrop: tuple[int, int, int]) -> None:
        self.camera = camera
        self.depth = np.full(camera.size[::-1], np.inf, np.float32)
        self.colour = np.full((*self.depth.shape, 3), backdrop, np.uint8)

    def copy(self) -> Self:
        other = copy.copy(self)
        other.depth, other.colour = self.depth.copy(), self.colour.copy()
        return other

    def plane(self, height: float, paint: Paint) -> None:
        """Level and endless. `paint` takes the points."""
        rays, origin = self.camera.all_rays, self.camera.position
        with np.errstate(divide="ignore", invalid="ignore"):
            depth = (height - origin[2]) / rays[..., 2]
        window = (slice(None), slice(None))
        hit = self._claim(window, depth)
        points = origin + depth[hit, None] * rays[hit]
        self._shade(window, hit, np.array([0.0, 0.0, 1.0]), paint(points))

    def capsule(self, start: Floats, end: Floats, radius: float, paint: Paint) -> None:
        """`paint` takes the distances along it."""
        window = self._window(np.array([start, end]), radius)
        rays, origin = self.camera.all_rays[window], self.camera.position - start
        length, axis = float(norm(end - start)), unit(end - start)
        squares, towards, along = np.einsum("...i,...i", rays, rays), rays @ origin, rays @ axis
        offset, outside = origin @ axis, origin @ origin - radius**2
        with np.errstate(divide="ignore", invalid="ignore"):
            # The ray meets the capsule on the ball about where it meets the endless cylinder.
            side = _first_root(squares - along**2, towards - along * offset, outside - offset**2)
            at = np.clip(offset + side * along, 0, length)
            depth = _first_root(squares, towards - at * along, outside - 2 * at * offset + at**2)
        hit = self._claim(window, depth)
        normals = (origin + depth[hit, None] * rays[hit] - at[hit, None] * axis) / radius
        self._shade(window, hit, normals, paint(at[hit]))

    def triangle(self, corners: Floats, paint: Paint) -> None:
        """`paint` takes the corners' weights."""
        window = self._window(corners, 0.0)
        local = corners - self.camera.position
        if abs(np.linalg.det(local)) < 1e-14:
            return
        weights = self.camera.all_rays[window] @ np.linalg.inv(local)
        first, second, third = np.moveaxis(weights, -1, 0)
        inside = (first >= -1e-9) & (second >= -1e-9) & (third >= -1e-9)
        depth = 1 / np.where(inside, first + second + third, np.nan)
        hit = self._claim(window, depth)
        normal = unit(np.cross(local[1] - local[0], local[2] - local[0]))
        facing = -np.sign(normal @ local[0]) * normal
        self._shade(window, hit, facing, paint(weights[hit] * depth[hit, None]))

    def box(self, centre: Floats, size: Floats, paint: Paint) -> None:
        square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        for axis, side in itertools.product(range(3), (-1, 1)):
            face = centre + np.insert(square, axis, side, axis=1) * size / 2
            self.triangle(face[:3], paint)
            self.triangle(face[[2, 3, 0]], paint)

    def _window(self, points: Floats, radius: float) -> Window:
        margin = 1.5 * radius / self.camera.pixel_size(points).min()
        return self.camera.window(self.camera.project(points)[0], margin)

    def _claim(self, window: Window, depth: Floats) -> Flags:
        hit = (depth > NEAREST) & (depth < self.depth[window])
        self.depth[window][hit] = depth[hit]
        return hit

    def _shade(self, window: Window, hit: Flags, normals: Floats, colours: Floats) -> None:
        light = AMBIENT + (1 - AMBIENT) * np.maximum(normals @ LIGHT, 0.0)
        self.colour[window][hit] = np.clip(light[..., None] * colours, 0, 255)


def _first_root(a: Floats, half_b: Floats, c: Floats) -> Floats:
    return (-half_b - np.sqrt(half_b**2 - a * c)) / a
