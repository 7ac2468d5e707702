"""The Kalman predictor for measurements that arrive one step late.

    y_{k+1} = C x_k + F e_k
    x̂_{k+1} = A_k x̂_k + B_k u_k + L_k (y_{k+1} − C x̂_k)

Its error ε = x − x̂ follows ε_{k+1} = (A_k − L_k C) ε_k + E w_k − L_k F e_k whatever the inputs.
The tubes hold for any gains L; Kalman's minimise the Frobenius norm of the error's responses.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Array, Float

from cord_sim.arrays import real
from cord_sls_mpc import kernels
from cord_sls_mpc.sls.noise import Noise, gram
from cord_sls_mpc.sls.scans import riccati_scan
from cord_sls_mpc.sls.system import DenseStage, Parallel, Sequential, System

VARIANCE_FLOOR = 1e-14
"""Added to F Fᵀ, so that exact measurements need no special case."""


class Observer(NamedTuple):
    gains: Float[Array, "N n p"]
    output: Float[Array, "p n"]
    """C."""
    errors: System
    """A − L C."""


def kalman_observer(system: System, output: Array, noise: Noise) -> Observer:
    a = system.dense().a
    first, process = gram(noise.initial)[0], gram(noise.process)
    sensor = gram(noise.measurement) + VARIANCE_FLOOR * jnp.eye(len(output))
    form = Parallel if isinstance(system, Parallel) else Sequential
    if form is Sequential and kernels.available():
        shapes = (*a.shape[:2], len(output)), a.shape
        results = [jax.ShapeDtypeStruct(shape, jnp.float64) for shape in shapes]
        call = jax.ffi.ffi_call("cord_kalman", results, vmap_method="sequential")
        gains, errors = call(*map(real, (output, first, a, process, sensor)))
    else:
        gains = _gains(form, output, first, a, process, sensor)
        errors = a - gains @ output
    stages = DenseStage(errors, jnp.zeros((*a.shape[:2], 0)))
    return Observer(gains, output, form(stages, system.size, 0))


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
