"""Names for the arrays that recur. A pixel is (column, row), with (0, 0) at a pixel's centre."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Image: TypeAlias = NDArray[Any]
"""Rows first. Colour images are 8-bit RGB; masks are 8-bit, 1 on the object and 0 elsewhere."""


def norm(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(norm(vectors), 1e-12)[..., None]


def lookup(image: Image, pixels: Floats) -> Image:
    """The image at the nearest pixels, and at its border for those outside it."""
    columns = np.clip(np.rint(pixels[..., 0]), 0, image.shape[1] - 1).astype(np.intp)
    rows = np.clip(np.rint(pixels[..., 1]), 0, image.shape[0] - 1).astype(np.intp)
    return image[rows, columns]


def within(image: Image, pixels: Floats, margin: float = 0.0) -> Flags:
    """Which pixels are at least `margin` inside the image."""
    limit = np.array(image.shape[1::-1]) - 0.5 - margin
    return ((pixels >= margin - 0.5) & (pixels < limit)).all(-1)


def finite_median(values: Floats) -> Floats:
    """The median along the last axis of what is not NaN; many times faster than `nanmedian`."""
    ordered = np.sort(values, axis=-1)
    count = np.isfinite(values).sum(-1, keepdims=True)
    middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], -1)
    return np.take_along_axis(ordered, middle, -1).mean(-1)
