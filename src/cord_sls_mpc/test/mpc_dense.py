"""Plain dense versions of what the controller computes, and an interface to Clarabel."""

import clarabel
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.sparse

from cord_sls_mpc.sls.feedback import Prices
from cord_sls_mpc.sls.noise import Noise
from cord_sls_mpc.sls.system import DenseStage


def random_system(seed, kind, horizon=5, size=3, inputs=2):
    rng = np.random.default_rng(seed)
    a = np.eye(size) + 0.3 * rng.standard_normal((horizon, size, size))
    b = rng.standard_normal((horizon, size, inputs))
    return kind(DenseStage(jnp.asarray(a), jnp.asarray(b)), size, inputs)


def random_noise(seed, horizon, size, outputs):
    """Full matrices that differ at every step."""
    rng = np.random.default_rng(seed + 1000)
    shapes = ((1, size, size), (horizon, size, size), (horizon, outputs, outputs))
    return Noise(*((jnp.asarray(0.1 * rng.standard_normal(shape)),) for shape in shapes))


def every_coordinate(horizon, size):
    return jnp.eye(horizon * size).reshape(horizon, size, -1)


def quadratic_prices(horizon, size, inputs):
    rows, shape = horizon * size, (horizon, inputs)
    return Prices(
        jnp.ones(rows), jnp.zeros(rows), jnp.ones(shape), jnp.zeros(shape), jnp.ones(shape, bool)
    )


def stacked(a, b, output):
    """I − ZA, ZB and ZC for the states 0 to N, inputs 0 to N−1 and measurements 1 to N."""
    horizon, size, _ = b.shape
    shift_a = np.pad(scipy.linalg.block_diag(*a), ((size, 0), (0, size)))
    shift_b = np.pad(scipy.linalg.block_diag(*b), ((size, 0), (0, 0)))
    shift_c = np.pad(np.kron(np.eye(horizon), output), ((0, 0), (0, size)))
    return np.eye((horizon + 1) * size) - shift_a, shift_b, shift_c


def propagate_responses(a, b, feedback):
    """Φˣ[k, j] of state feedback, by multiplying the matrices out."""
    horizon, size, inputs = b.shape
    gains = np.asarray(feedback).reshape(horizon, size, horizon, inputs)
    responses = np.zeros((horizon, horizon, size, size))
    for j in range(horizon):
        responses[j, j] = np.eye(size)
        for k in range(j + 1, horizon):
            responses[k, j] = a[k] @ responses[k - 1, j] + b[k] @ gains[j, :, k].T
    return responses


def minimise(hessian, gradient, matrix, offset, cones):
    """min ½ xᵀ H x + gᵀ x with offset + matrix x in the cones."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    sparse = scipy.sparse.csc_matrix
    solver = clarabel.DefaultSolver(
        sparse(np.triu(hessian)), gradient, sparse(-matrix), offset, cones, settings
    )
    solution = solver.solve()
    assert str(solution.status) == "Solved"
    return np.array(solution.x), solution.obj_val, np.array(solution.z)


def affine(function, size):
    """The matrix and offset of an affine function."""
    offset = function(np.zeros(size))
    return np.stack([function(unit) - offset for unit in np.eye(size)], axis=1), offset
