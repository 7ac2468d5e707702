"""Finds where to take hold and which way to go, by trying carries on the simulator.

An open gripper has no gradient on the object, and a horizon of a few centimetres cannot see round
an obstacle. Both are choices among local minima, so they are made once, by search, and the MPC
takes the best carry as its reference. No guarantee rests on it.
"""

import itertools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from cord_sim import State
from cord_sim.grasp import nearest_points
from cord_sim.points import Points
from cord_sls_mpc.carry import SAMPLES, Carry, simulate_carry
from cord_sls_mpc.guidance import Route
from cord_sls_mpc.model import Model
from cord_sls_mpc.task import Floats

WORK = 1.4e6
"""Carries times nodes times bandwidth², which is about proportional to the time taken."""
CARRIES = (5, 130)
NEGLIGIBLE = 1e-3
"""Metres of cost that are not worth searching for."""
IMPROVEMENT = 0.98
UP = np.array([0.0, 0.0, 1.0])


def find_route(model: Model, state: State, goal: Floats, time_left: float) -> Route:
    body = model.simulator.body
    work = body.node_count * max(body.topology.bandwidth, 6) ** 2
    budget = int(np.clip(WORK / work, *CARRIES))

    def carry(grasp: Points, bends: Floats) -> Carry:
        return jax.device_get(simulate_carry(model, state, grasp, bends, goal, np.float64(time_left)))

    nodes, grippers = np.asarray(state.nodes), np.asarray(state.grippers)
    grasp = jax.device_get(jax.jit(nearest_points)(body, nodes, grippers))
    nearest = np.einsum("gk,gkd->gd", grasp.weights, nodes[grasp.nodes])
    reach = np.asarray(model.simulator.reach) + float(body.half_thickness)
    in_reach = np.linalg.norm(nearest - grippers, axis=1) <= reach

    # A gripper that was put on the object stays there. The others take turns to try elsewhere.
    free = np.flatnonzero(~in_reach)
    turns, straight = [*free, *free[:-1]], np.zeros((2, 3))
    best, tries = carry(grasp, straight), budget // 3 // max(len(turns), 1)
    for gripper in turns:
        for node in itertools.islice(_candidates(model, nodes, grippers, goal, gripper), tries):
            trial = _holding_node(body.cells, grasp, gripper, node)
            if (tried := carry(trial, straight)).outcome < best.outcome:
                grasp, best = trial, tried

    left = budget - tries * len(turns)
    best = _bend(lambda bends: carry(grasp, bends), best, len(nodes), left)
    pace = SAMPLES * float(model.simulator.time_step) / best.duration
    return jax.tree.map(jnp.asarray, Route(grasp, in_reach, best.points, pace, goal))


def _candidates(
    model: Model, nodes: Floats, grippers: Floats, goal: Floats, gripper: int
) -> Iterator[int]:
    """Nodes on this gripper's side: the one furthest from its goal, then the rest spread out."""
    distances = np.linalg.norm(nodes[:, None] - grippers, axis=2)
    others = np.delete(distances, gripper, 1).min(1, initial=1e3)
    own = np.argsort(distances[:, gripper] - others)[: -(-len(nodes) // len(grippers))]
    merit = (np.asarray(model.objective.node_weight) * (goal - nodes) ** 2).sum(1)[own]
    apart = np.full(len(own), np.inf)
    for _ in own:
        node = own[np.argmax(merit)]
        yield int(node)
        merit = apart = np.minimum(apart, np.linalg.norm(nodes[own] - nodes[node], axis=1))


def _holding_node(cells: NDArray[np.int32], grasp: Points, gripper: int, node: int) -> Points:
    members, weights = np.array(grasp.nodes), np.array(grasp.weights)
    members[gripper] = cells[np.argmax((cells == node).any(axis=1))]
    weights[gripper] = members[gripper] == node
    return jax.tree.map(jnp.asarray, Points(members, weights))


def _bend(carry: Callable[[Floats], Carry], best: Carry, node_count: int, budget: int) -> Carry:
    """Improve on the straight carry: first arcs of several kinds, then a compass search."""
    span = np.asarray(best.points[-1] - best.points[0])[node_count:].mean(0)
    size = max(float(np.linalg.norm(span)), 0.1 * float(np.ptp(best.points[0], axis=0).max()))
    side = np.cross(UP, span) if np.hypot(*span[:2]) > 1e-6 else np.array([1.0, 0.0, 0.0])
    side /= np.linalg.norm(side)
    bends, left = np.zeros((2, 3)), budget

    def improves(trial: Floats) -> bool:
        nonlocal best, bends, left
        if left <= 0 or best.cost < 0.02 * size + NEGLIGIBLE and best.hazard < NEGLIGIBLE / 10:
            return False
        left -= 1
        if is_better := (tried := carry(trial)).cost < IMPROVEMENT * best.cost:
            best, bends = tried, trial
        if __import__('os').environ.get('RD'): print(np.round(trial.ravel(),3), tried.outcome, tried.hazard)
        return is_better

    for height, landing in ((0.1, 1), (0.35, 1), (0.2, 0)):
        # Leaning back by 4/27 of the span makes the line leave, or land, vertically.
        improves(height * size * UP + 4 / 27 * np.outer([-1, landing], span))
    ways = [np.cross(side, UP), UP]
    if best.hazard > 2 * NEGLIGIBLE:
        ways.append(side)
        shapes, reaches = ((1, 1), (1.5, 0), (0, 1.5), (1, -1)), (0.15, 0.35, 0.6)
        detours = itertools.product(shapes, reaches, (side, -side, UP))
        for shape, reach, way in itertools.islice(detours, left // 2):
            improves(reach * size * np.outer(shape, way))

    moves = [np.outer(half, way) for half in np.eye(2) for way in ways]
    step = 0.1 * size
    while left > 0 and step > 0.005 * size:
        before = best
        for move in moves:
            for signed in (step * move, -step * move):
                if improves(bends + signed):
                    while improves(bends + signed):
                        pass
                    break
        step *= 1.0 if best is not before else 0.4
    return best
