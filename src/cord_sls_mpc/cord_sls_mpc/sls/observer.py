"""Predictors for measurements that arrive one step late.

    y_{k+1} = C x_k + F e_k
    x̂_{k+1} = A_k x̂_k + B_k u_k + L_k (y_{k+1} − C x̂_k)

The error ε = x − x̂ follows ε_{k+1} = (A_k − L_k C) ε_k + E w_k − L_k F e_k whatever the inputs.
C picks the measured coordinates. The tubes hold for any gains L.
"""

import abc

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cord_sls_mpc.sls.system import States, System

Readings = Float[Array, "N p columns"]


class Observer(eqx.Module):
    seen: tuple[int, ...] = eqx.field(static=True)
    errors: System
    """A − L C. Its inputs stay zero."""

    @abc.abstractmethod
    def correct(self, system: System, innovations: Readings) -> States:
        """L ν at every step."""

    @abc.abstractmethod
    def correct_once(self, system: System, step: Array, innovation: Array) -> Array:
        """L ν at one step, for columns ν."""

    @abc.abstractmethod
    def weigh(self, system: System, costates: States) -> Readings:
        """Lᵀ λ at every step."""


def measure(seen: tuple[int, ...], states: Array) -> Array:
    """C x, for columns x."""
    return states[..., _index(seen), :]


def embed(seen: tuple[int, ...], readings: Array, size: int) -> Array:
    """Cᵀ y, for columns y."""
    zero = jnp.zeros((*readings.shape[:-2], size, readings.shape[-1]))
    if isinstance(_index(seen), slice):
        return jnp.concatenate([readings, zero[..., len(seen) :, :]], axis=-2)
    return zero.at[..., _index(seen), :].set(readings)


def _index(seen: tuple[int, ...]) -> slice | np.ndarray:
    """A slice fuses with its neighbours under XLA."""
    return slice(len(seen)) if seen == tuple(range(len(seen))) else np.array(seen)
