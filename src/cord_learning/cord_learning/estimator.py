"""The present state, for controllers that keep no bound on its error."""

import jax.numpy as jnp
import numpy as np

from cord_sim import Command, State
from cord_sls_mpc import Measurement, Task
from cord_sls_mpc.controller import Feedback


class Estimator:
    """Steps each late measurement forward on the simulator, which also fills in hidden nodes."""

    def __init__(self, task: Task, feedback: Feedback | None) -> None:
        is_noisy = task.uncertainty.measurement > 0 or task.uncertainty.hidden
        self.feedback: Feedback = feedback or ("output" if is_noisy else "state")
        if self.feedback not in ("state", "output"):
            raise ValueError(f"feedback must be 'state' or 'output', not {feedback!r}")
        self._task = task

    def reset(self, observation: State | Measurement) -> State:
        self._state = self._task.initial_state()
        self._command: Command | None = None
        state = self.update(observation)
        if isinstance(observation, Measurement):
            # Compiles now, and not in the second step.
            still = Command._make((np.zeros(state.grippers.shape), np.asarray(state.grasp.holding)))
            self._task.simulator.step(state, still)
        return state

    def update(self, observation: State | Measurement) -> State:
        if isinstance(observation, State):
            return observation
        nodes = np.asarray(observation.nodes, float)
        nodes = np.where(np.isfinite(nodes), nodes, self._state.nodes)
        state = self._state._replace(nodes=jnp.asarray(nodes))
        if self._command is not None:
            state = self._task.simulator.step(state, self._command).state
        self._state = state._replace(
            grippers=jnp.asarray(observation.grippers, float),
            grasp=state.grasp._replace(holding=jnp.asarray(observation.holding, bool)),
        )
        return self._state

    def applied(self, command: Command) -> Command:
        self._command = command
        return command
