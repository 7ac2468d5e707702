"""Finds where to take hold and which way to go, by trying carries on the simulator.

An open gripper has no gradient on the object, and a horizon of a few centimetres cannot see round
an obstacle. Both are choices among local minima, so they are made once, by search: a carry takes
the held points to their goal positions along a bent line, in long steps, and is scored on where
the object ends and how close it comes to the constraints. The MPC then treats the best one as a
reference. No guarantee rests on it.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cord_sim import Grasp, State
from cord_sim.arrays import real
from cord_sim.grasp import nearest_points
from cord_sim.linearisation import Linearisation, linearise_smoothed
from cord_sim.points import Points
from cord_sim.problem import Iterate
from cord_sls_mpc.dynamics import points_of, unmoved, with_points
from cord_sls_mpc.guidance import Route
from cord_sls_mpc.model import Model
from cord_sls_mpc.objective import squares
from cord_sls_mpc.task import Floats

SPEED_SHARE = 0.85
"""Of the speed limit, leaving the rest for feedback."""
SAMPLES = 40
SETTLING = 4
"""Steps of standing still that end a carry."""
WORK = 3e7
"""Carries times their steps times nodes × bandwidth²: about two seconds on one core."""
TRIMMING_PRICE = 0.01
CARRIES = (4, 140)
DISTANCE_PRICE, CROWDING_PRICE, VIOLATION_PRICE, LATENESS_PRICE = 0.01, 3.0, 10.0, 1.0


class Carry(NamedTuple):
    points: Float[Array, "samples points 3"]
    duration: Array
    outcome: Array
    """The cost that the choice of grasp decides."""
    cost: Array


@jax.jit
def simulate_carry(
    model: Model, state: State, grasp: Points, bends: Array, goal: Array, time_left: Array
) -> Carry:
    """`bends` (2, 3) displace the first and the second half of every gripper's straight line."""
    simulator, samples = model.simulator, SAMPLES
    first, last = grasp.at(state.nodes), grasp.at(goal)
    along = np.linspace(0, 1, 4 * samples)[:, None, None]
    bump = 6.75 * along * (1 - along)
    line = first + along * (last - first) + bump * ((1 - along) * bends[0] + along * bends[1])
    ceiling = model.ceiling - _tube_guess(model) - 0.5 * model.objective.travel
    ceiling = jnp.maximum(ceiling, jnp.maximum(first, last)[:, 2])
    line = line.at[..., 2].set(jnp.clip(line[..., 2], simulator.floor, ceiling))
    times = jnp.abs(jnp.diff(line, axis=0) / (SPEED_SHARE * model.speed)).max(axis=(1, 2))
    times = jnp.r_[0.0, jnp.cumsum(times + 1e-9)]
    even = times[-1] * np.minimum(np.arange(1, samples + SETTLING + 1) / samples, 1)
    path = jax.vmap(jnp.interp, (None, None, 1), 1)(even, times, line.reshape(len(line), -1))
    duration = jnp.maximum(times[-1], simulator.time_step)
    step = jnp.maximum(duration / samples, simulator.time_step)
    lengths = step * np.r_[np.ones(samples), 2.0 ** np.arange(1, SETTLING + 1)]

    held = state._replace(grippers=first, grasp=Grasp(jnp.ones(len(first), bool), *grasp))

    def advance(
        carry: tuple[Array, Iterate], now: tuple[Array, Array]
    ) -> tuple[tuple[Array, Iterate], Array]:
        coarse = dataclasses.replace(simulator, time_step=now[1], tolerance=1e-4, max_iterations=25)
        anchors = now[0].reshape(-1, 3)
        iterate = coarse.solve(coarse.problem(with_points(held, carry[0]), anchors), unmoved(carry[1])).iterate
        points = jnp.concatenate([carry[0][: len(goal)] + iterate.displacement, anchors])
        return (points, iterate), points

    start = points_of(held)
    (_, iterate), points = jax.lax.scan(advance, (start, simulator.cold_guess(held)), (path, lengths))
    points = jnp.concatenate([start[None], points])

    objective = model.objective
    settling = dataclasses.replace(simulator, time_step=lengths[-1])
    at_end = linearise_smoothed(settling, with_points(held, points[-2]), last, iterate, real(1e-5))
    error = _error_after_trimming(at_end, points[-1, : len(goal)] - goal, objective.node_weight)
    approach = jnp.abs(first - state.grippers)
    late = jnp.maximum((approach / model.speed).max() + duration - 0.8 * time_left, 0.0)
    outcome = error + objective.custom_cost(points[-1]) + LATENESS_PRICE * late * model.speed.max()
    outcome += DISTANCE_PRICE * (jnp.linalg.norm(approach, axis=1).mean() + duration * model.speed.max())
    crowded = _crowding(model, points)
    ends = CROWDING_PRICE * _crowding(model, points[:1], len(goal))[0]
    cost = outcome + CROWDING_PRICE * (crowded.mean() + crowded[-1])
    cost += VIOLATION_PRICE * jnp.maximum(-model.rows(points).margin.min(), 0.0)
    outcome, cost = (jnp.nan_to_num(value, nan=jnp.inf) for value in (outcome + ends, cost))
    return Carry(points[: samples + 1], duration, outcome, cost)


def _error_after_trimming(step: Linearisation, error: Array, weight: Array) -> Array:
    """The goal error left once the grippers make up for sag and slack, as the MPC will."""
    inputs = 3 * len(step.grip)
    effect = step.push(jnp.zeros((*error.shape, inputs)), jnp.eye(inputs).reshape(-1, 3, inputs))
    hessian, gradient = squares(error, effect, weight)
    trim = jnp.linalg.solve(hessian + TRIMMING_PRICE * jnp.eye(inputs), gradient)
    return jnp.sqrt(jnp.maximum(jnp.sum(weight * error**2) - gradient @ trim, 0.0))


def _crowding(model: Model, points: Array, first_point: int = 0) -> Array:
    """At each sample, how far the points from `first_point` on are inside the room tubes need."""
    rows = model.rows(points)
    is_node = jnp.arange(points.shape[1]) < model.simulator.body.node_count
    tube = _tube_guess(model)
    room = rows.weigh(jnp.broadcast_to(tube * is_node, points.shape[:2])) + 1.5 * rows.clearance
    counted = rows.weigh(jnp.broadcast_to(jnp.arange(points.shape[1]) >= first_point, points.shape[:2]))
    shortfall = jnp.maximum(room - rows.margin, 0.0) * (counted > 0) * (rows.clearance > 0)
    return (shortfall**2 / (room + 1e-9)).max(axis=1)


def find_route(model: Model, state: State, goal: Floats, time_left: float) -> Route:
    body = model.simulator.body
    nodes, grippers = np.asarray(state.nodes), np.asarray(state.grippers)
    grasp = Points(*map(np.asarray, jax.jit(nearest_points)(body, nodes, grippers)))
    nearest = np.einsum("gk,gkd->gd", grasp.weights, nodes[grasp.nodes])
    reach = np.asarray(model.simulator.reach) + float(body.half_thickness)
    in_reach = np.linalg.norm(nearest - grippers, axis=1) <= reach
    work = SAMPLES * body.node_count * max(body.topology.bandwidth, 6) ** 2
    budget = int(np.clip(WORK / work, *CARRIES))

    def carry(grasp: Points, bends: Floats) -> Carry:
        return simulate_carry(model, state, grasp, bends, goal, np.float64(time_left))

    bends = np.zeros((2, 3))
    best = carry(grasp, bends)
    free = np.flatnonzero(~in_reach)
    share = budget // 3 // max(2 * len(free) - 1, 1)
    for gripper in [*free, *free[:-1]]:
        for node in _candidates(model, nodes, grippers, goal, gripper)[:share]:
            trial = _holding_node(body.cells, grasp, gripper, node)
            if (tried := carry(trial, bends)).outcome < best.outcome:
                grasp, best = trial, tried

    rng = np.random.default_rng(0)
    span = np.asarray(best.points[-1] - best.points[0])[len(nodes) :].mean(0)
    size = max(float(np.linalg.norm(span)), 0.1 * float(np.ptp(nodes, axis=0).max()))
    seeds = _seed_bends(span, size)
    left = budget - share * max(2 * len(free) - 1, 0)
    for attempt in range(left):
        if best.cost <= best.outcome and attempt >= 3:
            break  # nothing is in the way, and the arcs upwards have been tried
        spread = 0.25 * size * 0.1 ** (attempt / left)
        trial = next(seeds, None) if attempt < max(3, left // 2) else None
        if trial is None:
            trial = bends + spread * rng.standard_normal((2, 3))
        if (tried := carry(grasp, trial)).cost < best.cost:
            bends, best = trial, tried
        if __import__('os').environ.get('RD'): print(attempt, np.round(trial.ravel(),3), tried.outcome, tried.cost)

    pace = SAMPLES * model.simulator.time_step / best.duration
    return Route(Points(*map(jnp.asarray, grasp)), jnp.asarray(in_reach), best.points, pace, jnp.asarray(goal))


def _tube_guess(model: Model) -> Array:
    sensing = 0.0 if model.observed is None else 2 * model.measurement_radius
    return model.horizon * model.process_radius + sensing


def _candidates(model: Model, nodes: Floats, grippers: Floats, goal: Floats, gripper: int) -> list[int]:
    """Nodes on this gripper's side: the one furthest from its goal, then the rest spread out."""
    distances = np.linalg.norm(nodes[:, None] - grippers, axis=2)
    order = np.argsort(distances[:, gripper] - np.delete(distances, gripper, 1).min(1, initial=1e3))
    own = order[: -(-len(nodes) // len(grippers))]
    need = (np.asarray(model.objective.node_weight) * (goal - nodes) ** 2).sum(1)
    chosen = [own[np.argmax(need[own] * (1 - 0.1 * distances[own, gripper]))]]
    while len(chosen) < min(len(own), CARRIES[1]):
        apart = np.linalg.norm(nodes[own, None] - nodes[chosen], axis=2).min(1)
        chosen.append(own[np.argmax(apart)])
    return [int(node) for node in chosen]


def _holding_node(cells: np.ndarray, grasp: Points, gripper: int, node: int) -> Points:
    members, weights = np.array(grasp.nodes), np.array(grasp.weights)
    members[gripper] = cells[np.argmax((cells == node).any(axis=1))]
    weights[gripper] = members[gripper] == node
    return Points(members, weights)


def _seed_bends(span: Floats, size: float) -> Iterator[Floats]:
    """Arcs over and to either side of the straight line, then lopsided and S-shaped ones."""
    up = np.array([0.0, 0.0, 1.0])
    side = np.cross(up, span) if np.hypot(*span[:2]) > 1e-6 else np.array([1.0, 0.0, 0.0])
    side /= np.linalg.norm(side)
    for height in (0.05, 0.2, 0.4):
        yield height * size * np.array([up, up])
    shapes, sizes = ((1, 1), (1.5, 0), (0, 1.5), (1, -1)), (0.15, 0.35, 0.6)
    for shape, reach, way in itertools.product(shapes, sizes, (side, -side, up)):
        yield reach * size * np.outer(shape, way)
