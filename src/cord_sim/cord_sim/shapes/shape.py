"""What contact and keep-out constraints need to know about a convex shape."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from cord_sim.arrays import Vectors, dot, unit


class Shape(eqx.Module):
    """A convex shape. Leading axes of the arguments broadcast."""

    @abc.abstractmethod
    def distance(self, points: Vectors) -> Array:
        """Signed distance, negative inside."""

    @abc.abstractmethod
    def normal(self, points: Vectors) -> Vectors:
        """The outward unit gradient of `distance`."""

    @abc.abstractmethod
    def support(self, normals: Vectors) -> Array:
        """The largest n·y over the points y of the shape."""

    @abc.abstractmethod
    def nearest_fraction(self, a: Vectors, b: Vectors) -> Array:
        """The fraction of the way from `a` to `b` that is nearest to the shape."""

    def translated(self, offset: ArrayLike) -> "Shape":
        raise NotImplementedError(f"a {type(self).__name__} cannot be moved")

    def trial_normals(self, cells: Float[Array, "... k 3"]) -> Float[Array, "... trials 3"]:
        """Directions among which is the best separating one, if the two are apart."""
        corners = cells.shape[-2]
        if corners == 1:
            return self.normal(cells)
        a, b = cells, jnp.roll(cells, -1, -2)
        if corners == 2:
            a, b = a[..., :1, :], b[..., :1, :]
        return self.normal(a + self.nearest_fraction(a, b)[..., None] * (b - a))

    def separate(self, cells: Float[Array, "... k 3"]) -> tuple[Array, Vectors]:
        """Signed distance to points, segments or triangles, and the normal that attains it.

        Every corner x of a cell satisfies n·x − support(n) ≥ distance. The distance is exact
        when positive, and a lower bound otherwise.
        """
        cells = jnp.asarray(cells)
        trials = self.trial_normals(cells)
        gaps = dot(trials[..., None, :], cells[..., None, :, :]).min(-1) - self.support(trials)
        if trials.shape[-2] == 1:
            return gaps[..., 0], trials[..., 0, :]
        best = jnp.argmax(gaps, -1)[..., None, None]
        return gaps.max(-1), jnp.take_along_axis(trials, best, -2)[..., 0, :]


def with_face_normals(trials: Array, cells: Array) -> Array:
    """Add both sides of each triangle, for shapes that can be nearest to its interior."""
    if cells.shape[-2] < 3:
        return trials
    a, b, c = jnp.unstack(cells, axis=-2)
    face = direction(jnp.cross(b - a, c - a))
    return jnp.concatenate([trials, face[..., None, :], -face[..., None, :]], -2)


def direction(offset: Vectors) -> Vectors:
    """A unit vector along `offset`, or along x where it vanishes."""
    return unit(jnp.where(dot(offset, offset)[..., None] > 1e-22, offset, jnp.eye(3)[0]))
