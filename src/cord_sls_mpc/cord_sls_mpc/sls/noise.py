"""Bounded errors. Each is a sum of channels G v, with an independent ‖v‖₂ ≤ 1 for each step."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from cord_sls_mpc.kernels.dense import product, transposed_product

Channel = Float[Array, "steps size"] | Float[Array, "steps size width"]
"""G at each step: its diagonal, or the whole matrix."""
VARIANCE_FLOOR = 1e-14
"""Added to F Fᵀ, so that exact measurements need no special case."""


class Noise(NamedTuple):
    """Ξ, E and F of the paper. The same shape holds each channel's v, or responses to them."""

    initial: tuple[Array, ...]
    """One step each."""
    process: tuple[Array, ...]
    measurement: tuple[Array, ...]


def as_matrix(channel: Channel) -> Float[Array, "steps size width"]:
    return channel[..., None] * jnp.eye(channel.shape[1]) if channel.ndim == 2 else channel


def scale(channel: Channel, columns: Array) -> Array:
    """G v."""
    return channel[..., None] * columns if channel.ndim == 2 else product(channel, columns)


def scale_rows(channel: Channel, columns: Array) -> Array:
    """Gᵀ c."""
    return scale(channel, columns) if channel.ndim == 2 else transposed_product(channel, columns)


def row_norms(channel: Channel) -> Float[Array, "steps size"]:
    """The most that G v moves each coordinate."""
    return jnp.abs(channel) if channel.ndim == 2 else jnp.linalg.norm(channel, axis=2)


def realise(channels: tuple[Channel, ...], draws: tuple[Array, ...]) -> Array:
    """Σ G v."""
    terms = [scale(channel, draw) for channel, draw in zip(channels, draws, strict=True)]
    return sum(terms[1:], terms[0])


def gram(channels: tuple[Channel, ...]) -> Array:
    """Σ G Gᵀ."""
    terms = [as_matrix(g**2) for g in channels if g.ndim == 2]
    if full := [g for g in channels if g.ndim == 3]:
        columns = jnp.concatenate(full, axis=2).mT
        terms.append(transposed_product(columns, columns))
    return sum(terms[1:], terms[0])
