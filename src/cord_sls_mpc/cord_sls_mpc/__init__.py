"""Robust model predictive control of rope and cloth by system level synthesis."""

from cord_sls_mpc.controller import Controller, Decision, Measurement
from cord_sls_mpc.files import InputError, builtin_tasks, load_task, save_run, save_verification
from cord_sls_mpc.record import Action, Run, Status, Verification
from cord_sls_mpc.runner import run
from cord_sls_mpc.task import Limits, Score, Settings, Task, Uncertainty
from cord_sls_mpc.verification import verify

__all__ = [
    "Action",
    "Controller",
    "Decision",
    "InputError",
    "Limits",
    "Measurement",
    "Run",
    "Score",
    "Settings",
    "Status",
    "Task",
    "Uncertainty",
    "Verification",
    "builtin_tasks",
    "load_task",
    "run",
    "save_run",
    "save_verification",
    "verify",
]
