"""Cholesky factors of banded matrices that are sums of small blocks on nodes."""

from cord_sim.banded.factor import Factor, factorise
from cord_sim.banded.matrix import Layout, Matrix, Springs

__all__ = ["Factor", "Layout", "Matrix", "Springs", "factorise"]
