"""x_{k+1} = A_k x_k + B_k u_k + d_k, swept forwards or backwards over a whole horizon."""

import abc
from typing import NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cord_sls_mpc.kernels.dense import product, transposed_product
from cord_sls_mpc.sls.scans import affine_scan

States = Float[Array, "N n columns"]
Inputs = Float[Array, "N m columns"]


class Stage(Protocol):
    """A_k and B_k as operators on columns."""

    def push(self, state: Array, inputs: Array) -> Array:
        """A x + B u."""

    def pull(self, costate: Array) -> tuple[Array, Array]:
        """Aᵀ λ and Bᵀ λ."""

    def damped(self, kept: Array) -> "Stage":
        """With A diag(`kept`) for A."""


class DenseStage(NamedTuple):
    a: Float[Array, "n n"]
    b: Float[Array, "n m"]

    def push(self, state: Array, inputs: Array) -> Array:
        return product(self.a, state) + self.b @ inputs

    def pull(self, costate: Array) -> tuple[Array, Array]:
        return transposed_product(self.a, costate), self.b.mT @ costate

    def damped(self, kept: Array) -> "DenseStage":
        return self._replace(a=self.a * kept)


class Sensitivity(NamedTuple):
    """Of some rows Σ_k c_k·x_k, one in each column, without feedback."""

    to_start: Float[Array, "n columns"]
    to_states: States
    to_inputs: Inputs


class System(eqx.Module):
    stages: Stage
    """With a leading axis of time on every array."""
    size: int = eqx.field(static=True)
    input_size: int = eqx.field(static=True)

    @abc.abstractmethod
    def propagate(self, start: Array, inputs: Inputs, noise: States | None = None) -> States: ...

    @abc.abstractmethod
    def pull_back(self, rows: States) -> Sensitivity: ...

    def stage(self, step: Array | int) -> Stage:
        return jax.tree.map(lambda leaf: leaf[step], self.stages)

    def dense(self) -> DenseStage:
        if isinstance(self.stages, DenseStage):
            return self.stages
        a, b = jax.vmap(lambda stage: stage.pull(jnp.eye(self.size)))(self.stages)
        return DenseStage(a.mT, b.mT)


class Sequential(System):
    """One stage after another, which is fastest on a CPU and never forms A."""

    def propagate(self, start: Array, inputs: Inputs, noise: States | None = None) -> States:
        def advance(state: Array, now: tuple[Stage, Array, Array | None]) -> tuple[Array, Array]:
            stage, control, kick = now
            state = stage.push(state, control)
            state = state if kick is None else state + kick
            return state, state

        return jax.lax.scan(advance, start, (self.stages, inputs, noise))[1]

    def pull_back(self, rows: States) -> Sensitivity:
        def retreat(later: Array, now: tuple[Stage, Array]) -> tuple[Array, tuple[Array, Array]]:
            costate = later + now[1]
            earlier, to_input = now[0].pull(costate)
            return earlier, (costate, to_input)

        start, rest = jax.lax.scan(
            retreat, jnp.zeros_like(rows[0]), (self.stages, rows), reverse=True
        )
        return Sensitivity(start, *rest)


class Parallel(System):
    """Associative scans over dense matrices: depth log N, for accelerators."""

    def propagate(self, start: Array, inputs: Inputs, noise: States | None = None) -> States:
        a, b = self.dense()
        forcing = b @ inputs if noise is None else b @ inputs + noise
        return affine_scan(a, forcing.at[0].add(a[0] @ start))

    def pull_back(self, rows: States) -> Sensitivity:
        a, b = self.dense()
        costates = affine_scan(jnp.roll(a.mT, -1, axis=0), rows, reverse=True)
        return Sensitivity(a[0].T @ costates[0], costates, b.mT @ costates)
