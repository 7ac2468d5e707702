"""A symmetric matrix on nodes, before assembly."""

from typing import NamedTuple

from jaxtyping import Array, Float

from cord_sim.bodies.topology import Topology
from cord_sim.points import Points

CONCAVE_SHARES = (1.0, 0.98, 0.7, 0.0)
"""How much of the concave blocks to keep: the first share that is positive definite is used."""


class Layout(NamedTuple):
    """The order of the unknowns, and how many nodes apart two coupled ones can be."""

    topology: Topology
    bandwidth: int


class Springs(NamedTuple):
    """Sᵀ K S, for points S and a 3 × 3 stiffness K on each."""

    points: Points
    stiffness: Float[Array, "points 3 3"]


class Matrix(NamedTuple):
    """Blocks on the topology's cells, in two parts, and springs."""

    convex: Float[Array, "cells k 3 k 3"]
    concave: Float[Array, "cells k 3 k 3"]
    springs: tuple[Springs, ...]
