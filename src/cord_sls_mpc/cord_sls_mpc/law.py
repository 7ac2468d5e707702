"""Executes a plan's feedback law, for the fallback and for verification."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cord_sls_mpc.model import Model
from cord_sls_mpc.planner import Plan
from cord_sls_mpc.sls.closed_loop import LawState


@jax.jit
def follow(
    model: Model, plan: Plan, law: LawState, applied: Array, observed: Array
) -> tuple[LawState, Array]:
    """The law's next state and velocity, given the velocity applied and what was observed after.

    `observed` is the present nodes and grippers, or the measured nodes of the step before.
    """
    nominal, observer = plan.nominal, plan.loop.observer
    if observer is None:
        expected = nominal.points[law.step + 1].ravel()
    else:
        expected = observer.output @ nominal.points[law.step].ravel()
    deviation = (applied - nominal.velocities[law.step]).ravel()
    law = plan.loop.advance_law(law, deviation, observed.ravel() - expected)
    velocity = nominal.velocities[law.step] + law.inputs[law.step].reshape(applied.shape)
    return law, jnp.clip(velocity, -model.speed, model.speed)
