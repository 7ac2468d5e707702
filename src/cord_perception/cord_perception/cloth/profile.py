"""The paper's cloth: straight rows that stand on one centre line, which is seen from the side.

The cloud is flattened along the rows, and its centre line is extended to the cloth's length.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from cord_perception.arrays import Floats, norm, unit
from cord_perception.curves import arc_lengths, interpolate, smooth, spaced
from cord_perception.lines import centerlines
from cord_perception.rope.fragments import Fragment
from cord_perception.rope.stringing import string_together

CELLS = 150
"""Of the side view, to the cloth's length."""
UP = np.array([0.0, 0.0, 1.0])


def profiles(
    cloud: Floats, rest: Floats, expected: Floats, floor: float, grasps: Floats
) -> Iterator[tuple[Floats, float]]:
    """The nodes for each way to account for the hidden length, and that length.

    Rows run along the x or the y of `rest`, in the direction that they have in `expected`.
    """
    centred = rest[:, :2] - rest[:, :2].mean(0)
    axes = np.linalg.lstsq(centred, expected - expected.mean(0))[0]
    for lengthwise in (0, 1):
        along = rest[:, lengthwise] - rest[:, lengthwise].min()
        row = unit(axes[1 - lengthwise] * [1, 1, 0])
        if norm(row) < 0.5 or not along.max():
            continue
        forwards, length = np.cross(row, UP), float(along.max())
        line = _centre_line(np.c_[cloud @ forwards, cloud[:, 2]], length)
        if line is None:
            continue
        middle = np.quantile(cloud @ row, [0.01, 0.99]).mean()
        hidden = length - float(arc_lengths(line)[-1])
        hands = np.c_[grasps @ forwards, grasps[:, 2]]
        for whole in _extensions(line, hidden, floor, hands):
            arc = arc_lengths(whole)
            ways = [
                interpolate(share * arc[-1], arc, whole) @ [forwards, UP]
                + np.outer(middle + centred[:, 1 - lengthwise], row)
                for share in (along / length, 1 - along / length)
            ]
            yield min(ways, key=lambda way: norm(way - expected).sum()), hidden


def _centre_line(side: Floats, length: float) -> Floats | None:
    cell, pad = length / CELLS, 6
    side = side[norm(side - np.median(side, axis=0)) < length]
    if len(side) < 20:
        return None
    low = side.min(0) - pad * cell
    columns, rows = np.rint((side - low) / cell).astype(int).T
    counts = np.zeros((rows.max() + pad, columns.max() + pad), np.float32)
    np.add.at(counts, (rows, columns), 1)
    density = cv2.GaussianBlur(counts, (0, 0), 1.5)
    peaks = cv2.dilate(density, np.ones((7, 7), np.uint8))
    mask = (density > 0.5 * peaks) & (density > 0.1 * np.median(density[rows, columns]))
    fragments = [
        Fragment(spaced(line * cell + low, 2 * cell), (False, False), np.zeros(2), cell)
        for line in centerlines(mask.view(np.uint8), shortest=2.0)
    ]
    if not fragments:
        return None
    return smooth(spaced(string_together(fragments, length).points, cell), 2.0)


def _extensions(line: Floats, hidden: float, floor: float, hands: Floats) -> Iterator[Floats]:
    """From either end, the hidden length goes to the grippers, or along the table either way."""
    if hidden < 0.03 * arc_lengths(line)[-1]:
        yield line
        return
    for way in (line, line[::-1]):
        if len(hands) and norm(hands.mean(0) - way[-1]) < 1.5 * hidden:
            yield np.vstack([way, hands.mean(0)])
        drop = float(np.clip(way[-1, 1] - floor, 0.0, hidden))
        landing = way[-1] - [0.0, drop]
        for side in (-1, 1):
            yield np.vstack([way, landing, landing + np.array([side * (hidden - drop), 0.0])])
