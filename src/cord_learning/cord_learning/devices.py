"""Batches spread over every device of every host."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Tree = TypeVar("Tree")
AXIS = "batch"


def join_hosts(coordinator: str, hosts: int, host: int) -> None:
    """Call before any other use of JAX. Host 0 listens on `coordinator`, and nowhere else."""
    jax.distributed.initialize(
        coordinator,
        hosts,
        host,
        cluster_detection_method="deactivate",
        coordinator_bind_address=coordinator,
    )


def filling(batch: int) -> int:
    """The least size from `batch` up that the devices share evenly."""
    return -(-batch // jax.device_count()) * jax.device_count()


def spread(function: Callable[..., Tree], shared: Any, *batched: Any) -> Tree:
    """`function(shared, *member)` for each member of a batch. Each device takes a part."""
    mapped = jax.vmap(function, (None,) + (0,) * len(batched))
    if jax.device_count() == 1:
        return mapped(shared, *batched)
    # Left to partition by itself, XLA would run the native kernels whole on every device.
    specs = (PartitionSpec(),) + (PartitionSpec(AXIS),) * len(batched)
    return jax.shard_map(
        mapped, mesh=_mesh(), in_specs=specs, out_specs=PartitionSpec(AXIS), check_vma=False
    )(shared, *batched)


def everywhere(tree: Tree) -> Tree:
    """Under `jit`, leave a whole copy on each device, so that every host can read it."""
    if jax.device_count() == 1:
        return tree
    return jax.lax.with_sharding_constraint(tree, NamedSharding(_mesh(), PartitionSpec()))


def from_first_host(tree: Tree) -> Tree:
    """Host 0's values, as NumPy arrays on every host. So only host 0 needs the files."""
    if jax.process_count() > 1:
        tree = multihost_utils.broadcast_one_to_all(tree)
    return jax.tree.map(np.array, tree)


def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), (AXIS,))
