"""The closed loop of a controller and the simulated plant."""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from cord_sim import State
from cord_sls_mpc.controller import Controller, Decision, Feedback, Measurement
from cord_sls_mpc.plant import Disturbance, Plant
from cord_sls_mpc.record import Run
from cord_sls_mpc.task import Task


def run(
    task: Task,
    controller: Controller | None = None,
    *,
    seed: int = 0,
    steps: int | None = None,
    disturbance: Disturbance = "random",
    feedback: Feedback | None = None,
    on_step: Callable[[int, Decision], None] | None = None,
) -> Run:
    """Control `task` in simulation. Ctrl-C returns the steps that were completed."""
    began = time.perf_counter()
    if controller is None:
        controller = Controller(task, feedback=feedback)
    elif feedback not in (None, controller.feedback):
        raise ValueError(f"the controller uses {controller.feedback} feedback, not {feedback}")
    plant = Plant(task, controller.model.constraints, disturbance, seed)
    log: dict[str, list[Any]] = defaultdict(list)
    states, clearances = [plant.state], [plant.clearance()]
    completed, first_command_s, interrupted = 0, float("nan"), False

    def observe() -> State | Measurement:
        return plant.measure() if controller.feedback == "output" else plant.state

    try:
        controller.reset(observe())
        for step in range(task.steps if steps is None else steps):
            observation = observe()
            asked = time.perf_counter()
            decision = controller.step(observation)
            log["update_ms"].append(1e3 * (time.perf_counter() - asked))
            if step == 0:
                first_command_s = time.perf_counter() - began
            plan, tube = decision.tubes()
            converged = plant.step(decision.command)
            entries = {
                "velocities": decision.command.velocity,
                "holding": plant.state.grasp.holding,
                "plant_converged": converged,
                "status": decision.status,
                "action": decision.action,
                "plan": plan,
                "tube": tube,
                "certified": decision.certified,
            }
            for name, value in entries.items():
                log[name].append(value)
            states.append(plant.state)
            clearances.append(plant.clearance())
            completed += 1
            if on_step is not None:
                on_step(step, decision)
    except KeyboardInterrupt:
        interrupted = True

    def stacked(name: str, dtype: type, *shape: int) -> Any:
        return np.array(log[name][:completed], dtype).reshape(completed, *shape)

    horizon_shape = (controller.model.horizon + 1, *task.goal.shape)
    return Run(
        nodes=np.array([state.nodes for state in states[: completed + 1]]),
        grippers=np.array([state.grippers for state in states[: completed + 1]]),
        velocities=stacked("velocities", float, len(task.grippers), 3),
        holding=stacked("holding", bool, len(task.grippers)),
        update_ms=stacked("update_ms", float),
        clearance=np.array(clearances[: completed + 1]),
        plant_converged=stacked("plant_converged", bool),
        status=stacked("status", np.int8),
        action=stacked("action", np.int8),
        plan=stacked("plan", float, *horizon_shape),
        tube=stacked("tube", float, *horizon_shape),
        certified=stacked("certified", bool),
        first_command_s=first_command_s,
        seed=seed,
        disturbance=disturbance,
        feedback=controller.feedback,
        interrupted=interrupted,
    )
