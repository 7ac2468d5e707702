"""Closest points between points, segments and triangles. Leading axes broadcast."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from cord_sim.arrays import TINY, Vectors, dot, total


def along_segment(point: Vectors, a: Vectors, b: Vectors) -> Array:
    """The fraction of the way from `a` to `b` that is nearest to `point`."""
    return jnp.clip(dot(point - a, b - a) / (dot(b - a, b - a) + TINY), 0.0, 1.0)


def between_segments(a: Vectors, b: Vectors, c: Vectors, d: Vectors) -> tuple[Array, Array]:
    """The fractions along `ab` and along `cd` of their nearest points."""
    u, v, w = b - a, d - c, c - a
    normal = jnp.cross(u, v)
    skew = dot(normal, normal) > 1e-12 * dot(u, u) * dot(v, v)
    on_line = dot(jnp.cross(w, v), normal) / jnp.where(skew, dot(normal, normal), 1.0)
    first = jnp.where(skew, jnp.clip(on_line, 0.0, 1.0), 0.5)
    second = along_segment(a + first[..., None] * u, c, d)
    return along_segment(c + second[..., None] * v, a, b), second


def blend(weights: Float[Array, "... k"], corners: Float[Array, "... k 3"]) -> Vectors:
    return total(weights[..., None] * corners, -2)


def nearest_weights(point: Vectors, cells: Float[Array, "... k 3"]) -> Float[Array, "... k"]:
    """Barycentric weights of the point of a segment or triangle that is nearest to `point`."""
    if cells.shape[-2] == 2:
        fraction = along_segment(point, cells[..., 0, :], cells[..., 1, :])
        return jnp.stack([1 - fraction, fraction], -1)
    point = point[..., None, :]
    following, previous = jnp.roll(cells, -1, -2), jnp.roll(cells, 1, -2)
    normal = jnp.cross(following - cells, previous - cells)
    inner = dot(jnp.cross(following - point, previous - point), normal)
    inner = inner / (dot(normal, normal) + TINY)
    fraction = along_segment(point, cells, following)
    offset = cells + fraction[..., None] * (following - cells) - point
    side = jnp.argmin(dot(offset, offset), -1)[..., None] == jnp.arange(3)
    border = side * (1 - fraction) + jnp.roll(side * fraction, 1, -1)
    return jnp.where(jnp.all(inner > 0, -1, keepdims=True), inner, border)
