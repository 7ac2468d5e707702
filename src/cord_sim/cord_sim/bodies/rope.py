"""A rope: equal segments that stretch, joined by nodes that bend."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from cord_sim import checks
from cord_sim.arrays import Nodes, Scalar, norm, outer, unit
from cord_sim.bodies.body import Body, Corners, Elements, Strains
from cord_sim.bodies.topology import Topology
from cord_sim.points import Points


class Rope(Body):
    """A round rope, straight at rest.

    `bending_stiffness` is EI in N·m². Left out, it is that of a solid rod; a braided rope's is
    far lower.
    """

    length: Array
    diameter: Array
    youngs_modulus: Array
    density: Array
    bending_stiffness: Array | None
    topology: Topology = eqx.field(static=True)

    def __init__(
        self,
        segments: int,
        length: ArrayLike,
        diameter: ArrayLike,
        youngs_modulus: ArrayLike,
        density: ArrayLike,
        bending_stiffness: ArrayLike | None = None,
    ) -> None:
        segments = checks.count("segments", segments, 2)
        self.length = checks.positive("length", length)
        self.diameter = checks.positive("diameter", diameter)
        self.youngs_modulus = checks.positive("youngs_modulus", youngs_modulus)
        self.density = checks.positive("density", density)
        self.bending_stiffness = (
            None
            if bending_stiffness is None
            else checks.not_negative("bending_stiffness", bending_stiffness)
        )
        first = np.arange(segments)[:, None]
        self.topology = Topology(first + np.arange(2), first[:-1] + np.arange(3))

    @property
    def half_thickness(self) -> Scalar:
        return self.diameter / 2

    def rest_shape(self) -> Nodes:
        return self.length * np.outer(np.linspace(0, 1, self.node_count), [1, 0, 0])

    def elements(self) -> Elements:
        segments = len(self.cells)
        spacing, area = self.length / segments, jnp.pi * self.diameter**2 / 4
        rigidity = self.bending_stiffness
        if rigidity is None:
            rigidity = self.youngs_modulus * area * self.diameter**2 / 16
        second_difference = jnp.asarray(np.tile([1.0, -2.0, 1.0], (segments - 1, 1)))
        return Elements(
            masses=self.density * area * spacing * np.r_[0.5, np.ones(segments - 1), 0.5],
            stiffness=jnp.full((segments, 1), self.youngs_modulus * area * spacing),
            gradients=jnp.asarray(np.tile([[-1.0], [1.0]], (segments, 1, 1))) / spacing,
            curvature=Points(jnp.asarray(self.topology.stencils), second_difference),
            bending=jnp.full(segments - 1, rigidity / spacing**3),
        )

    @staticmethod
    def strain(gradients: Array, corners: Corners) -> tuple[Strains, Array]:
        tangent = (corners[:, 1] - corners[:, 0]) * gradients[:, 1]
        return norm(tangent)[:, None] - 1, (gradients * unit(tangent)[:, None])[:, None]

    @staticmethod
    def geometric_stiffness(gradients: Array, corners: Corners, stress: Strains) -> Array:
        tangent = (corners[:, 1] - corners[:, 0]) * gradients[:, 1]
        sideways = jnp.eye(3) - outer(unit(tangent), unit(tangent))
        coupling = outer(gradients[..., 0], gradients[..., 0] * stress / norm(tangent)[:, None])
        return coupling[:, :, None, :, None] * sideways[:, None, :, None, :]

    @staticmethod
    def tension(stress: Strains) -> Strains:
        return jnp.maximum(stress, 0.0)
