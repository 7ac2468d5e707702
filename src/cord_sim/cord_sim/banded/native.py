"""Calls into kernels/band.h."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from cord_sim.banded.matrix import CONCAVE_SHARES, Layout, Matrix
from cord_sim.points import Points

LANES = 8
"""Of the widest vectors that the kernels use."""


def factor_shape(layout: Layout) -> tuple[int, int]:
    return 3 * layout.topology.node_count, -(-3 * (layout.bandwidth + 1) // LANES) * LANES


def points_arguments(points: Points) -> tuple[Array, Array]:
    return points.indices().astype(jnp.int32), points.weights


def factorise(layout: Layout, matrix: Matrix) -> tuple[Array, Array]:
    topology = layout.topology
    shapes = [jax.ShapeDtypeStruct(shape, jnp.float64) for shape in (factor_shape(layout), ())]
    springs = [
        array
        for points, stiffness in matrix.springs
        for array in (*points_arguments(points), stiffness)
    ]
    data, share = jax.ffi.ffi_call("cord_band_factorise", shapes, vmap_method="broadcast_all")(
        topology.rank, topology.cells, *matrix[:2], *springs, shares=np.array(CONCAVE_SHARES)
    )
    return data, share


def solve(layout: Layout, data: Array, rhs: Array) -> Array:
    return _solver(layout)(jnp.asarray(layout.topology.rank), data, rhs)


def _solver(layout: Layout) -> Callable[[Array, Array, Array], Array]:
    @jax.custom_batching.custom_vmap
    def call(rank: Array, data: Array, rhs: Array) -> Array:
        kernel = jax.ffi.ffi_call("cord_band_solve", jax.ShapeDtypeStruct(rhs.shape, rhs.dtype))
        return kernel(rank, data, rhs, band=layout.bandwidth)

    @call.def_vmap
    def batch(
        size: int, batched: Sequence[bool], rank: Array, data: Array, rhs: Array
    ) -> tuple[Array, bool]:
        # A batched `cond` copies even its constants along the batch.
        rank = rank[0] if batched[0] else rank
        rhs = rhs if batched[2] else jnp.broadcast_to(rhs, (size, *rhs.shape))
        if batched[1]:
            return call(rank, data, rhs), True
        # Right-hand sides that share a factor become columns, which the kernel vectorises.
        columns = jnp.moveaxis(rhs, 0, -1)
        solved = call(rank, data, columns.reshape(*columns.shape[:-2], -1)).reshape(columns.shape)
        return jnp.moveaxis(solved, -1, 0), True

    return call
