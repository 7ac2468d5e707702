"""How the simulator's time and memory grow with the object. Prints a Markdown table.

A gripper lifts one end of the object and drags it over the table, with self-contact switched on.
The "touching" rows start from an object that lies on itself, which gives up the narrow band.
Each row runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import multiprocessing
import resource
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cord_sim import Cloth, Command, Rope, Simulator, State, Table
from cord_sim.linearisation import linearise

STEPS = 30
VELOCITY = np.array([[0.1, 0.1, 0.1]])


class Case(NamedTuple):
    kind: str
    size: int
    touching: bool = False


class Row(NamedTuple):
    unknowns: int
    iterations: float
    unconverged: int
    step_ms: float
    factored_ms: float | None
    dense_ms: float | None
    peak_mb: float


CASES = (
    *(Case("rope", segments) for segments in (20, 50, 100, 200)),
    *(Case("rope", segments, True) for segments in (20, 200)),
    *(Case("cloth", side) for side in (10, 16, 24, 32)),
    *(Case("cloth", side, True) for side in (10, 16)),
)


def scene(case: Case) -> tuple[Simulator, State]:
    body: Rope | Cloth
    if case.kind == "rope":
        body = Rope(case.size, 0.3, 0.004, 1e5, 300, 1e-7)
        turn = np.clip(np.linspace(-0.7, 1.6, case.size), 0, 1) * 1.5 * np.pi * case.touching
        steps = 0.3 / case.size * np.c_[np.cos(turn), -np.sin(turn), 0 * turn]
        nodes = np.cumsum(np.r_[np.zeros((1, 3)), steps], axis=0)
        nodes[:, 2] = np.linspace(0, 0.01, len(nodes)) * case.touching
    else:
        body = Cloth.grid((case.size, case.size), (0.2, 0.2), 5e-4, 1.6e4, 0.3, 20)
        nodes = np.array(body.rest_shape())
        if case.touching:
            nodes[:, 2] = 0.002 * (nodes[:, 0] > 0)
            nodes[:, 0] = -np.abs(nodes[:, 0]) - 0.1 / (case.size - 1) * np.sign(nodes[:, 0])
    nodes[:, 2] += float(body.half_thickness)
    simulator = Simulator(body, 0.02, [0.01], Table(0.0, 0.5), self_friction=0.5)
    return simulator, simulator.initial_state(nodes, nodes[-1:])


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    result = jax.block_until_ready(function(*arguments))
    return result, 1e3 * (time.perf_counter() - began)


def median_ms(function: Callable[..., Any], *arguments: Any) -> float:
    """Of five calls, after one that compiles."""
    return float(np.median([timed(function, *arguments)[1] for _ in range(6)][1:]))


@jax.jit
def control_jacobian(simulator: Simulator, state: State, guess: Any) -> jax.Array:
    """A step, its factored Jacobians, and B from them: what a controller needs."""
    anchors = simulator.move(state.grippers, jnp.asarray(VELOCITY))
    solution = simulator.solve(simulator.problem(state, anchors), guess)
    linear = linearise(simulator, state, anchors, solution)
    return linear.push(jnp.zeros((*state.nodes.shape, 3)), jnp.eye(3)[None])


def measure(case: Case, jacobians: bool) -> Row:
    simulator, state = scene(case)
    velocity = 0.0 * VELOCITY if case.touching else VELOCITY
    command, guess = Command(jnp.asarray(velocity), jnp.ones(1, bool)), simulator.cold_guess(state)
    simulator.step(state, command, guess)
    samples = []
    for _ in range(STEPS):
        step, elapsed = timed(simulator.step, state, command, guess)
        state, guess = step.state, step.guess
        samples.append((elapsed, int(step.iterations), not step.converged))
    times, iterations, failed = np.array(samples).T
    factored = dense = None
    if jacobians and not case.touching:
        factored = median_ms(control_jacobian, simulator, state, guess)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    if jacobians and state.nodes.size < 1000:
        dense = median_ms(simulator.jacobians, state, command, guess)
    step_ms, unconverged = float(np.median(times)), int(failed.sum())
    return Row(state.nodes.size, iterations.mean(), unconverged, step_ms, factored, dense, peak)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", help="only these segments or nodes a side")
    parser.add_argument("--steps-only", action="store_true", help="skip the Jacobians")
    options = parser.parse_args()
    cases = [case for case in CASES if not options.sizes or case.size in options.sizes]
    print(
        "| Object | Unknowns | Iterations | Unconverged | Step, ms | With factored Jacobians, ms "
        "| With dense A and B, ms | Peak before dense, MB |\n| --- |" + " ---: |" * 7
    )
    rows = {}
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for case in cases:
            row = rows[case] = pool.apply(measure, (case, not options.steps_only))
            name = f"{case.size} segments" if case.kind == "rope" else f"{case.size} × {case.size}"
            times = " | ".join("" if ms is None else f"{ms:.2f}" for ms in row[3:6])
            print(
                f"| {case.kind}, {name}{', touching' * case.touching} | {row.unknowns} "
                f"| {row.iterations:.1f} | {row.unconverged} | {times} | {row.peak_mb:.0f} |",
                flush=True,
            )
    if {20, 200} <= {case.size for case in cases}:
        print()
        for touching, words in ((False, "apart from itself"), (True, "touching itself")):
            short, long = (rows[Case("rope", size, touching)].step_ms for size in (20, 200))
            print(f"A rope {words}: 200 segments take {long / short:.1f} times as long as 20.")


if __name__ == "__main__":
    main()
