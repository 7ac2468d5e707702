"""Dense algebra on stacks of small matrices, which XLA runs several times slower on a CPU."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from cord_sim.arrays import real
from cord_sls_mpc import kernels


def product(a: Float[Array, "*stack m k"], b: Float[Array, "*stack k n"]) -> Array:
    """A B. Either may be one matrix for the whole stack."""
    return _native(a, b, a.shape[-2], transposed=False) if kernels.available() else a @ b


def transposed_product(a: Float[Array, "*stack k m"], b: Float[Array, "*stack k n"]) -> Array:
    """Aᵀ B, without a copy of A."""
    return _native(a, b, a.shape[-1], transposed=True) if kernels.available() else a.mT @ b


def weighted_gram(rows: Float[Array, "k n"], weights: Float[Array, " k"]) -> Array:
    """Jᵀ diag(`weights`) J."""
    if not kernels.available():
        return (rows.T * weights) @ rows
    weights = real(weights).reshape(len(rows))
    return kernels.call("cord_gram", [rows.shape[1:] * 2], real(rows), weights)[0]


def column_sums(matrix: Float[Array, "*stack k n"]) -> Float[Array, "*stack n"]:
    return product(jnp.ones((1, matrix.shape[-2])), matrix)[..., 0, :]


def definite_inverse(matrix: Float[Array, "*stack n n"]) -> Array:
    if not kernels.available():
        return jnp.linalg.inv(matrix)
    return kernels.call("cord_invert", [matrix.shape], real(matrix), vmap_method="expand_dims")[0]


def _native(a: Array, b: Array, rows: int, transposed: bool) -> Array:
    stack = max(a.shape[:-2], b.shape[:-2], key=len)
    # The kernel trusts these shapes with its pointers.
    if a.shape[-1 - transposed] != b.shape[-2] or {a.shape[:-2], b.shape[:-2]} - {stack, ()}:
        raise ValueError(f"cannot multiply matrices of shapes {a.shape} and {b.shape}")
    shape = (*stack, rows, b.shape[-1])
    return kernels.call("cord_product", [shape], real(a), real(b), transposed=transposed)[0]
