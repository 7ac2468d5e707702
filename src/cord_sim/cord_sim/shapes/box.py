"""An axis-aligned box."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from cord_sim import checks
from cord_sim.arrays import Vectors, dot, norm, real, unit
from cord_sim.shapes.shape import Shape, with_face_normals


class Box(Shape):
    center: Array = eqx.field(converter=real)
    size: Array = eqx.field(converter=real)

    def __check_init__(self) -> None:
        checks.finite("center", self.center, (3,))
        checks.positive("size", self.size, (3,))

    def translated(self, offset: ArrayLike) -> "Box":
        return Box(self.center + real(offset), self.size)

    def distance(self, points: Vectors) -> Array:
        excess = jnp.abs(real(points) - self.center) - self.size / 2
        return norm(jnp.maximum(excess, 0.0)) + jnp.minimum(excess.max(-1), 0.0)

    def normal(self, points: Vectors) -> Vectors:
        local = points - self.center
        excess = jnp.abs(local) - self.size / 2
        nearest_face = jnp.argmax(excess, -1)[..., None] == jnp.arange(3)
        outside = excess.max(-1, keepdims=True) > 1e-10
        way_out = jnp.where(outside, jnp.maximum(excess, 0.0), nearest_face)
        return unit(jnp.where(local < 0, -way_out, way_out))

    def support(self, normals: Vectors) -> Array:
        return dot(normals, self.center) + dot(jnp.abs(normals), self.size / 2)

    def nearest_fraction(self, a: Vectors, b: Vectors) -> Array:
        """Along a segment the squared distance has a piecewise linear slope: find its root."""
        start, step, half = a - self.center, b - a, self.size / 2
        rate = jnp.where(jnp.abs(step) > 1e-12, step, 1e-12)
        ends = jnp.broadcast_to(jnp.array([0.0, 1.0]), (*step.shape[:-1], 2))
        knots = jnp.concatenate([(half - start) / rate, (-half - start) / rate, ends], -1)
        knots = jnp.clip(knots, 0.0, 1.0)
        points = start[..., None, :] + knots[..., None] * step[..., None, :]
        slopes = dot(points - jnp.clip(points, -half, half), step[..., None, :])
        # Beside a face, or through the box, a whole stretch is nearest: take its middle.
        flat = 1e-13 * dot(step, step)[..., None]
        return (_root(knots, slopes + flat) + _root(knots, slopes - flat)) / 2

    def trial_normals(self, cells: Array) -> Array:
        trials = with_face_normals(super().trial_normals(cells), cells)
        faces = jnp.broadcast_to(jnp.vstack([jnp.eye(3), -jnp.eye(3)]), (*cells.shape[:-2], 6, 3))
        return jnp.concatenate([trials, faces], -2)


def _root(knots: Array, values: Array) -> Array:
    """Where a rising piecewise linear function on [0, 1] crosses zero, or the nearer end."""
    below = values < 0
    low, high = jnp.where(below, knots, 0.0).max(-1), jnp.where(below, 1.0, knots).min(-1)
    under, over = jnp.where(below, values, -1e30).max(-1), jnp.where(below, 1e30, values).min(-1)
    return low + (high - low) * under / (under - over)
