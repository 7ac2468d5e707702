"""Complementarity on second-order cones, as one smooth equation.

Any vector v splits into λ − c with λ and c inside the cone and λ∘c = ε² (the Jordan product).
With ε = 0 the two are projections onto the cone, and complementary. Newton's method can therefore
work on v, without constraints, and lower ε as it goes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from cord_sim.arrays import Scalar, dot, norm, outer
from cord_sim.contact.contacts import PerContact

MAX_STIFFNESS = 1e10
"""Relative to a node's inertia. More would leave no digits for the directions that are free."""
TYPICAL_MOTION = 3e-3
"""Metres per step."""


class Split(NamedTuple):
    """λ, c, and the spectral form of W = −∂λ/∂c."""

    force: PerContact
    separation: PerContact
    slip_direction: PerContact
    stiffness: tuple[Array, Array, Array]
    """Along n + t, along n − t, and across both, for the slip direction t."""

    def matrix(self, normal: PerContact, friction: Array | float = 1.0) -> Float[Array, "c 3 3"]:
        """T W T, for the T of `friction`."""
        plus, minus, across = (value[:, None, None] for value in self.stiffness)
        friction = jnp.asarray(friction)[..., None]
        slip = friction * self.slip_direction
        sideways = friction[..., None] ** 2 * (jnp.eye(3) - outer(normal, normal))
        return (
            plus / 2 * outer(normal + slip, normal + slip)
            + minus / 2 * outer(normal - slip, normal - slip)
            + across * (sideways - outer(slip, slip))
        )


def split(
    force: PerContact, separation: PerContact, normal: PerContact, smoothing: Scalar
) -> Split:
    """The complementary pair that has the same difference as `force` and `separation`."""
    # Forces far above the separations would alone decide each contact's mode, and Newton cycle.
    balance = jnp.sqrt(jnp.abs(force).max(initial=TYPICAL_MOTION) / TYPICAL_MOTION)
    major, minor, direction = spectrum(force / balance - separation * balance, normal)
    force_plus, gap_plus = _parts(major, smoothing)
    force_minus, gap_minus = _parts(minor, smoothing)

    def ratio(force: Array, gap: Array) -> Array:
        return jnp.minimum(balance**2 * force / gap, MAX_STIFFNESS)

    stiffness = (
        ratio(force_plus, gap_plus),
        ratio(force_minus, gap_minus),
        ratio(force_plus + force_minus, gap_plus + gap_minus),
    )
    force = compose(force_plus, force_minus, normal, direction) * balance
    separation = compose(gap_plus, gap_minus, normal, direction) / balance
    return Split(force, separation, direction, stiffness)


def spectrum(vector: PerContact, normal: PerContact) -> tuple[Array, Array, PerContact]:
    """The two eigenvalues, both positive inside the cone, and the direction off its axis."""
    axial = dot(vector, normal)
    radial = vector - axial[:, None] * normal
    radius = norm(radial)
    # Below this the radial part is rounding error, and not across the normal.
    off_axis = radius > 1e-12 + 1e-10 * jnp.abs(axial)
    direction = jnp.where(off_axis[:, None], radial / radius[:, None], 0.0)
    return axial + radius, axial - radius, direction


def compose(major: Array, minor: Array, normal: PerContact, direction: PerContact) -> PerContact:
    """The inverse of `spectrum`."""
    return ((major + minor)[:, None] * normal + (major - minor)[:, None] * direction) / 2


def _parts(value: Array, smoothing: Scalar) -> tuple[Array, Array]:
    """Two positive numbers with difference `value` and product `smoothing`², without cancelling."""
    large = (jnp.abs(value) + jnp.sqrt(value**2 + 4 * smoothing**2)) / 2
    small = smoothing**2 / large
    return jnp.where(value > 0, large, small), jnp.where(value > 0, small, large)
