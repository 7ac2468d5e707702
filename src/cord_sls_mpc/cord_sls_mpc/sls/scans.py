"""Linear and Riccati recursions as associative scans."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Matrices = Float[Array, "N n n"]


def affine_scan(matrices: Matrices, forcing: Array, reverse: bool = False) -> Array:
    """Every x_k of x_k = matrices_k x_{k−1} + forcing_k, from zero. `reverse` runs from the end."""

    def compose(first: tuple[Array, Array], then: tuple[Array, Array]) -> tuple[Array, Array]:
        return then[0] @ first[0], then[0] @ first[1] + then[1]

    return jax.lax.associative_scan(compose, (matrices, forcing), reverse=reverse)[1]


def riccati_scan(a: Matrices, d: Matrices, q: Matrices, last: Array) -> Float[Array, "N+1 n n"]:
    """Every P_k of P_k = Q_k + A_kᵀ (I + P_{k+1} D_k)⁻¹ P_{k+1} A_k, down from P_N = `last`.

    With D = B R⁻¹ Bᵀ this is the cost-to-go of an LQR. A Kalman filter is its mirror image.
    """
    identity, zero = jnp.eye(len(last)), jnp.zeros_like(last)[None]

    def compose(late: tuple[Array, ...], early: tuple[Array, ...]) -> tuple[Array, ...]:
        (a_early, d_early, p_early), (a_late, d_late, p_late) = early, late
        both = jnp.concatenate([a_early, d_early], -1)
        a_through, d_through = jnp.split(jnp.linalg.solve(identity + d_early @ p_late, both), 2, -1)
        return (
            a_late @ a_through,
            a_late @ d_through @ a_late.mT + d_late,
            a_early.mT @ p_late @ a_through + p_early,
        )

    elements = tuple(jnp.concatenate(pair) for pair in ((a, zero), (d, zero), (q, last[None])))
    return jax.lax.associative_scan(compose, elements, reverse=True)[2]
