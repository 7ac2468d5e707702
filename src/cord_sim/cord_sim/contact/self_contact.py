"""Contact of a body with itself: edge against edge and, for cloth, node against triangle.

Each edge and node gets its nearest partners. A pair counts only if it is much closer than in the
rest shape, which leaves out the neighbours that the elastic energy already keeps apart.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool
from numpy.typing import NDArray

from cord_sim.arrays import Nodes, Scalar, dot, norm, unit
from cord_sim.bodies.body import Body
from cord_sim.contact.contacts import Contacts, join
from cord_sim.geometry import between_segments, nearest_weights
from cord_sim.points import Points

CANDIDATES = 8
"""Partners whose exact distance is computed, picked by the distance between centres."""
PARTNERS = 2
"""Of those, how many become contacts."""
CLOSER = 0.7
"""The share of its rest distance below which a pair counts."""


def self_contacts(
    body: Body, nodes: Nodes, friction: Scalar, search: Scalar
) -> tuple[Contacts, Bool[Array, ""]]:
    """The contacts with gaps below `search`, padded with idle ones, and whether there are any."""
    pairs = [(body.edges, body.edges)]
    if body.cells.shape[1] == 3:
        pairs.append((np.arange(body.node_count, dtype=np.int32)[:, None], body.cells))
    contacts = join([_nearest(body, nodes, *pair, friction) for pair in pairs])
    near = contacts.gap < search
    points = contacts.points._replace(weights=near[:, None] * contacts.points.weights)
    return contacts._replace(points=points, gap=jnp.where(near, contacts.gap, 1.0)), near.any()


def _nearest(
    body: Body, nodes: Nodes, ours: NDArray[np.int32], theirs: NDArray[np.int32], friction: Scalar
) -> Contacts:
    rest, thickness = body.rest_shape(), 2 * body.half_thickness
    now, at_rest = (_centre_distances(shape, ours, theirs) for shape in (nodes, rest))
    # float32 has XLA's fast top-k.
    score = jax.lax.stop_gradient(jnp.where(now < CLOSER**2 * at_rest, -now, -jnp.inf))
    score, partner = jax.lax.top_k(score.astype(jnp.float32), min(CANDIDATES, len(theirs)))
    first = jnp.broadcast_to(ours[:, None], (*partner.shape, ours.shape[1]))
    second = jnp.asarray(theirs)[partner]
    members = jnp.concatenate([first, second], -1).reshape(-1, 4)

    split = ours.shape[1]
    offset = Points(members, _weights(nodes[members], split)).at(nodes)
    apart_at_rest = norm(Points(members, _weights(rest[members], split)).at(rest))
    # The tightest U-turn takes π/2 thicknesses of material.
    valid = jnp.isfinite(score).ravel() & (apart_at_rest > 1.6 * thickness)
    distance = jnp.where(valid, norm(offset), jnp.inf)
    order = jnp.argsort(distance.reshape(partner.shape), axis=1)[:, :PARTNERS]
    kept = (order + partner.shape[1] * jnp.arange(len(ours))[:, None]).ravel()

    corners = nodes[members[kept]]
    normal = jnp.where(distance[kept, None] > 1e-9, offset[kept], _tie_break(members[kept]))
    points = Points(members[kept], _weights(corners, split))
    return Contacts(points, unit(normal), distance[kept] - thickness, jnp.full(len(kept), friction))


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
