"""The planner's C++ kernels. Each has a twin in JAX, which runs where they cannot."""

from pathlib import Path

from cord_sim import compiler

TARGETS = (
    "cord_propagate",
    "cord_pull_back",
    "cord_qp",
    "cord_kalman",
    "cord_product",
    "cord_gram",
    "cord_invert",
)


def available() -> bool:
    """Whether the code being traced is to call them. They are built if so."""
    return compiler.use_native(Path(__file__).with_name("kernels.cc"), TARGETS)
