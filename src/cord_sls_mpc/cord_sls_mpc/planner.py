"""One update of the MPC: propose inputs, roll them out, build tubes, and check the certificate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cord_sim import State
from cord_sls_mpc.allowance import INFLATION, allowance
from cord_sls_mpc.belief import Belief
from cord_sls_mpc.dynamics import Nominal, points_of, roll_out
from cord_sls_mpc.guidance import Route, grasp_decision, reference_along
from cord_sls_mpc.model import Model
from cord_sls_mpc.record import Status
from cord_sls_mpc.search import Proposal, Tightening, propose
from cord_sls_mpc.sls.closed_loop import ClosedLoop
from cord_sls_mpc.tubes import coordinate_widths, row_widths, synthesise

SETTLING_STEPS = 5
"""At the end of a plan, each row keeps room for this many more steps of the last step's drift."""
ROUNDING = 1e-9


class Memory(NamedTuple):
    """What warm-starts the next update."""

    nominal: Nominal
    tightening: Tightening
    input_norms: Array
    progress: Array
    """Along the route."""


class Plan(NamedTuple):
    belief: Belief
    """With the grasp that `close` gives."""
    close: Bool[Array, " grippers"]
    nominal: Nominal
    loop: ClosedLoop
    allowance: Float[Array, "N points"]
    slack: Float[Array, "N rows"]
    """Each row's margin less its tube."""
    prices: Float[Array, "N rows"]
    status: Int[Array, ""]
    iterations: Int[Array, ""]


def blank_memory(model: Model, state: State) -> Memory:
    horizon, inputs = model.horizon, state.grippers.size
    points = jnp.broadcast_to(points_of(state), (horizon + 1, len(points_of(state)), 3))
    guesses = jax.tree.map(
        lambda leaf: jnp.zeros((horizon, *leaf.shape)), model.simulator.cold_guess(state)
    )
    still = jnp.zeros((horizon, *state.grippers.shape))
    rows = jax.eval_shape(model.rows, points).clearance.shape[0]
    return Memory(
        Nominal(points, still, guesses, jnp.array(False)),
        Tightening(jnp.zeros((horizon, rows)), still),
        jnp.zeros((horizon, horizon * inputs)),
        jnp.zeros(()),
    )


@jax.jit
def update(model: Model, route: Route, belief: Belief, memory: Memory) -> tuple[Plan, Memory]:
    was_holding = belief.state.grasp.holding
    belief, close, sure = grasp_decision(model, route, belief)
    start = belief.state
    reference, progress = reference_along(model, route, start, memory.progress)
    # The last plan is no place to linearise if it did not converge or held something else.
    stale = ~memory.nominal.converged | jnp.any(start.grasp.holding != was_holding)

    def iterate(carry: tuple[Plan, Memory]) -> tuple[Plan, Memory]:
        iterations, (nominal, tightening, input_norms, _) = carry[0].iterations, carry[1]
        proposal = propose(model, start, nominal, tightening, reference)
        refresh = stale & (iterations == 0)
        proposal = jax.tree.map(
            lambda still, new: jnp.where(refresh, still, new), _standing_still(proposal), proposal
        )
        guesses = jax.tree.map(lambda leaf: jnp.where(refresh, 0.0, leaf), nominal.iterates)
        nominal, stages = roll_out(model.simulator, start, proposal.velocities, guesses)

        rows = model.rows(nominal.points)
        safe_now, rows = rows.margin[0].min() >= -ROUNDING, rows.without_start()
        law = synthesise(model, belief, nominal, stages, rows, proposal, input_norms)
        extra = allowance(model, nominal, law.loop.noise)
        drift = rows.apply(jnp.diff(nominal.points, axis=0).reshape(model.horizon, -1, 1))[-1, :, 0]
        fixed = rows.weigh(extra).at[-1].add(SETTLING_STEPS * jnp.maximum(-drift, 0.0) * (model.hold > 0))
        bound, estimate = row_widths(law.loop, rows, (rows.margin - fixed + ROUNDING) / INFLATION)
        slack = rows.margin - model.tightening * (INFLATION * bound + fixed)

        status = jnp.select(
            [
                ~(nominal.converged & proposal.converged & jnp.isfinite(slack).all()),
                ~safe_now | (slack.min() < -ROUNDING),
                ~sure | (model.tightening == 0),
            ],
            [Status.UNCONVERGED, Status.INFEASIBLE, Status.UNMODELLED],
            Status.CERTIFIED,
        )
        tightening = Tightening(INFLATION * estimate + fixed, law.wanted)
        tightening = jax.tree.map(lambda leaf: model.tightening * leaf, tightening)
        warm = jax.tree.map(jnp.nan_to_num, (tightening, law.input_norms))
        plan = Plan(
            belief, close, nominal, law.loop, extra, slack, proposal.row_prices, status, iterations + 1
        )
        return plan, Memory(nominal, *warm, progress)

    def unfinished(carry: tuple[Plan, Memory]) -> Array:
        plan = carry[0]
        retry = (plan.status == Status.INFEASIBLE) | (plan.status == Status.UNCONVERGED)
        retry &= plan.nominal.converged & (plan.iterations < model.sqp_iterations + stale)
        return (plan.iterations <= stale) | retry

    iterate = jax.jit(iterate)  # traced once, for its shapes and for the loop
    memory = memory._replace(nominal=memory.nominal.shifted())
    shapes = jax.eval_shape(iterate, (Plan(*[jnp.array(0)] * len(Plan._fields)), memory))[0]
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    return jax.lax.while_loop(unfinished, iterate, (blank, memory))


@jax.jit
def node_tubes(plan: Plan) -> Float[Array, "N+1 nodes 3"]:
    """Half-widths about the planned nodes. The certificate does not need them."""
    nodes = plan.belief.state.nodes
    linear = coordinate_widths(plan.loop, nodes.size).reshape(-1, *nodes.shape)
    later = INFLATION * linear + plan.allowance[:, : len(nodes), None]
    now = jnp.zeros(nodes.size)
    for channel in plan.belief.error:
        now += jnp.abs(channel[0]) if channel.ndim == 2 else jnp.linalg.norm(channel[0], axis=1)
    now = INFLATION * now.reshape(nodes.shape)
    if plan.belief.error:
        now += plan.allowance[0, : len(nodes), None]
    return jnp.concatenate([now[None], later])


def _standing_still(like: Proposal) -> Proposal:
    return jax.tree.map(jnp.zeros_like, like)._replace(converged=jnp.array(True))
