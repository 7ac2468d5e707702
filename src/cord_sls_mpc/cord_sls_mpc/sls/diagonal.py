"""Gains L = A Cᵀ diag(g): each coordinate is corrected by its own measurement, and then stepped.

g is the Kalman gain of that coordinate alone, with its variance taken from an ensemble of errors.
Nothing here is n × n, so A stays a factorisation.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cord_sls_mpc.sls.noise import VARIANCE_FLOOR, Noise, realise, row_norms
from cord_sls_mpc.sls.observer import Observer, Readings, embed, measure
from cord_sls_mpc.sls.system import Stage, States, System

ENSEMBLE = 16


class Diagonal(Observer):
    shares: Float[Array, "N p 1"]
    """g."""

    def correct(self, system: System, innovations: Readings) -> States:
        corrections = embed(self.seen, self.shares * innovations, system.size)
        return jax.vmap(lambda stage, now: _coast(system, stage, now))(system.stages, corrections)

    def correct_once(self, system: System, step: Array, innovation: Array) -> Array:
        correction = embed(self.seen, self.shares[step] * innovation, system.size)
        return _coast(system, system.stage(step), correction)

    def weigh(self, system: System, costates: States) -> Readings:
        pulled = jax.vmap(lambda stage, now: stage.pull(now)[0])(system.stages, costates)
        return self.shares * measure(self.seen, pulled)


def diagonal_observer(system: System, seen: tuple[int, ...], noise: Noise) -> Diagonal:
    rng = np.random.default_rng(1)
    draws = jax.tree.map(lambda g: rng.standard_normal((len(g), g.shape[-1], ENSEMBLE)), noise)
    start, kicks, misreadings = map(realise, noise, draws)
    sensor = jnp.stack([row_norms(g) ** 2 for g in noise.measurement]).sum(0) + VARIANCE_FLOOR

    def advance(errors: Array, now: tuple[Stage, Array, Array, Array]) -> tuple[Array, Array]:
        stage, kick, misread, sensor = now
        visible = measure(seen, errors)
        variance = jnp.mean(visible**2, axis=1, keepdims=True)
        share = variance / (variance + sensor[:, None])
        errors -= embed(seen, share * (visible + misread), system.size)
        return _coast(system, stage, errors) + kick, share

    shares = jax.lax.scan(advance, start[0], (system.stages, kicks, misreadings, sensor))[1]
    kept = 1 - embed(seen, shares, system.size)[..., 0]
    stages = jax.vmap(lambda stage, own: stage.damped(own))(system.stages, kept)
    return Diagonal(seen, eqx.tree_at(lambda each: each.stages, system, stages), shares)


def _coast(system: System, stage: Stage, states: Array) -> Array:
    return stage.push(states, jnp.zeros((system.input_size, states.shape[-1])))
