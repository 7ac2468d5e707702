"""The SLS controller: estimates, plans, and falls back on its last certified law."""

import dataclasses
import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike

from cord_sim import Command, State
from cord_sls_mpc import planner
from cord_sls_mpc.belief import Belief, estimate, exact_belief, first_belief
from cord_sls_mpc.constraints import StateFunction, task_constraints
from cord_sls_mpc.execution import follow
from cord_sls_mpc.latency import History
from cord_sls_mpc.model import ErrorBound, build_model
from cord_sls_mpc.navigation import Navigator
from cord_sls_mpc.planner import Plan
from cord_sls_mpc.record import Action, Status
from cord_sls_mpc.safety_filter import filtered
from cord_sls_mpc.sls.closed_loop import LawState
from cord_sls_mpc.task import Floats, Task

Feedback = Literal["state", "output"]


class Measurement(NamedTuple):
    """What an output-feedback controller sees."""

    nodes: ArrayLike
    """(n, 3), by default one step old. Hidden nodes are ignored and may be NaN."""
    grippers: ArrayLike
    """(g, 3), exact and present."""
    holding: ArrayLike


@dataclass(frozen=True, eq=False)
class Decision:
    command: Command
    status: Status
    action: Action
    plan: Plan
    """The plan that the command belongs to."""
    age: int = 0
    """How many steps ago that plan was made."""

    @property
    def certified(self) -> bool:
        return self.status == Status.CERTIFIED

    def tubes(self) -> tuple[Floats, Floats]:
        """The planned nodes from now on, (N+1, n, 3), and the half-widths about them.

        They are infinite past the end of a plan that was made earlier.
        """
        return self._tubes

    @functools.cached_property
    def _tubes(self) -> tuple[Floats, Floats]:
        widths = np.asarray(planner.node_tubes(self.plan))
        nodes = np.asarray(self.plan.nominal.points)[:, : widths.shape[1]]
        padding = ((0, self.age), (0, 0), (0, 0))
        return (
            np.pad(nodes[self.age :], padding, mode="edge"),
            np.pad(widths[self.age :], padding, constant_values=np.inf),
        )


class Controller:
    """Robust MPC of `task`. Call `reset` once, then `step` every period.

    `costs` and `constraints` are JAX functions of the nodes and the grippers: costs are in metres
    and are added at every step, and a constraint's values must not be negative. `process` and
    `measurement` replace the task's error balls with matrices that may depend on the nodes.
    With a `policy` it is a safety filter: it changes the policy's commands as little as it must.
    """

    def __init__(
        self,
        task: Task,
        *,
        feedback: Feedback | None = None,
        costs: Sequence[StateFunction] = (),
        constraints: Sequence[StateFunction] = (),
        process: ErrorBound | None = None,
        measurement: ErrorBound | None = None,
        policy: Callable[[State], Command] | None = None,
    ) -> None:
        if feedback is None:
            is_noisy = task.uncertainty.measurement > 0 or task.uncertainty.hidden or measurement
            feedback = "output" if is_noisy else "state"
        if feedback not in ("state", "output"):
            raise ValueError(f"feedback must be 'state' or 'output', not {feedback!r}")
        self.task, self.feedback, self.policy = task, feedback, policy
        self.model = build_model(
            task, feedback == "output", costs, constraints, process, measurement
        )
        self._constraints = tuple(constraints)
        self._memory: planner.Memory | None = None
        if self.model.observed is not None:
            self._expect(np.full(3 * len(self.model.observed), float(task.uncertainty.measurement)))

    def reset(self, observation: State | Measurement) -> None:
        """Choose a route from the first observation, and compile. This takes seconds."""
        self._check(observation)
        start = self.task.initial_state()
        self._command = _command(np.zeros_like(start.grippers), start.grasp.holding)
        self._fallback: tuple[Plan, LawState | None] | None = None
        self._stepped = False
        self._memory = planner.blank_memory(self.model, start)
        if self.feedback == "output":
            self._history = History(self.model)
            self._catch_up(observation, 1, None)
            self._belief = first_belief(self.model, start)
            self._history.compile(start)
        belief, _ = self._believe(observation)
        self._state = belief.state
        if self.policy is None:
            self._navigator = Navigator(self.model, self.task, belief.state)
        plan, _ = self._plan(belief, self._memory)
        self._follow(plan, None, observation)

    def step(
        self, observation: State | Measurement, *, age: int = 1, error: ArrayLike | None = None
    ) -> Decision:
        """A measurement's nodes are `age` steps old, and `error` replaces the task's bound on them.

        It is the radius of a ball about the stacked nodes, or a radius r for each node, with
        Σ ‖e‖² / r² ≤ 1.
        """
        if self._memory is None:
            raise RuntimeError("call reset with the first observation before step")
        began, deadline = time.perf_counter(), self.task.settings.deadline
        self._check(observation)
        observation = self._catch_up(observation, age, error)
        belief, known = self._believe(observation)
        plan, self._memory = self._plan(belief, self._memory)
        status = Status(int(plan.status)) if known else Status.UNCONVERGED
        if deadline is not None and time.perf_counter() - began > deadline:
            status = Status.LATE
        decision = self._decide(plan, status, observation)
        self._belief = belief._replace(slip=plan.belief.slip)
        if self.feedback == "output":
            self._history.add(self._belief, age)
        self._command, self._stepped, self._state = decision.command, True, belief.state
        return decision

    def interrupt(self) -> None:
        """Say that the last command was not applied, or a period went by with no step.

        The last certified law counted on both, so it is no longer one to fall back on.
        """
        self._fallback = None

    @property
    def evaluations(self) -> int:
        """The simulator steps that planning has taken since `reset`, the route's included."""
        if self._memory is None:
            return 0
        route = int(self._navigator.route.evaluations) if self.policy is None else 0
        return route + self.model.horizon * int(self._memory.attempts)

    def retarget(self, task: Task, *, wait: bool = True) -> None:
        """Take on the goal, keep-out zones and solids of `task`, between two steps.

        Constraints change at once. A new route takes seconds: without `wait` it is found in a
        thread, and steps hold the object where it is until then.
        """
        old = self.task
        before, after = (
            jax.tree.map(np.shape, (each.goal, each.keep_out, each.simulator.solids))
            for each in (old, task)
        )
        if jax.tree.flatten(before) != jax.tree.flatten(after):
            raise ValueError("the new task must have as many nodes, and the same kinds of shapes")
        solids = task.simulator.solids
        self.task = dataclasses.replace(
            old,
            goal=task.goal,
            keep_out=task.keep_out,
            simulator=dataclasses.replace(old.simulator, solids=solids),
        )
        self.model = dataclasses.replace(
            self.model,
            simulator=dataclasses.replace(self.model.simulator, solids=solids),
            constraints=task_constraints(self.task, self._constraints),
        )
        # It was certified for the old scene.
        self._fallback = None
        if self._memory is not None and self.policy is None:
            self._navigator.redirect(self.model, self.task, self._state, wait)

    def _plan(self, belief: Belief, memory: planner.Memory) -> tuple[Plan, planner.Memory]:
        if self.policy is not None:
            return filtered(self.model, self.policy(belief.state), belief, memory)
        if self._navigator.arrived(self.model, belief.state):
            memory = memory._replace(progress=jax.device_put(np.zeros(())))
        return planner.update(self.model, self._navigator.route, belief, memory)

    def _decide(self, plan: Plan, status: Status, observation: State | Measurement) -> Decision:
        planned = _command(np.asarray(plan.nominal.velocities)[0], plan.close)
        if status in (Status.CERTIFIED, Status.UNMODELLED):
            self._fallback = (plan, None) if status == Status.CERTIFIED else None
            return Decision(planned, status, Action.PLAN, plan)
        if self._fallback is not None:
            old = self._fallback[0]
            law, velocity = self._follow(*self._fallback, observation)
            if int(law.step) < self.model.horizon and np.isfinite(velocity).all():
                self._fallback = (old, law)
                command = _command(velocity, old.close)
                return Decision(command, status, Action.FALLBACK, old, int(law.step))
            self._fallback = None
        if status == Status.INFEASIBLE:
            return Decision(planned, status, Action.LEAST_VIOLATING, plan)
        stop = _command(np.zeros_like(planned.velocity), self._command.close)
        return Decision(stop, status, Action.STOP, plan)

    def _follow(
        self, plan: Plan, law: LawState | None, observation: State | Measurement
    ) -> tuple[LawState, Array]:
        if isinstance(observation, Measurement):
            observed = np.asarray(observation.nodes)[np.array(self.model.observed)]
        else:
            observed = np.concatenate([observation.nodes, observation.grippers])
        law = plan.loop.start_law() if law is None else law
        return follow(self.model, plan, law, self._command.velocity, observed)

    def _check(self, observation: State | Measurement) -> None:
        expected = Measurement if self.feedback == "output" else State
        if not isinstance(observation, expected):
            raise TypeError(
                f"{self.feedback} feedback takes a {expected.__name__}, "
                f"not a {type(observation).__name__}"
            )
        for name in ("nodes", "grippers"):
            shape = (self.task.start if name == "nodes" else self.task.grippers).shape
            if (given := np.shape(getattr(observation, name))) != shape:
                raise ValueError(f"{name} must have shape {shape}, not {given}")

    def _catch_up(
        self, observation: State | Measurement, age: int, error: ArrayLike | None
    ) -> State | Measurement:
        """The observation as if it were one step old. The model takes on its error bound."""
        if isinstance(observation, State) or self.model.measurement is not None:
            if age != 1 or error is not None:
                raise ValueError("age and error need output feedback with no measurement function")
            return observation
        if not (isinstance(age, int | np.integer) and age >= 1):
            raise ValueError(f"age must be a whole number of steps, 1 or more, not {age!r}")
        nodes, seen = np.array(observation.nodes, float), np.array(self.model.observed)
        error = self.task.uncertainty.measurement if error is None else error
        nodes[seen], radii = self._history.catch_up(nodes[seen], age, error)
        self._expect(radii)
        return observation._replace(nodes=nodes)

    def _expect(self, radii: Floats) -> None:
        """One radius for each measured coordinate, always, so that new ones do not recompile."""
        if not np.array_equal(radii, self.model.measurement_radius):
            self.model = dataclasses.replace(self.model, measurement_radius=jax.device_put(radii))

    def _believe(self, observation: State | Measurement) -> tuple[Belief, bool]:
        """The belief, and whether it can be trusted."""
        if isinstance(observation, State):
            return exact_belief(observation), True
        before, seen = self._belief.state, np.array(self.model.observed)
        grippers = np.asarray(observation.grippers, float)
        if not np.isfinite(grippers).all():
            raise ValueError("the grippers' positions must be finite")
        measured = np.asarray(observation.nodes, float)[seen]
        # Without a measurement the prediction stands in, so that NaN never enters the belief.
        is_measured = bool(np.isfinite(measured).all())
        measured = measured if is_measured else np.asarray(before.nodes)[seen]
        now = (grippers, np.asarray(observation.holding, bool), np.bool_(self._stepped))
        belief, converged = estimate(self.model, self._belief, self._command.close, measured, *now)
        return belief, is_measured and bool(converged)


def _command(velocity: ArrayLike, close: ArrayLike) -> Command:
    """On the host, where the caller needs it."""
    return Command._make((np.asarray(velocity), np.asarray(close)))
