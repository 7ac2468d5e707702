"""The SLS controller on a fitted model, with calibrated tubes and a monitor on them."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from cord_sim import State
from cord_sim.arrays import real
from cord_sls_mpc.calibration.bounds import Bounds
from cord_sls_mpc.calibration.fitted import FittedModel
from cord_sls_mpc.calibration.monitor import Monitor
from cord_sls_mpc.calibration.spread import features, spread
from cord_sls_mpc.controller import Controller, Decision, Measurement
from cord_sls_mpc.files.errors import InputError
from cord_sls_mpc.planner import Plan
from cord_sls_mpc.record import Status
from cord_sls_mpc.task import Task

MIN_HORIZON = 3


class CalibratedMargin(eqx.Module):
    """The calibrated box about each planned node, as three ellipsoids that are line segments.

    The prediction that was calibrated begins at the `measured` nodes, `age` steps before the plan.
    """

    weights: Array
    radius: Array
    measurement_error: Array
    time_step: Array
    measured: Array
    age: Array

    def __call__(self, nodes: Array) -> Array:
        times = self.time_step * jnp.r_[0.0, self.age + jnp.arange(len(nodes))]
        basis = features(times, jnp.concatenate([self.measured[None], nodes]), jnp)[:, 1:]
        widths = self.radius * spread(self.weights, basis) + self.measurement_error
        return widths * np.eye(3)[:, None, None]


class CalibratedController(Controller):
    """Plans `task` with `model`. `bounds` replace the task's process error.

    The horizon is cut so that a plan from a measurement up to `max_age` steps old ends within the
    calibrated one. Other `options` are those of `Controller`.
    """

    def __init__(
        self,
        task: Task,
        model: FittedModel,
        bounds: Bounds | None = None,
        *,
        max_age: int = 1,
        **options: Any,
    ) -> None:
        planned = model.applied_to(task)
        self.bounds = bounds
        self.monitor: Monitor | None = None
        if bounds is not None:
            self._covered = _covered_steps(task, model, bounds, max_age)
            planned = _within(planned, bounds, self._covered - max_age)
        super().__init__(planned, **options)
        if bounds is not None and bounds.weights is not None:
            numbers = (bounds.weights, bounds.radius, bounds.measurement_error)
            start = (task.simulator.time_step, task.start, 0.0)
            margin = CalibratedMargin(*map(real, numbers + start))
            self.model = dataclasses.replace(self.model, margin=margin)

    def reset(self, observation: State | Measurement) -> None:
        self._check(observation)
        if self.bounds is not None:
            self.monitor = Monitor(self.model.simulator, self.bounds, self._covered)
            self.monitor.compile(self.task.start, self.task.grippers)
            self._start_margin(observation, 1)
        super().reset(observation)

    def step(
        self, observation: State | Measurement, *, age: int = 1, error: ArrayLike | None = None
    ) -> Decision:
        if self.monitor is not None:
            self._check(observation)
            self._start_margin(observation, age)
            holding = observation.grasp if isinstance(observation, State) else observation
            nodes, grippers = (
                np.array(observation.nodes, float),
                np.array(observation.grippers, float),
            )
            self.monitor.observe(nodes, self._age, grippers, np.array(holding.holding, bool))
        return super().step(observation, age=age, error=error)

    def _decide(self, plan: Plan, status: Status, observation: State | Measurement) -> Decision:
        if self.monitor is not None and status == Status.CERTIFIED:
            is_covered = self._age + self.model.horizon <= self._covered
            status = status if is_covered and self.monitor.test.holds else Status.UNMODELLED
        return super()._decide(plan, status, observation)

    def _start_margin(self, observation: State | Measurement, age: int) -> None:
        self._age = 0 if isinstance(observation, State) else max(int(age), 1)
        nodes = np.asarray(observation.nodes, float)
        if isinstance(margin := self.model.margin, CalibratedMargin) and np.isfinite(nodes).all():
            measured, steps = jax.device_put((nodes, np.float64(self._age)))
            margin = dataclasses.replace(margin, measured=measured, age=steps)
            self.model = dataclasses.replace(self.model, margin=margin)


def _covered_steps(task: Task, model: FittedModel, bounds: Bounds, max_age: int) -> int:
    model.check_fingerprint(bounds.model, bounds.name)
    if reason := model.mismatch(task):
        cause = f"they would not hold for the plans: {reason}; fit with --task and calibrate again"
        raise InputError(bounds.name, None, cause)
    if task.uncertainty.hidden:
        cause = "calibration cannot bound the nodes that the task hides from the camera"
        raise InputError(bounds.name, None, cause)
    time_step = float(task.simulator.time_step)
    bounds.check_period(time_step, "the task")
    steps = int(bounds.horizon * bounds.period / time_step + 0.01)
    if steps < MIN_HORIZON + max_age:
        frames = np.ceil((task.horizon + max_age) * time_step / bounds.period - 0.01)
        cause = f"they cover {steps} steps, too few to plan; calibrate with --horizon {frames:.0f}"
        raise InputError(bounds.name, None, cause)
    return steps


def _within(task: Task, bounds: Bounds, horizon: int) -> Task:
    """The paper's ball is a process error. Its ρ is the measurement error that tubes allow for."""
    uncertainty = dataclasses.replace(task.uncertainty, process=0.0)
    if bounds.weights is None:
        measurement = max(uncertainty.measurement, bounds.measurement_error)
        uncertainty = dataclasses.replace(
            uncertainty, process=bounds.radius, measurement=measurement
        )
    task = dataclasses.replace(task, uncertainty=uncertainty)
    return task.with_settings(horizon=min(task.horizon, horizon))
