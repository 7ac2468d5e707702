"""Kalman's gains, which minimise the Frobenius norm of the error's responses. They cost N n³."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Array, Float

from cord_sls_mpc import kernels
from cord_sls_mpc.kernels.dense import product, transposed_product
from cord_sls_mpc.sls.noise import VARIANCE_FLOOR, Noise, gram
from cord_sls_mpc.sls.observer import Observer, Readings
from cord_sls_mpc.sls.scans import riccati_scan
from cord_sls_mpc.sls.system import (
    DenseStage,
    Inputs,
    Parallel,
    Sensitivity,
    Sequential,
    States,
    System,
)


class Kalman(Observer):
    gains: Float[Array, "N p n"]
    """Lᵀ."""

    def correct(self, system: System, innovations: Readings) -> States:
        return transposed_product(self.gains, innovations)

    def correct_once(self, system: System, step: Array, innovation: Array) -> Array:
        return self.gains[step].T @ innovation

    def weigh(self, system: System, costates: States) -> Readings:
        return product(self.gains, costates)


class NativeErrors(Sequential):
    """Each sweep of a dense system with no inputs as one call."""

    stages: DenseStage

    def propagate(self, start: Array, inputs: Inputs, noise: States | None = None) -> States:
        kicks = jnp.zeros((len(inputs), *start.shape)) if noise is None else noise
        return kernels.call("cord_recur", [kicks.shape], self.stages.a, start, kicks)[0]

    def pull_back(self, rows: States) -> Sensitivity:
        shapes = rows.shape[1:], rows.shape
        start, states = kernels.call("cord_recur_back", shapes, self.stages.a, rows)
        return Sensitivity(start, states, rows[:, :0])


def kalman_observer(system: System, seen: tuple[int, ...], noise: Noise) -> Kalman:
    a = system.dense().a
    first, process = gram(noise.initial)[0], gram(noise.process)
    sensor = gram(noise.measurement) + VARIANCE_FLOOR * jnp.eye(len(seen))
    form: type[System] = Parallel if isinstance(system, Parallel) else Sequential
    if form is Sequential and kernels.available():
        form, shapes = NativeErrors, ((len(a), len(seen), system.size), a.shape)
        arguments = np.array(seen, np.int32), first, a.mT, process, sensor
        gains, errors = kernels.call("cord_kalman", shapes, *arguments)
    else:
        output = jnp.eye(system.size)[np.array(seen)]
        gains = _gains(form, output, first, a, process, sensor).mT
        errors = a - gains.mT @ output
    stages = DenseStage(errors, jnp.zeros((*a.shape[:2], 0)))
    return Kalman(seen, form(stages, system.size, 0), gains)


def _gains(
    form: type[System], output: Array, first: Array, a: Array, process: Array, sensor: Array
) -> Array:
    def gain(a: Array, covariance: Array, sensor: Array) -> Array:
        seen = output @ covariance
        return a @ cho_solve(cho_factor(seen @ output.T + sensor), seen).T

    def advance(covariance: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        a, process, sensor = now
        kalman = gain(a, covariance, sensor)
        following = (a - kalman @ output) @ covariance @ a.T + process
        return (following + following.T) / 2, kalman

    if form is Sequential:
        return jax.lax.scan(advance, first, (a, process, sensor))[1]
    information = output.T @ jnp.linalg.solve(sensor, output[None])
    covariances = riccati_scan(a.mT[::-1], information[::-1], process[::-1], first)[:0:-1]
    return jax.vmap(gain)(a, covariances, sensor)
