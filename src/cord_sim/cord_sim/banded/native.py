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
    return _solver(layout)(data, rhs)


def _solver(layout: Layout) -> Callable[[Array, Array], Array]:
    @jax.custom_batching.custom_vmap
    def call(data: Array, rhs: Array) -> Array:
        kernel = jax.ffi.ffi_call("cord_band_solve", jax.ShapeDtypeStruct(rhs.shape, rhs.dtype))
        return kernel(layout.topology.rank, data, rhs, band=layout.bandwidth)

    @call.def_vmap
    def batch(size: int, batched: Sequence[bool], data: Array, rhs: Array) -> tuple[Array, bool]:
        if batched[0]:
            return call(
                data, rhs if batched[1] else jnp.broadcast_to(rhs, (size, *rhs.shape))
            ), True
        # Right-hand sides that share a factor become columns, which the kernel vectorises.
        columns = jnp.moveaxis(rhs, 0, -1)
        solved = call(data, columns.reshape(*columns.shape[:-2], -1)).reshape(columns.shape)
        return jnp.moveaxis(solved, -1, 0), True

    return call
