"""The Kalman predictor for measurements that arrive one step late.

    y_{k+1} = C x_k + F e_k
    x̂_{k+1} = A_k x̂_k + B_k u_k + L_k (y_{k+1} − C x̂_k)

Its error ε = x − x̂ follows ε_{k+1} = (A_k − L_k C) ε_k + E w_k − L_k F e_k whatever the inputs.
The tubes hold for any gains L; Kalman's minimise the Frobenius norm of the error's responses.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cord_sls_mpc.kernels.dense import definite_inverse, product, transposed_product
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

    def gain(a: Array, covariance: Array, sensor: Array) -> Array:
        seen = product(output, covariance)
        weights = definite_inverse(product(seen, output.T) + sensor)
        return product(a, transposed_product(seen, weights))

    def advance(covariance: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        a, process, sensor = now
        kalman = gain(a, covariance, sensor)
        following = product(product(a - product(kalman, output), covariance), a.T) + process
        return (following + following.T) / 2, kalman

    if isinstance(system, Parallel):
        information = output.T @ jnp.linalg.solve(sensor, output[None])
        covariances = riccati_scan(a.mT[::-1], information[::-1], process[::-1], first)[:0:-1]
        gains = jax.vmap(gain)(a, covariances, sensor)
    else:
        gains = jax.lax.scan(advance, first, (a, process, sensor))[1]
    errors = DenseStage(a - product(gains, output), jnp.zeros((*a.shape[:2], 0)))
    form = Parallel if isinstance(system, Parallel) else Sequential
    return Observer(gains, output, form(errors, system.size, 0))
