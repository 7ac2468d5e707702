"""Bounded errors. Each is a sum of channels G v, with an independent ‖v‖₂ ≤ 1 for each step."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from cord_sls_mpc.kernels.dense import product

Channel = Float[Array, "steps size"] | Float[Array, "steps size width"]
"""G at each step: its diagonal, or the whole matrix."""


class Noise(NamedTuple):
    """Ξ, E and F of the paper. The same shape holds each channel's v, or responses to them."""

    initial: tuple[Array, ...]
    """One step each."""
    process: tuple[Array, ...]
    measurement: tuple[Array, ...]


def scale(channel: Channel, columns: Array) -> Array:
    """G v."""
    return channel[..., None] * columns if channel.ndim == 2 else product(channel, columns)


def scale_rows(channel: Channel, columns: Array) -> Array:
    """Gᵀ c."""
    return scale(channel if channel.ndim == 2 else channel.mT, columns)


def row_norms(channel: Channel) -> Float[Array, "steps size"]:
    """The most that G v moves each coordinate."""
    return jnp.abs(channel) if channel.ndim == 2 else jnp.linalg.norm(channel, axis=2)


def realise(channels: tuple[Channel, ...], draws: tuple[Array, ...]) -> Array:
    """Σ G v."""
    terms = [scale(channel, draw) for channel, draw in zip(channels, draws, strict=True)]
    return sum(terms[1:], terms[0])


def gram(channels: tuple[Channel, ...]) -> Array:
    """Σ G Gᵀ."""
    terms = [
        g[..., None] ** 2 * jnp.eye(g.shape[1]) if g.ndim == 2 else product(g, g.mT)
        for g in channels
    ]
    return sum(terms[1:], terms[0])
