"""Scenes that the tests share. Variants differ only in numbers, so each compiles once."""

from typing import NamedTuple

import jax
import numpy as np

from cord_sim import Box, Capsule, Cloth, Command, Cylinder, Rope, Simulator, Solid, Sphere, Table

DT, GRAVITY = 0.02, 9.81
LENGTH, RADIUS = 0.3, 0.002
STILL, AWAY = [0.0, 0.0, 0.0], [5.0, 5.0, 5.0]
FAR_TABLE = Table(-100.0, 0.0)


def rope(youngs_modulus=1e5, bending=1e-7, density=500.0):
    return Rope(20, LENGTH, 2 * RADIUS, youngs_modulus, density, bending)


def cloth(youngs_modulus=1.6e4, density=20.0):
    return Cloth.grid((10, 10), (0.2, 0.2), 5e-4, youngs_modulus, 0.3, density)


def small_cloth():
    return Cloth.grid((5, 4), (0.12, 0.09), 1e-3, 2e4, 0.3, 100.0)


def simulator(body, friction=0.5, *, table=None, time_step=DT, **options):
    return Simulator(body, time_step, [0.01, 0.01], table or Table(0.0, friction), **options)


def among_solids(shape, friction):
    """`shape`, and one of each other kind out of reach."""
    others = (Sphere(AWAY, 0.1), Capsule(AWAY, [6, 5, 5], 0.1), Cylinder([5, 5], 0.1))
    shapes = (*others, Box(AWAY, [0.1, 0.1, 0.1]))
    return [Solid(shape if type(other) is type(shape) else other, friction) for other in shapes]


def lying(body, height=0.0):
    return np.asarray(body.rest_shape()) + np.array([0, 0, height + float(body.half_thickness)])


def moves(*phases):
    """Velocities from (steps, the first gripper's, the second gripper's) for each phase."""
    return np.concatenate([np.tile(np.array(rest, float), (n, 1, 1)) for n, *rest in phases])


def wait(steps):
    return np.zeros((steps, 2, 3))


def closed(velocity):
    return Command(np.array(velocity, float), np.ones(len(velocity), bool))


class Run(NamedTuple):
    nodes: np.ndarray
    state: object
    guess: object


def run(sim, state, velocities, noise=0.0, close=True, seed=0):
    """Every step must converge. `nodes` are recorded before the noise is added."""
    rng, guess, history = np.random.default_rng(seed), sim.cold_guess(state), []
    for index, velocity in enumerate(velocities):
        step = sim.step(state, Command(velocity, np.full(len(velocity), close)), guess)
        assert step.converged, f"step {index} did not converge"
        history.append(np.asarray(step.state.nodes))
        error = rng.standard_normal(history[-1].shape)
        nodes = jax.numpy.asarray(history[-1] + noise * error / np.linalg.norm(error))
        state, guess = step.state._replace(nodes=nodes), step.guess
    return Run(np.array(history), state, guess)


def holding(sim, nodes, held):
    """The state with a gripper at each node of `held`, and any others out of reach."""
    return sim.initial_state(nodes, [*nodes[held], *[AWAY] * (len(sim.reach) - len(held))])


def segment_lengths(nodes):
    return np.linalg.norm(np.diff(nodes, axis=-2), axis=-1)
