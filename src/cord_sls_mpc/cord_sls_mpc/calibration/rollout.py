"""Plays a script on the simulator, as the planner steps it: one solve, and no self-contact."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cord_sim import Dynamics, Grasp, Motion, State, implicit
from cord_sim.arrays import Nodes
from cord_sim.grasp import Grippers, update_grasp
from cord_sim.problem import Iterate
from cord_sls_mpc.calibration.script import Script

SETTLING_TIME = 0.15
"""Seconds over which a prediction forgets how the markers first differed from the model's nodes."""

Trajectory = Float[Array, "steps nodes 3"]


class Progress(NamedTuple):
    motion: Motion
    guess: Iterate


def begin(dynamics: Dynamics, script: Script) -> Progress:
    nodes, count = jnp.asarray(script.nodes), script.holding.shape[-1]
    shape = (count, dynamics.simulator.body.cells.shape[1])
    if script.held is None:
        grasp = Grasp(jnp.zeros(count, bool), jnp.zeros(shape, jnp.int32), jnp.zeros(shape))
    else:
        held = jnp.asarray(script.held)[:, None]
        grasp = Grasp(jnp.ones(count, bool), held, jnp.ones((count, 1)))
    state = State(nodes, jnp.asarray(script.grippers[0]), grasp, jnp.zeros(len(nodes)))
    return Progress(dynamics.start(state, script.velocity), dynamics.simulator.cold_guess(state))


def advance(
    dynamics: Dynamics, progress: Progress, anchors: Grippers, holding: Array, regrasp: bool
) -> tuple[Progress, Array]:
    """One step, and whether it converged. A failed step leaves the object where it was."""
    (motion, guess), simulator = progress, dynamics.simulator
    state = motion.state
    if regrasp:
        nodes = jax.lax.stop_gradient(state.nodes)
        grasp = update_grasp(
            state.grasp, simulator.body, nodes, state.grippers, holding, jnp.array(np.inf)
        )
        state = state._replace(grasp=grasp)
    problem = dynamics.problem(motion._replace(state=state), anchors)
    coasting = simulator.time_step * motion.velocity * dynamics.inertial
    solution = simulator.solve(problem, guess._replace(displacement=coasting))
    iterate = jax.tree.map(jnp.nan_to_num, solution.iterate)
    displacement = implicit.attach(iterate.displacement, problem, solution)
    following = state._replace(nodes=state.nodes + displacement, grippers=anchors)
    return Progress(dynamics.moved(motion, following), iterate), solution.converged


def play(
    dynamics: Dynamics, script: Script, kicks: Trajectory | None = None
) -> tuple[Trajectory, Bool[Array, " steps"]]:
    """The nodes at steps 0 to K, and whether each step converged. `kicks` displace them.

    Measured markers are never quite the rest length apart, and a stiff object would turn that
    error into velocity. So the inertial mode first lets it settle for one step, from rest.
    """
    settles, time_step = int(dynamics.inertial), dynamics.simulator.time_step
    first, steps = begin(dynamics, script), len(script.holding)
    resting = dynamics.start(first.motion.state)

    def step(progress: Progress, number: Array) -> tuple[Progress, tuple[Nodes, Array]]:
        holding = jnp.asarray(script.holding)[jnp.maximum(number - 1, 0)]
        anchors = jnp.asarray(script.grippers)[number]
        progress, converged = advance(dynamics, progress, anchors, holding, script.held is None)
        motion = progress.motion
        if kicks is not None:
            kick = kicks[number - 1] * (number > 0)
            state = motion.state._replace(nodes=motion.state.nodes + kick)
            motion = motion._replace(
                state=state,
                velocity=motion.velocity + kick / time_step,
                displacement=motion.displacement + kick,
            )
        if settles:
            fresh = first.motion._replace(state=motion.state)
            motion = jax.tree.map(lambda a, b: jnp.where(number == 0, a, b), fresh, motion)
        return progress._replace(motion=motion), (motion.state.nodes, converged)

    start = first._replace(motion=resting) if settles else first
    nodes, converged = jax.lax.scan(step, start, jnp.arange(1 - settles, steps + 1))[1]
    if not settles:
        return jnp.concatenate([jnp.asarray(script.nodes)[None], nodes]), converged
    fading = jnp.exp(-time_step * np.arange(steps + 1) / SETTLING_TIME)[:, None, None]
    return nodes + fading * (script.nodes - nodes[0]), converged[1:]


play_one = jax.jit(play)
