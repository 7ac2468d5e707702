"""Names for the arrays that recur. A pixel is (column, row), with (0, 0) at a pixel's centre."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Image: TypeAlias = NDArray[Any]
"""Rows first. Colour images are 8-bit RGB; masks are 8-bit, 1 on the object and 0 elsewhere."""


# A frame takes thousands of operations on small arrays, where NumPy's general functions spend
# most of their time on their arguments. These do the same work several times sooner.

_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


def norm(vectors: Floats) -> Floats:
    return np.sqrt(np.vecdot(vectors, vectors))


def unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(norm(vectors), 1e-12)[..., None]


def cross(a: Floats, b: Floats) -> Floats:
    return a.take(_NEXT, -1) * b.take(_LAST, -1) - a.take(_LAST, -1) * b.take(_NEXT, -1)


def quantile(values: NDArray[Any], share: float) -> float:
    """The nearest of the values."""
    return float(np.sort(values)[round(share * (len(values) - 1))])


def finite_median(values: Floats) -> Floats:
    """The median along the last axis of what is not NaN."""
    ordered, width = np.sort(values, axis=-1), values.shape[-1]
    count = np.isfinite(ordered).sum(-1)
    starts = np.arange(0, ordered.size, width).reshape(np.shape(count))
    return (
        ordered.take(starts + np.maximum(count - 1, 0) // 2) + ordered.take(starts + count // 2)
    ) / 2


def lookup(image: Image, pixels: Floats) -> Image:
    """The image at the nearest pixels, and at its border for those outside it."""
    nearest = np.rint(pixels).astype(np.intp)
    index = np.ravel_multi_index((nearest[..., 1], nearest[..., 0]), image.shape[:2], mode="clip")
    return image.reshape(-1, *image.shape[2:]).take(index, axis=0)


def within(image: Image, pixels: Floats, margin: float = 0.0) -> Flags:
    """Which pixels are at least `margin` inside the image."""
    limit = np.array(image.shape[1::-1]) - 0.5 - margin
    return ((pixels >= margin - 0.5) & (pixels < limit)).all(-1)
