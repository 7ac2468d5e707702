"""A policy as a controller for `run`, with the safety filter or without."""

import numpy as np

from cord_learning.estimator import Estimator
from cord_learning.policy import Actor
from cord_sim import Command, State
from cord_sls_mpc import Measurement, Task
from cord_sls_mpc.controller import Feedback


class Unfiltered:
    """Applies a policy's commands as they are. `Controller(task, policy=...)` filters them."""

    name = "unfiltered policy"

    def __init__(self, task: Task, policy: Actor, *, feedback: Feedback | None = None) -> None:
        self._policy, self._estimator = policy, Estimator(task, feedback)
        self.feedback = self._estimator.feedback

    def reset(self, observation: State | Measurement) -> None:
        self._policy(self._estimator.reset(observation))

    def step(self, observation: State | Measurement) -> Command:
        return self._estimator.applied(self._policy(self._estimator.update(observation)))


def random_actor(task: Task, seed: int, period: int = 25) -> Actor:
    """Any velocity within the limit, with each gripper closed four times in five.

    A command lasts `period` steps, since one that changed at every step would go nowhere.
    """
    rng, speed = np.random.default_rng(seed), np.asarray(task.limits.gripper_speed)
    waiting: list[Command] = []

    def act(_: State) -> Command:
        if not waiting:
            velocity = speed * rng.uniform(-1, 1, task.grippers.shape)
            waiting.extend([Command._make((velocity, rng.random(len(velocity)) < 0.8))] * period)
        return waiting.pop()

    return act
