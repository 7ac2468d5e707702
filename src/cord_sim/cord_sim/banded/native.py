"""Calls into kernels.cc."""

from collections.abc import Callable, Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from cord_sim.banded.matrix import CONCAVE_SHARES, Layout, Matrix

SOURCE = Path(__file__).with_name("kernels.cc")
TARGETS = ("cord_band_factorise", "cord_band_solve")
LANES = 8
"""Of the widest vectors that the kernels use."""


def factorise(layout: Layout, matrix: Matrix) -> tuple[Array, Array]:
    topology = layout.topology
    stride = -(-3 * (layout.bandwidth + 1) // LANES) * LANES
    shapes = (
        jax.ShapeDtypeStruct((3 * topology.node_count, stride), jnp.float64),
        jax.ShapeDtypeStruct((), jnp.float64),
    )
    springs = [
        array
        for points, stiffness in matrix.springs
        for array in (points.indices().astype(jnp.int32), points.weights, stiffness)
    ]
    data, share = jax.ffi.ffi_call("cord_band_factorise", shapes, vmap_method="broadcast_all")(
        topology.rank, np.array(CONCAVE_SHARES), topology.cells, *matrix[:2], *springs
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
