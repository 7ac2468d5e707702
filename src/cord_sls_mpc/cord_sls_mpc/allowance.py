"""What the tubes add to the linear responses, for all that a linearisation leaves out.

These figures are measured, not proved: `verify` tests them against the nonsmooth simulator.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cord_sim.arrays import dot, norm
from cord_sls_mpc.belief import Belief
from cord_sls_mpc.dynamics import Nominal
from cord_sls_mpc.model import Model
from cord_sls_mpc.sls.noise import Noise

INFLATION = 1.2
"""On the linear half-widths, for the Jacobians' change across the tube."""
MODE_CHANGE = 0.25
"""The share of all errors so far that a node keeps if it sticks where the plan slips or lifts."""
BUCKLING = 0.4
"""An unknown shortening δ of a span ℓ can move it sideways by about √(ℓ δ): this share of that."""
LAYER_OFFSET = 2.0
"""In thicknesses: how far resting on itself may displace any part of the object."""
SHEET_FLAP = 0.7
"""In node spacings: how near another layer a sheet starts to snap through, and by how much."""
ROPE_PUSH = 0.7
"""The share of its motion by which a rope may be deflected while it touches itself."""


def allowance(
    model: Model, belief: Belief, nominal: Nominal, noise: Noise
) -> Float[Array, "N+1 points 3"]:
    """Half-widths at steps 0 to N. The grippers move linearly and need none."""
    body = model.simulator.body
    spacing = norm(jnp.diff(body.rest_shape()[body.edges], axis=1)).mean()
    start = belief.radius(jnp.arange(body.node_count)).max()
    kicks = _largest_row(noise.process[0])
    radius = MODE_CHANGE * (start + jnp.r_[0.0, 0.0, jnp.cumsum(kicks)[:-1]])
    radius += 2 * model.simulator.tolerance * np.arange(model.horizon + 1)
    if belief.error:
        radius += BUCKLING * jnp.sqrt(spacing * (start + belief.slip.sum()))
    widths = radius[:, None, None] * jnp.ones((body.node_count, 3))
    if model.touches_itself:
        widths += _for_self_contact(model, nominal.points[:, : body.node_count], spacing)
    return jnp.pad(widths, ((0, 0), (0, len(belief.slip)), (0, 0)))


def _largest_row(channel: Array) -> Array:
    return (jnp.abs(channel) if channel.ndim == 2 else jnp.linalg.norm(channel, axis=2)).max(axis=1)


def _for_self_contact(model: Model, nodes: Array, spacing: Array) -> Float[Array, "N+1 nodes 3"]:
    """The planner lets the object pass through itself; the plant does not.

    The allowance fades in with proximity, since a jump would make the SQP chatter.
    """
    body = model.simulator.body
    thickness = 2 * body.half_thickness
    gaps = jax.lax.map(lambda shape: _gaps(body.rest_shape(), shape, spacing), nodes)

    def fade(gap: Array, span: Array) -> Array:
        return jnp.clip(1.5 * (1 - (gap - thickness) / span), 0.0, 1.0).at[0].set(0.0)

    touching = fade(gaps, model.objective.travel)
    anywhere = touching.max(axis=1)
    widths = LAYER_OFFSET * thickness * jax.lax.cummax(anywhere)[:, None]
    if model.is_sheet:
        span = SHEET_FLAP * spacing
        lying = fade(jnp.maximum(gaps, nodes[..., 2] - model.simulator.floor), span)
        widths += span * jnp.maximum(touching, lying * jax.lax.cummax(anywhere)[:, None])
    else:
        moves = norm(jnp.diff(nodes, axis=0)).max(axis=1) * anywhere[1:]
        widths += ROPE_PUSH * jnp.r_[0.0, jnp.cumsum(moves)][:, None]
    return widths[..., None]


def _gaps(rest: Array, nodes: Array, spacing: Array) -> Array:
    """From each node to the nearest other part, taken as a level disc about each of its nodes."""
    offset, at_rest = nodes[:, None] - nodes, rest[:, None] - rest
    beyond = jnp.maximum(norm(offset[..., :2]) - 0.6 * spacing, 0.0)
    is_other = dot(offset, offset) < 0.5 * dot(at_rest, at_rest) - 0.01 * spacing**2
    return jnp.sqrt(jnp.where(is_other, offset[..., 2] ** 2 + beyond**2, jnp.inf).min(axis=1))
