"""Tests certified plans by executing their feedback laws on the nonsmooth simulator.

Every error is on the boundary of its set. Some rollouts are the linear worst case of a constraint
or of a single coordinate; the others are random.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from cord_sim import Command, Simulator, State
from cord_sim.compiler import on_accelerator
from cord_sim.grasp import nearest_points
from cord_sim.problem import Iterate
from cord_sls_mpc.belief import Belief
from cord_sls_mpc.controller import Controller, Decision
from cord_sls_mpc.dynamics import points_of, unmoved
from cord_sls_mpc.law import follow
from cord_sls_mpc.model import Model
from cord_sls_mpc.planner import Plan, node_tubes
from cord_sls_mpc.plant import Disturbance
from cord_sls_mpc.record import Verification
from cord_sls_mpc.runner import run
from cord_sls_mpc.sls.closed_loop import LawState, half_widths, worst_case
from cord_sls_mpc.sls.noise import Noise, realise
from cord_sls_mpc.task import Task

PLANS = 10
"""How many plans of a run are tested."""
AIMED_SHARE = 0.2
"""Of the rollouts at the tightest constraints, and as many again at single coordinates."""


class _Errors(NamedTuple):
    """The v of each channel for one rollout. `initial` is for the belief's channels."""

    draws: Noise
    aimed: Array


def verify(
    task: Task,
    controller: Controller | None = None,
    *,
    rollouts: int = 200,
    seed: int = 0,
    steps: int | None = None,
    disturbance: Disturbance = "random",
    on_step: Callable[[int, Decision], None] | None = None,
    on_plan: Callable[[int, int], None] | None = None,
) -> Verification:
    """Run `task`, and roll each of a spread of its certified plans out `rollouts` times."""
    if rollouts < 1:
        raise ValueError(f"rollouts must be at least 1, not {rollouts}")
    controller = Controller(task) if controller is None else controller
    sample = _Sample(task.steps if steps is None else steps)

    def watch(step: int, decision: Decision) -> None:
        sample.offer(step, decision)
        if on_step is not None:
            on_step(step, decision)

    if run(task, controller, seed=seed, steps=steps, disturbance=disturbance, on_step=watch).interrupted:
        raise KeyboardInterrupt
    plans, results = sample.plans(), []
    for done, (step, plan) in enumerate(plans.items(), 1):
        key = jax.random.fold_in(jax.random.key(seed), step)
        results.append(jax.device_get(check_plan(task.simulator, controller.model, plan, key, rollouts)))
        if on_plan is not None:
            on_plan(done, len(plans))
    return _collect(task, results, list(plans), rollouts, seed)


class _Sample:
    """Keeps the plans at each grasp, the most constrained one, and more spread over the run."""

    def __init__(self, steps: int) -> None:
        # Squares put most of them early, while the object moves and slips.
        self._due = sorted({int(share**2 * steps) for share in np.linspace(0, 0.9, PLANS - 2)})
        self._kept: dict[int, Plan] = {}
        self._tightest: tuple[float, int, Plan] | None = None
        self._closed = 0

    def offer(self, step: int, decision: Decision) -> None:
        if not decision.certified:
            return
        closed, price = int(np.sum(decision.command.close)), float(np.sum(_prices(decision.plan)))
        if closed > self._closed or (self._due and step >= self._due[0]):
            self._kept[step] = decision.plan
            self._due = [due for due in self._due if due > step]
        if price > (0.0 if self._tightest is None else self._tightest[0]):
            self._tightest = (price, step, decision.plan)
        self._closed = closed

    def plans(self) -> dict[int, Plan]:
        extra = {} if self._tightest is None else {self._tightest[1]: self._tightest[2]}
        return dict(sorted((self._kept | extra).items()))


def _prices(plan: Plan) -> Array:
    """Of the task's own rows; the last ones keep the grippers off the table."""
    return plan.prices[:, : -len(plan.close)]


class Checked(NamedTuple):
    plan: Array
    tube: Array
    rollouts: Array
    worst_case: Array
    clearance: Array
    converged: Array
    tightness: Array
    active: Array


@jax.jit(static_argnames="count")
def check_plan(plant: Simulator, model: Model, plan: Plan, key: Array, count: int) -> Checked:
    nominal, node_count = plan.nominal.points, len(plan.belief.state.nodes)
    rows = model.rows(nominal).without_start()
    on_nodes = rows.weigh(jnp.broadcast_to(jnp.arange(nominal.shape[1]) < node_count, nominal[1:].shape[:2])) > 0
    aimed = max(1, int(AIMED_SHARE * count))
    order = jnp.argsort(jnp.where(on_nodes, plan.slack, jnp.inf).ravel())
    chosen = order[np.arange(aimed) % len(order)]
    targets = -rows.select(chosen, nominal.shape[1])
    keys = jax.random.split(key, 4)
    size = plan.loop.system.size
    step = jax.random.randint(keys[0], (2 * aimed,), model.horizon // 2, model.horizon)
    coordinate = jax.random.randint(keys[1], (2 * aimed,), 0, 3 * node_count)
    singles = jnp.zeros((model.horizon, size, 2 * aimed)).at[step, coordinate, np.arange(2 * aimed)]
    singles = singles.set(jax.random.rademacher(keys[2], (2 * aimed,), float))
    is_real = on_nodes.ravel()[chosen]
    targets = jnp.concatenate([jnp.where(is_real, targets, singles[..., aimed:]), singles[..., :aimed]], -1)
    responses = plan.loop.state_responses(targets)

    leaves, structure = jax.tree.flatten(responses)
    draws = []
    for part, part_key in zip(leaves, jax.random.split(keys[3], len(leaves)), strict=True):
        # A trace of noise also fills the steps that come too late to affect the target.
        noise = 1e-12 * jax.random.normal(part_key, (*part.shape[:2], count))
        draws.append(noise + jnp.pad(part[..., :count], ((0, 0), (0, 0), (0, max(count - 2 * aimed, 0)))))
    cases = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), worst_case(structure.unflatten(draws)))
    batch = count if on_accelerator() else None
    points, converged = jax.lax.map(lambda case: execute(plant, model, plan, case), cases, batch_size=batch)

    deviations = (points[:, 1:] - nominal[1:]).reshape(count, model.horizon, -1)
    used = -rows.apply(jnp.moveaxis(deviations, 0, -1)).reshape(-1, count)[chosen[0]].min()
    width = (rows.margin - plan.slack).ravel()[chosen[0]]
    clearance = jax.lax.map(lambda path: jax.vmap(model.constraints.least_margin)(path).min(), points)
    return Checked(
        plan=nominal[:, :node_count],
        tube=node_tubes(plan),
        rollouts=points[:, :, :node_count],
        worst_case=jnp.arange(count) < 2 * aimed,
        clearance=clearance,
        converged=converged,
        tightness=jnp.where(is_real[0], used / width, jnp.nan),
        active=is_real[0] & (plan.prices.ravel()[chosen[0]] > 1e-3),
    )


def execute(plant: Simulator, model: Model, plan: Plan, draws: Noise) -> tuple[Array, Array]:
    """The points (N+1, ...) that the plan's law visits under one draw, and whether all converged."""
    belief = plan.belief
    guess = unmoved(jax.tree.map(lambda leaf: leaf[0], plan.nominal.iterates))
    start, settled = _true_start(plant, model, plan, draws, guess)

    def error(bound: Array, draw: Array) -> Array:
        return realise((bound[None],), (draw[None, : bound.shape[-1], None],)).reshape(-1, 3)

    def advance(
        carry: tuple[State, Iterate, LawState, Array], draw: tuple[Array, tuple[Array, ...]]
    ) -> tuple[tuple[State, Iterate, LawState, Array], tuple[Array, Array]]:
        state, guess, law, velocity = carry
        step = plant.step(state, Command(velocity, plan.close), guess)
        kick = error(model.process_bound(state.nodes), _on_nodes(draw[0], model.process_bound(state.nodes)))
        following = step.state._replace(nodes=step.state.nodes + kick)
        observed = points_of(following)
        if model.observed is not None:
            misread = error(model.measurement_bound(state.nodes), draw[1][0])
            observed = state.nodes[np.array(model.observed)] + misread
        law, velocity = follow(model, plan, law, velocity, observed)
        return (following, unmoved(step.guess), law, velocity), (points_of(following), step.converged)

    first = (start, guess, plan.loop.start_law(), plan.nominal.velocities[0])
    points, converged = jax.lax.scan(advance, first, (draws.process[0], draws.measurement))[1]
    return jnp.concatenate([points_of(start)[None], points]), converged.all() & settled


def _on_nodes(draw: Array, bound: Array) -> Array:
    """A diagonal channel also has entries for the grippers, which nothing disturbs."""
    draw = draw[: bound.shape[-1]]
    return draw / jnp.linalg.norm(draw)


def _true_start(
    plant: Simulator, model: Model, plan: Plan, draws: Noise, guess: Iterate
) -> tuple[State, Array]:
    """A state that the belief allows: the measured one, displaced, and stepped to the present."""
    belief: Belief = plan.belief
    past = belief.past
    if past is None:
        return belief.state, jnp.array(True)
    measured = len(past.error)
    offset = realise(past.error, tuple(draw[..., None] for draw in draws.initial[:measured]))
    before = past.state._replace(nodes=past.state.nodes + offset.reshape(-1, 3))
    # Holding a point further along is like holding the believed one further back.
    pulls = jnp.stack([draw.sum(0) for draw in draws.process[1:]])
    pulls *= (belief.slip / jnp.linalg.norm(pulls, axis=1))[:, None]
    grasp = before.grasp
    slipped = nearest_points(plant.body, past.state.nodes, grasp.points.at(past.state.nodes) - pulls)
    before = before._replace(grasp=grasp._replace(nodes=slipped.nodes, weights=slipped.weights))
    step = plant.step(before, Command(past.velocity, grasp.holding), guess)
    bound = model.process_bound(before.nodes)
    kick = realise((bound[None],), (_on_nodes(draws.initial[measured][0], bound)[None, :, None],))
    after = step.state._replace(nodes=step.state.nodes + kick.reshape(-1, 3))
    start = jax.tree.map(lambda moved, still: jnp.where(past.stepped, moved, still), after, before)
    return start, step.converged | ~past.stepped


def _collect(task: Task, results: list[Checked], steps: list[int], count: int, seed: int) -> Verification:
    path = (task.horizon + 1, *task.goal.shape)
    shapes = Checked(path, path, (count, *path), (count,), (count,), (count,), (), ())
    kinds = Checked(float, float, float, bool, float, bool, float, bool)
    arrays = {
        name: np.array([getattr(result, name) for result in results], kind).reshape(len(results), *shape)
        for name, shape, kind in zip(Checked._fields, shapes, kinds, strict=True)
    }
    return Verification(**arrays, steps=np.array(steps, np.int64), seed=seed)
