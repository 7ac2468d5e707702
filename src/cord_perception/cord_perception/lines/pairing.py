"""Which strand continues which: the pairing that bends the rope least and keeps its colour."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from cord_perception.arrays import Floats, norm
from cord_perception.lines.skeleton import End

Pair = tuple[End, End]

MOST_ENDS = 8
"""A crossing with more ends is paired greedily, since its pairings are too many to list."""
GAP_COST = 0.8
"""The dearest join across a gap: about 50° of misalignment."""


class Tip(NamedTuple):
    """Where a strand stops, which way it points there, and its colour nearby."""

    position: Floats
    direction: Floats
    """Shorter than 1 where the strand is too short to tell."""
    hue: Floats


def join_cost(a: Tip, b: Tip) -> float:
    """α² − αβ + β² is the bending energy of a cubic that turns α into its chord and β out of it."""
    chord = b.position - a.position
    if norm(chord) < 1:
        chord = a.direction - b.direction
    alpha = _turn(a.direction, chord) * float(norm(a.direction))
    beta = _turn(chord, -b.direction) * float(norm(b.direction))
    recolouring = min(0.6, 8 * float(np.sum((a.hue - b.hue) ** 2)))
    return alpha**2 - alpha * beta + beta**2 + recolouring


def pair_crossings(crossings: list[list[End]], tips: dict[End, Tip]) -> list[Pair]:
    """The cheapest pairing at each crossing, but for the changes that open closed rings."""
    options = [_ranked_pairings(ends, tips) for ends in crossings]
    chosen = [ranked[0] for ranked in options]

    def pairs(choice: list[tuple[float, list[Pair]]]) -> list[Pair]:
        return [pair for _, pairing in choice for pair in pairing]

    while rings := _rings(pairs(chosen)):
        changes = [
            (option[0] - chosen[index][0], [*chosen[:index], option, *chosen[index + 1 :]])
            for index, ranked in enumerate(options)
            for option in ranked[:6]
        ]
        changes.sort(key=lambda change: change[0])
        better = next((choice for _, choice in changes if _rings(pairs(choice)) < rings), None)
        if better is None:
            break
        chosen = better
    return pairs(chosen)


def pair_gaps(
    loose: list[End], tips: dict[End, Tip], pairs: list[Pair], reach: float
) -> list[Pair]:
    """Joins between loose ends that face each other within `reach` pixels, and close no ring."""
    ropes = DisjointSet(strand for strand, _ in tips)
    for a, b in pairs:
        ropes.merge(a[0], b[0])
    places = np.array([tips[end].position for end in loose]).reshape(-1, 2)
    distances = norm(places[:, None] - places) / reach
    candidates = sorted(
        (join_cost(tips[loose[i]], tips[loose[j]]) + distances[i, j] / 3, loose[i], loose[j])
        for i, j in np.argwhere(np.triu(distances < 1, 1))
    )
    joins, used = [], set[End]()
    for cost, a, b in candidates:
        if cost < GAP_COST and not {a, b} & used and ropes.merge(a[0], b[0]):
            joins.append((a, b))
            used |= {a, b}
    return joins


def _ranked_pairings(ends: list[End], tips: dict[End, Tip]) -> list[tuple[float, list[Pair]]]:
    costs = {(a, b): join_cost(tips[a], tips[b]) for a, b in itertools.combinations(ends, 2)}
    settled: list[Pair] = []
    while len(ends) > MOST_ENDS:
        settled.append(min(itertools.combinations(ends, 2), key=costs.__getitem__))
        ends = [end for end in ends if end not in settled[-1]]
    return sorted(
        (sum(costs[pair] for pair in pairing), settled + pairing) for pairing in _pairings(ends)
    )


def _pairings(ends: list[End]) -> Iterator[list[Pair]]:
    """Every way to pair the ends off. Of an odd number, one is the end of a rope."""
    if len(ends) < 2:
        yield []
        return
    if len(ends) % 2:
        yield from _pairings(ends[1:])
    for index in range(1, len(ends)):
        for rest in _pairings(ends[1:index] + ends[index + 1 :]):
            yield [(ends[0], ends[index]), *rest]


def _rings(pairs: list[Pair]) -> int:
    ropes = DisjointSet(strand for pair in pairs for strand, _ in pair)
    return sum(not ropes.merge(a[0], b[0]) for a, b in pairs)


def _turn(a: Floats, b: Floats) -> float:
    return float(np.arctan2(a[0] * b[1] - a[1] * b[0], a @ b))
