"""Checks of constructor arguments. Traced values pass, since they have none yet."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from cord_sim.arrays import real


def finite(name: str, value: Any, shape: tuple[int, ...] = ()) -> Array:
    """Return `value` as float64. In `shape`, -1 stands for any length."""
    try:
        array = real(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numeric, not {value!r}") from error
    sizes = zip(shape, array.shape, strict=False)
    if array.ndim != len(shape) or any(wanted not in (-1, size) for wanted, size in sizes):
        wanted = f"have shape {shape}".replace("-1", "n") if shape else "be one number"
        raise ValueError(f"{name} must {wanted}, not an array of shape {array.shape}")
    return _require(name, array, "finite", -np.inf, np.inf)


def positive(name: str, value: Any, shape: tuple[int, ...] = ()) -> Array:
    return _require(name, finite(name, value, shape), "positive", 0.0, np.inf)


def not_negative(name: str, value: Any, shape: tuple[int, ...] = ()) -> Array:
    return _require(name, finite(name, value, shape), "zero or more", -1e-300, np.inf)


def between(name: str, value: Any, low: float, high: float) -> Array:
    """Above `low`, and at most `high`."""
    words = f"above {low} and at most {high}"
    return _require(name, finite(name, value), words, low, np.nextafter(high, np.inf))


def count(name: str, value: Any, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def instance(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}")


def mesh(rest: NDArray[np.floating], triangles: Any) -> NDArray[np.integer]:
    """Return `triangles` if they are a manifold mesh on all of `rest`, each with an area."""
    cells = np.asarray(triangles)
    if cells.ndim != 2 or cells.shape[1] != 3 or not cells.size or cells.dtype.kind not in "iu":
        raise ValueError(
            f"triangles must be integers of shape (n, 3), not {cells.dtype} of shape {cells.shape}"
        )
    _no_face(((cells < 0) | (cells >= len(rest))).any(1), f"has a node outside 0..{len(rest) - 1}")
    sides = rest[cells] - rest[np.roll(cells, 1, axis=1)]
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    _no_face(areas <= 1e-9 * np.square(sides).sum(2).max(1), "has no area")
    _no_face(_uses(np.sort(cells, axis=1)) > 1, "is given twice")
    edges = np.sort(np.stack([cells, np.roll(cells, 1, axis=1)], -1)).reshape(-1, 2)
    _no_face((_uses(edges) > 2).reshape(-1, 3).any(1), "shares an edge with two other triangles")
    if len(unused := np.setdiff1d(np.arange(len(rest)), cells)):
        raise ValueError(f"node {unused[0]} is in no triangle")
    return cells


def _uses(rows: NDArray[np.integer]) -> NDArray[np.integer]:
    _, inverse, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    return counts[inverse.ravel()]


def _no_face(faulty: Any, fault: str) -> None:
    if faulty.any():
        raise ValueError(f"triangle {faulty.argmax()} {fault}")


def _require(name: str, array: Array, words: str, low: float, high: float) -> Array:
    if not isinstance(array, jax.core.Tracer):
        values = np.asarray(array)
        if (wrong := values[~((values > low) & (values < high))]).size:
            raise ValueError(f"{name} must be {words}, not {wrong[0]}")
    return array
