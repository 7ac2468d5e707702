"""Contact of a body with itself: edge against edge and, for cloth, node against triangle.

A pair counts only if it is much closer than in the rest shape, which leaves out the neighbours
that the elastic energy already keeps apart. It must also be locally nearest: the pair next to it
has a slanted normal, which would stand as a wall in the way of sliding.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import NDArray

from cord_sim.arrays import Nodes, Scalar, dot, largest, norm, unit
from cord_sim.bodies.body import Body
from cord_sim.contact.contacts import Contacts, join
from cord_sim.geometry import between_segments, nearest_weights
from cord_sim.grasp import Grasp
from cord_sim.points import Points

CANDIDATES = 16
"""Partners of an edge or a node whose exact distance is computed, picked by their centres."""
CONTACTS = 2
"""Room for contacts, per edge and per node. The smallest gaps get it."""
CENTRES_CLOSER, POINTS_CLOSER = 0.85, 0.7
"""The shares of their rest distance below which centres, and then nearest points, count."""
SLANT = 0.3
"""The slope at which a rope may run on towards its partner from a point that counts as nearest."""


class _Pairs(NamedTuple):
    """Each feature's candidates. The signed weights give the shortest vector between a pair."""

    members: Int[Array, "features candidates 4"]
    weights: Float[Array, "features candidates 4"]
    offset: Float[Array, "features candidates 3"]
    distance: Float[Array, "features candidates"]
    """Infinite for a pair that does not count."""


def self_contacts(
    body: Body, nodes: Nodes, friction: Scalar, search: Scalar
) -> tuple[Contacts, Bool[Array, ""]]:
    """The contacts with gaps below `search`, padded with idle ones, and whether there are any."""
    frozen_body, frozen = jax.lax.stop_gradient((body, jnp.asarray(nodes)))
    edges = _candidates(frozen_body, frozen, body.edges, body.edges)
    if body.cells.shape[1] == 2:
        groups = [(edges, _nearest_along_rope(body, frozen, edges), 2)]
    else:
        own = np.arange(body.node_count, dtype=np.int32)[:, None]
        faces = _candidates(frozen_body, frozen, own, body.cells)
        nearest = jnp.argmin(faces.distance, 1)[:, None] == jnp.arange(faces.distance.shape[1])
        # Edges that are nearest at an end are left to that node.
        groups = [(edges, _inner(edges), 2), (faces, nearest | _inner(faces), 1)]

    def select(pairs: _Pairs, wanted: Array, split: int) -> Contacts:
        wanted &= pairs.distance < search + 2 * body.half_thickness
        score = jnp.where(wanted, -pairs.distance, -jnp.inf)
        score, kept = largest(score.ravel(), CONTACTS * len(score))
        members = pairs.members.reshape(-1, 4)[kept]
        return _contacts(body, nodes, members, split, jnp.isfinite(score), friction)

    contacts = join([select(*group) for group in groups])
    return contacts, (contacts.points.weights != 0).any()


def share_on_top(contacts: Contacts, grasp: Grasp) -> Float[Array, " grippers"]:
    """How many thicknesses each held cell needs to clear the layer beneath it, if any."""
    held = (contacts.points.indices()[:, :, None, None] == grasp.nodes).any(-1) & grasp.holding
    upward = contacts.points.weights * contacts.normal[:, 2:]
    # A little over, or a cell could not slope down from its gripper without being levered up.
    return jnp.minimum(1.25 * jnp.sum(upward[..., None] * held, 1).max(0, initial=0.0), 1.1)


def _candidates(
    body: Body, nodes: Nodes, ours: NDArray[np.int32], theirs: NDArray[np.int32]
) -> _Pairs:
    rest = body.rest_shape()
    now, at_rest = (_centre_distances(shape, ours, theirs) for shape in (nodes, rest))
    closer = now < CENTRES_CLOSER**2 * at_rest
    if ours is theirs:
        closer &= jnp.arange(len(ours))[:, None] < jnp.arange(len(ours))
    score, partner = largest(jnp.where(closer, -now, -jnp.inf), CANDIDATES)
    first = jnp.broadcast_to(ours[:, None], (*partner.shape, ours.shape[1]))
    members = jnp.concatenate([first, jnp.asarray(theirs)[partner]], -1).reshape(-1, 4)

    points = Points(members, _weights(nodes[members], ours.shape[1]))
    offset, apart_at_rest = points.at(nodes), norm(points.at(rest))
    counts = jnp.isfinite(score).ravel() & (norm(offset) < POINTS_CLOSER * apart_at_rest)
    # The tightest U-turn takes π/2 thicknesses of material.
    counts &= apart_at_rest > jnp.pi * body.half_thickness
    fields = (members, points.weights, offset, jnp.where(counts, norm(offset), jnp.inf))
    return _Pairs(*(field.reshape(partner.shape + field.shape[1:]) for field in fields))


def _inner(pairs: _Pairs) -> Array:
    return (pairs.weights != 0).all(-1)


def _nearest_along_rope(body: Body, nodes: Nodes, pairs: _Pairs) -> Array:
    """Whether the rope, where a pair is nearest at a node, comes no closer beyond that node."""
    beyond = jnp.clip(pairs.members + np.array([-1, 1, -1, 1]), 0, body.node_count - 1)
    onward = unit(nodes[beyond] - nodes[pairs.members])
    slope = pairs.weights * dot(onward, unit(pairs.offset)[..., None, :])
    return ((jnp.abs(pairs.weights) < 1) | (slope > -SLANT)).all(-1)


def _contacts(
    body: Body, nodes: Nodes, members: Array, split: int, active: Array, friction: Scalar
) -> Contacts:
    points = Points(members, active[:, None] * _weights(nodes[members], split))
    offset = points.at(nodes)
    normal = unit(jnp.where(norm(offset)[:, None] > 1e-9, offset, _tie_break(members)))
    gap = jnp.where(active, dot(normal, offset) - 2 * body.half_thickness, 1.0)
    return Contacts(points, normal, gap, jnp.full(len(members), friction))


def _centre_distances(nodes: Nodes, ours: NDArray[np.int32], theirs: NDArray[np.int32]) -> Array:
    """Squared, for every pair."""
    offset = nodes[ours].mean(1)[:, None] - nodes[theirs].mean(1)
    return dot(offset, offset)


def _weights(corners: Array, split: int) -> Array:
    """Signed weights that give the shortest vector from the later corners to the first `split`."""
    if split == 1:
        on_triangle = nearest_weights(corners[:, 0], corners[:, 1:])
        return jnp.concatenate([jnp.ones((len(corners), 1)), -on_triangle], -1)
    s, t = between_segments(*jnp.unstack(corners, axis=1))
    return jnp.stack([1 - s, s, t - 1, -t], -1)


def _tie_break(members: Array) -> Array:
    """Where two parts coincide, as in a start shape drawn flat, the later one goes on top."""
    later = members[:, 0] > members[:, -1]
    return jnp.where(later, 1.0, -1.0)[:, None] * jnp.array([0.0, 0.0, 1.0])
