"""What the commands share that read recordings, models and bounds."""

import argparse
import importlib.util
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cord_bringup.commands.output import prepare_directory, print_rows
from cord_sls_mpc import Controller, InputError, Task, calibration
from cord_sls_mpc.constraints import task_constraints
from cord_sls_mpc.plant import Disturbance, Plant


def given_recordings(arguments: argparse.Namespace) -> list[calibration.Recording]:
    held = None if arguments.held is None else [node for part in arguments.held for node in part]
    return calibration.load_recordings(arguments.recordings, held)


def prepare_files(outputs: list[Path], inputs: Iterable[Path | str | None]) -> None:
    """Check that `outputs`, all in one directory, can be written without losing an input."""
    kept = {Path(path).resolve() for path in inputs if path is not None}
    for output in outputs:
        if output.resolve() in kept:
            raise InputError(output, "--out", "that would overwrite an input")
    prepare_directory(outputs[0].parent, [output.name for output in outputs])


def sls_controller(
    task: Task, model: Path | None, bounds: Path | None, **options: Any
) -> Controller:
    if model is None:
        if bounds is not None:
            raise InputError(bounds, "--bounds", "also give the --model that they were made for")
        return Controller(task, **options)
    fitted = calibration.load_model(model)
    limits = None if bounds is None else calibration.load_bounds(bounds, fitted)
    controller = calibration.CalibratedController(task, fitted, limits, **options)
    if reason := fitted.mismatch(task):
        print_rows([("Model", f"only its material is used, since {reason}")])
    if controller.task.horizon < task.horizon:
        print_rows([("Horizon", f"{controller.task.horizon} steps, as far as the bounds reach")])
    return controller


def monitor_rows(controller: object) -> list[tuple[str, str]]:
    if not isinstance(controller, calibration.CalibratedController) or not controller.monitor:
        return []
    test = controller.monitor.test
    verdict = "" if test.holds else "; the certificate is withdrawn"
    return [("Bounds", f"held in {test.windows - test.misses} of {test.windows} windows{verdict}")]


def simulated_plant(task: Task, physics: str, disturbance: Disturbance, seed: int) -> Plant:
    if physics == "model":
        return Plant(task, task_constraints(task), disturbance, seed)
    if importlib.util.find_spec("mujoco") is None:
        raise InputError(
            "--plant mujoco", None, "MuJoCo is missing; install the extra cord[mujoco]"
        )
    from cord_sls_mpc.mujoco_plant import MujocoPlant

    return MujocoPlant(task, task_constraints(task), disturbance, seed)
