"""One step of an iterated Kalman filter on node positions x, with a prior N(m, P):

    minimise  (x − m)ᵀ P⁻¹ (x − m) + Σ (d · (b x − y))² / σ²

Each term asks the material point b x, a blend of nodes, to be level with y along a direction d.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from cord_perception.arrays import Flags, Floats, Indices, norm, unit


class Terms(NamedTuple):
    blends: Floats
    targets: Floats
    directions: Floats | None
    """None stands for all three axes."""
    sigma: Floats | float

    def residuals(self, nodes: Floats) -> Floats:
        offsets = self.blends @ nodes - self.targets
        return norm(offsets) if self.directions is None else (offsets * self.directions).sum(-1)

    def robust(self, nodes: Floats, scale: Floats | float) -> "Terms":
        """With Cauchy's weights, which halve a term that is out by `scale`."""
        return self._replace(sigma=self.sigma * np.hypot(1, self.residuals(nodes) / scale))


class Fit:
    def __init__(self, mean: Floats, covariance: Floats) -> None:
        self._prior = _inverse(cho_factor(covariance, check_finite=False)[0])
        self._pull = self._prior @ mean.ravel()

    def solve(self, terms: Sequence[Terms]) -> Floats:
        hessian, pull = self._prior.copy(), self._pull.copy()
        for blends, targets, directions, sigma in terms:
            weights = np.broadcast_to(1 / sigma, len(blends))[:, None]
            weighted, goals = blends * weights, targets * weights
            if directions is None:
                block = weighted.T @ weighted
                for axis in range(3):
                    hessian[axis::3, axis::3] += block
                pull += (weighted.T @ goals).ravel()
            else:
                rows = (weighted[:, :, None] * directions[:, None]).reshape(-1, len(pull))
                hessian += rows.T @ rows
                pull += (goals * directions).sum(-1) @ rows
        self._factor = cho_factor(hessian, check_finite=False)
        return cho_solve(self._factor, pull, check_finite=False).reshape(-1, 3)

    def covariance(self) -> Floats:
        """Of the last solution."""
        return _inverse(self._factor[0])


def blend(count: int, nodes: Indices, weights: Floats) -> Floats:
    """Rows over `count` nodes, from the few distinct nodes of each row and their weights."""
    rows = np.zeros((len(nodes), count))
    np.put_along_axis(rows, nodes, weights, axis=1)
    return rows


def springs(differences: Floats, lengths: Floats, nodes: Floats, strain: float) -> Terms:
    """Edges keep their lengths to within `strain`."""
    along = unit(differences @ nodes)
    return Terms(differences, lengths[:, None] * along, along, strain * lengths)


def resting(nodes: Floats, which: Flags, height: float, sigma: float) -> Terms:
    """The table only pushes, so it lets go of a node that is found above it."""
    up = np.tile([0.0, 0.0, 1.0], (int(which.sum()), 1))
    above = np.maximum(nodes[which, 2] - height, 0.0) / sigma
    return Terms(np.eye(len(nodes))[which], height * up, up, sigma * (1 + above**2))


def smooth_motion(rest: Floats, reach: float, rough: float) -> Floats:
    """The correlation of the nodes' moves: Matérn's over `reach`, and a share of their own."""
    apart = np.sqrt(3) * norm(rest[:, None] - rest) / reach
    return np.kron((1 + apart) * np.exp(-apart) + rough**2 * np.eye(len(rest)), np.eye(3))


def variances(covariance: Floats) -> Floats:
    """Each node's expected squared error."""
    return np.diagonal(covariance).reshape(-1, 3).sum(1)


def _inverse(factor: Floats) -> Floats:
    upper = np.triu(lapack.dpotri(factor)[0])
    return upper + np.triu(upper, 1).T
