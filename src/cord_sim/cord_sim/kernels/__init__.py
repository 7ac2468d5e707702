"""The simulator's C++ kernels. Each has a twin in JAX, which runs where they cannot."""

from pathlib import Path

from cord_sim import compiler

TARGETS = ("cord_band_factorise", "cord_band_solve", "cord_newton")


def available() -> bool:
    """Whether the code being traced is to call them. They are built if so."""
    return compiler.use_native(Path(__file__).with_name("kernels.cc"), TARGETS)
