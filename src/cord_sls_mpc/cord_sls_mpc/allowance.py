"""What the tubes add to the linear responses, to cover the simulator's nonlinearity."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from cord_sls_mpc.dynamics import Nominal
from cord_sls_mpc.model import Model
from cord_sls_mpc.sls.noise import Noise
import os
P = lambda k, d: float(os.environ.get(k, d))

INFLATION = P("INF", 1.2)


def allowance(model: Model, nominal: Nominal, noise: Noise) -> Float[Array, "N points"]:
    count = model.simulator.body.node_count
    steps = jnp.arange(model.horizon)
    radius = 4 * model.simulator.tolerance + P("AL", 0.25) * (model.process_radius * steps + (model.observed is not None) * model.measurement_radius)
    return radius[:, None] * (jnp.arange(nominal.points.shape[1]) < count)
