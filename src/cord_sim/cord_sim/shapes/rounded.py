"""Shapes that are everything within a radius of a point, a segment or a vertical line."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from cord_sim import checks
from cord_sim.arrays import Vectors, dot, norm, real
from cord_sim.geometry import along_segment, between_segments
from cord_sim.shapes.shape import Shape, direction, with_face_normals


class Rounded(Shape):
    radius: eqx.AbstractVar[Array]

    @abc.abstractmethod
    def offset(self, points: Vectors) -> Vectors:
        """From the nearest point of the core to `points`."""

    def distance(self, points: Vectors) -> Array:
        return norm(self.offset(real(points))) - self.radius

    def normal(self, points: Vectors) -> Vectors:
        return direction(self.offset(points))


class Sphere(Rounded):
    center: Array = eqx.field(converter=real)
    radius: Array = eqx.field(converter=real)

    def __check_init__(self) -> None:
        checks.finite("center", self.center, (3,))
        checks.positive("radius", self.radius)

    def translated(self, offset: ArrayLike) -> "Sphere":
        return Sphere(self.center + real(offset), self.radius)

    def offset(self, points: Vectors) -> Vectors:
        return points - self.center

    def support(self, normals: Vectors) -> Array:
        return dot(normals, self.center) + self.radius

    def nearest_fraction(self, a: Vectors, b: Vectors) -> Array:
        return along_segment(self.center, a, b)

    def trial_normals(self, cells: Array) -> Array:
        return with_face_normals(super().trial_normals(cells), cells)


class Capsule(Rounded):
    start: Array = eqx.field(converter=real)
    end: Array = eqx.field(converter=real)
    radius: Array = eqx.field(converter=real)

    def __check_init__(self) -> None:
        checks.finite("start", self.start, (3,))
        checks.finite("end", self.end, (3,))
        checks.positive("radius", self.radius)

    def translated(self, offset: ArrayLike) -> "Capsule":
        return Capsule(self.start + real(offset), self.end + real(offset), self.radius)

    def offset(self, points: Vectors) -> Vectors:
        fraction = along_segment(points, self.start, self.end)[..., None]
        return points - self.start - fraction * (self.end - self.start)

    def support(self, normals: Vectors) -> Array:
        return jnp.maximum(dot(normals, self.start), dot(normals, self.end)) + self.radius

    def nearest_fraction(self, a: Vectors, b: Vectors) -> Array:
        return between_segments(a, b, self.start, self.end)[0]

    def trial_normals(self, cells: Array) -> Array:
        return with_face_normals(super().trial_normals(cells), cells)


class Cylinder(Rounded):
    """Vertical and endless: `center` is x and y."""

    center: Array = eqx.field(converter=real)
    radius: Array = eqx.field(converter=real)

    def __check_init__(self) -> None:
        checks.finite("center", self.center, (2,))
        checks.positive("radius", self.radius)

    def translated(self, offset: ArrayLike) -> "Cylinder":
        return Cylinder(self.center + real(offset)[:2], self.radius)

    def offset(self, points: Vectors) -> Vectors:
        return (points - jnp.append(self.center, 0.0)) * jnp.array([1.0, 1.0, 0.0])

    def support(self, normals: Vectors) -> Array:
        """Valid for horizontal normals, the only ones this shape has."""
        return dot(normals[..., :2], self.center) + self.radius

    def nearest_fraction(self, a: Vectors, b: Vectors) -> Array:
        return along_segment(self.center, a[..., :2], b[..., :2])
