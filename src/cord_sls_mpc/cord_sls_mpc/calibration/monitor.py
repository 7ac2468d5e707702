"""Watches whether calibrated bounds still hold, by scoring the run as calibration scored its data.

The model predicts open loop from a measurement, under the motion that the grippers really made,
until the horizon ends or a measurement leaves the tube. Then a new window begins. A share δ of
windows may miss, so a miss is forgiven after one clean window, unless a CUSUM test finds that
misses have become more frequent than that.
"""

import math

import jax
import numpy as np

from cord_sim import Dynamics, Simulator
from cord_sls_mpc.calibration import rollout
from cord_sls_mpc.calibration.bounds import Bounds
from cord_sls_mpc.calibration.script import Script
from cord_sls_mpc.calibration.spread import features, spread
from cord_sls_mpc.latency import MAX_AGE
from cord_sls_mpc.task import Floats

ALARM = math.log(50.0)
"""The log-likelihood ratio at which misses count as too frequent."""

_begin = jax.jit(rollout.begin)
_advance = jax.jit(rollout.advance, static_argnums=4)


class MissTest:
    """CUSUM of windows that miss with probability `risk` against halfway from there to always."""

    def __init__(self, risk: float, forgiven_after: int = 1) -> None:
        self._on_miss, self._on_pass = math.log((1 + risk) / 2 / risk), math.log(0.5)
        self._forgiven_after = self._clean = forgiven_after
        self._evidence = 0.0
        self.windows = self.misses = 0

    def add(self, missed: bool) -> None:
        self.windows, self.misses = self.windows + 1, self.misses + missed
        self._clean = 0 if missed else self._clean + 1
        change = self._on_miss if missed else self._on_pass
        self._evidence = min(max(self._evidence + change, 0.0), 2 * ALARM)

    @property
    def holds(self) -> bool:
        return self._clean >= self._forgiven_after and self._evidence < ALARM


class Monitor:
    def __init__(self, simulator: Simulator, bounds: Bounds, steps: int) -> None:
        """`steps` is how many of the simulator's steps the bounds cover."""
        self._dynamics = Dynamics(simulator, inertial=False)
        self._bounds, self._time_step = bounds, float(simulator.time_step)
        self._steps = 1 if bounds.weights is None else steps
        per_horizon = steps // self._steps
        self.test = MissTest(bounds.delta / per_horizon, per_horizon)
        self._moves: list[tuple[Floats, np.ndarray]] = []
        """The grippers, and what they held on the way there, from the last predicted step on."""
        self._path: list[Floats] = []
        self._progress: rollout.Progress

    def observe(self, nodes: Floats, age: int, grippers: Floats, holding: np.ndarray) -> None:
        """Once every step, with the present grippers and with nodes that are `age` steps old."""
        self._moves.append((grippers, holding))
        if len(self._moves) > MAX_AGE + self._steps:
            self._moves, self._path = self._moves[-MAX_AGE:], []
        ahead = len(self._moves) - 1 - age
        if ahead < bool(self._path) or not np.isfinite(nodes).all():
            return
        passed, self._moves = self._moves[1 : ahead + 1], self._moves[ahead:]
        if self._path and len(self._path) + ahead <= self._steps + 1:
            for anchors, held in passed:
                self._progress = _advance(self._dynamics, self._progress, anchors, held, True)[0]
                self._path.append(np.asarray(self._progress.motion.state.nodes))
            missed = not self._score(nodes) <= self._bounds.radius
            if not missed and len(self._path) <= self._steps:
                return
            self.test.add(missed)
        elif len(self._path) > 1:  # the last measurement within the horizon was inside
            self.test.add(False)
        self._start(nodes)

    def compile(self, nodes: Floats, grippers: Floats) -> None:
        self._moves = [(grippers, np.zeros(len(grippers), bool))]
        self._start(nodes)
        for _ in range(2):  # a result's types can differ from those of a start
            self._progress = _advance(self._dynamics, self._progress, *self._moves[0], True)[0]
        self._moves, self._path = [], []

    def _start(self, nodes: Floats) -> None:
        grippers, holding = self._moves[0]
        script = Script(nodes, 0 * nodes, grippers[None], holding[None], None)
        self._progress, self._path = _begin(self._dynamics, script), [nodes]

    def _score(self, nodes: Floats) -> float:
        path, weights = np.array(self._path), self._bounds.weights
        if weights is None:
            return float(np.linalg.norm(nodes - path[-1]))
        basis = features(self._time_step * np.arange(len(path)), path)[:, -1:]
        return float(np.max(np.abs(nodes - path[-1]) / spread(weights, basis)))
