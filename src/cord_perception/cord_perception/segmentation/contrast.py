"""Thin things that stand out from what surrounds them, whatever their colours.

The background is the median of a window much wider than a rope. Departures from it are measured
in units of the background's own variation, and split where the image's histogram splits.
"""

import cv2
import numpy as np

from cord_perception.arrays import Floats, Image

CELLS = 9
"""The window's side, in cells of the reduced image."""
QUANTISATION = 3.0
"""Grey levels of variation that even a flat background is given, for rounding and compression."""
SIGNIFICANT = 4.0
"""Standard deviations within which a departure is noise."""


def thin_foreground(colour: Image, window: float) -> Image:
    """The mask of what is much narrower than `window` pixels and differs from its surroundings."""
    return split(departure(colour, window), window / 8)


def departure(colour: Image, window: float) -> Image:
    """How far each pixel is from every background colour near it, in standard deviations."""
    cell = max(1, round(window / CELLS))
    size = colour.shape[1::-1]
    samples = np.ascontiguousarray(colour[cell // 2 :: cell, cell // 2 :: cell])
    pad = CELLS // 2
    padded = cv2.copyMakeBorder(samples, pad, pad, pad, pad, cv2.BORDER_REFLECT)
    median = cv2.medianBlur(padded, CELLS)[pad:-pad, pad:-pad]
    # A range, not one colour, so that the edge of something large is not taken for a line.
    low, high = (
        cv2.resize(extreme(median, np.ones((3, 3), np.uint8)), size, interpolation=cv2.INTER_LINEAR)
        for extreme in (cv2.erode, cv2.dilate)
    )
    excess = cv2.subtract(colour, cv2.min(cv2.max(colour, low), high), dtype=cv2.CV_32F)
    return whitened(excess, (samples.astype(float) - median).reshape(-1, 3))


def whitened(differences: Image, background: Floats) -> Image:
    """The Mahalanobis length of each difference, under the spread of most of `background`."""
    sizes = np.abs(background).sum(1)
    usual = background[sizes <= 3 * np.median(sizes)]
    covariance = usual.T @ usual / len(usual) + QUANTISATION**2 * np.eye(3)
    scaled = cv2.transform(differences, np.linalg.inv(np.linalg.cholesky(covariance)))
    return cv2.sqrt(cv2.transform(scaled * scaled, np.ones((1, 3))))


def otsu(strength: Image) -> float:
    """The level that best splits the strengths in two, or the noise's limit if that is higher."""
    top = float(strength.max())
    if top <= SIGNIFICANT:
        return SIGNIFICANT
    # On a square-root scale, a bright rope does not push a dim one into the background.
    levels = cv2.convertScaleAbs(cv2.sqrt(strength), alpha=255 / top**0.5)
    level, _ = cv2.threshold(levels, 0, 1, cv2.THRESH_OTSU)
    return max(SIGNIFICANT, top * (level / 255) ** 2)


def split(strength: Image, reach: float) -> Image:
    """Strong pixels and the weaker ones joined to them, without the glow within `reach` of them."""
    strength = cv2.blur(strength, (3, 3))
    level = otsu(strength)
    side = 2 * max(2, round(reach / 6)) + 1
    peak = cv2.dilate(strength, np.ones((side, side), np.uint8))
    weak = (strength > max(level / 2, SIGNIFICANT)) & (strength > 0.35 * peak)
    return without_pinholes(components_touching(weak.view(np.uint8), strength > 1.5 * level))


def components_touching(mask: Image, seeds: Image) -> Image:
    count, labels = cv2.connectedComponents(mask)
    kept = np.zeros(count, np.uint8)
    kept[labels[seeds.view(bool)]] = 1
    kept[0] = 0
    return kept.take(np.asarray(labels, np.int32))


def without_pinholes(mask: Image) -> Image:
    """Fill holes much smaller than the object is wide, such as highlights and braid."""
    outlines, nesting = cv2.findContours(mask, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    holes = [outline for i, outline in enumerate(outlines) if nesting[0, i, 3] >= 0]
    if holes:
        width = 2 * cv2.countNonZero(mask) / sum(cv2.arcLength(line, True) for line in outlines)
        small = [hole for hole in holes if cv2.contourArea(hole) < max(6, width**2 / 2)]
        cv2.drawContours(mask, small, -1, (1,), cv2.FILLED)
    return mask
