"""The plant and the controller that `--plant`, `--model` and `--bounds` ask for."""

import importlib.util
from pathlib import Path
from typing import Any

from cord_bringup.commands.output import print_rows
from cord_sls_mpc import Controller, InputError, Task
from cord_sls_mpc.constraints import task_constraints
from cord_sls_mpc.plant import Disturbance, Plant


def sls_controller(
    task: Task, model: Path | None, bounds: Path | None, **options: Any
) -> Controller:
    if model is None:
        if bounds is not None:
            raise InputError(bounds, "--bounds", "also give the --model that they were made for")
        return Controller(task, **options)
    from cord_sls_mpc import calibration  # a run without a model need not wait for this import

    fitted = calibration.load_model(model)
    limits = None if bounds is None else calibration.load_bounds(bounds, fitted)
    controller = calibration.CalibratedController(task, fitted, limits, **options)
    if reason := fitted.mismatch(task):
        print_rows([("Model", f"only its material is used, since {reason}")])
    if controller.task.horizon < task.horizon:
        print_rows([("Horizon", f"{controller.task.horizon} steps, as far as the bounds reach")])
    return controller


def monitor_rows(controller: object) -> list[tuple[str, str]]:
    if (monitor := getattr(controller, "monitor", None)) is None:
        return []
    test = monitor.test
    verdict = "" if test.holds else "; the certificate is withdrawn"
    return [("Bounds", f"held in {test.windows - test.misses} of {test.windows} windows{verdict}")]


def simulated_plant(task: Task, physics: str, disturbance: Disturbance, seed: int) -> Plant:
    if physics == "model":
        return Plant(task, task_constraints(task), disturbance, seed)
    if importlib.util.find_spec("mujoco") is None:
        raise InputError("--plant mujoco", None, "MuJoCo is missing; run: pip install '.[mujoco]'")
    from cord_sls_mpc.mujoco_plant import MujocoPlant

    return MujocoPlant(task, task_constraints(task), disturbance, seed)
