"""Which junctions belong to one crossing.

Thinning splits an X into two Ys joined by a bridge, which both passes of the rope share. The
shallower the crossing, the longer the bridge.
"""

from collections import defaultdict

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from cord_perception.arrays import Floats, lookup, unit
from cord_perception.lines.skeleton import FREE, End, Skeleton, Strand, ends_by_junction

# In rope widths.
INSIDE = 1.2
"""A strand shorter than this lies inside a crossing."""
BRIDGE = 5.0
"""A longer strand is a bridge only if it is thick, or if it is the stem of both its Ys."""


def merge_crossings(skeleton: Skeleton) -> tuple[list[Strand], dict[int, list[Strand]]]:
    """The strands between crossings, relabelled by crossing, and the bridges inside each."""
    strands, width = skeleton.strands, skeleton.width
    ends = ends_by_junction(strands)
    crossings = DisjointSet(ends)
    inner = [index for index, strand in enumerate(strands) if FREE not in strand.junctions]
    bridges = {index for index in inner if len(strands[index].points) < INSIDE * width}
    for index in bridges:
        crossings.merge(*strands[index].junctions)

    def is_odd(junction: int) -> bool:
        return sum(len(ends[member]) for member in crossings.subset(junction)) % 2 == 1

    doubts = {index: _doubt(skeleton, ends, index) for index in inner if index not in bridges}
    for index in sorted(doubts, key=doubts.__getitem__):
        first, last = strands[index].junctions
        is_bridge = doubts[index] < BRIDGE and is_odd(first) and is_odd(last)
        if is_bridge and crossings.merge(first, last):
            bridges.add(index)

    outer, inside = [], defaultdict(list)
    for index, strand in enumerate(strands):
        labels = [label if label == FREE else crossings[label] for label in strand.junctions]
        if index in bridges:
            inside[labels[0]].append(strand)
        else:
            outer.append(Strand(strand.points, labels))
    return outer, inside


def _doubt(skeleton: Skeleton, ends: dict[int, list[End]], index: int) -> float:
    """A strand's length in widths, shrunk by each sign that it is a bridge."""
    strand = skeleton.strands[index]
    length = len(strand.points) / skeleton.width
    stems = [_stem(skeleton, ends[junction])[0] == index for junction in strand.junctions]
    thick = 2 * np.median(lookup(skeleton.radius, strand.points)) > 1.35 * skeleton.width
    return length / (4 if all(stems) else 1) / (4 if thick else 1)


def _stem(skeleton: Skeleton, ends: list[End]) -> End:
    """The branch that points most away from the others."""

    def outwards(end: End) -> Floats:
        points = skeleton.strands[end[0]].towards(end[1])[-int(2.5 * skeleton.width) :]
        return unit(points[0] - points[-1])

    directions = np.array([outwards(end) for end in ends])
    return ends[int(np.argmin(directions @ directions.sum(0)))]
