"""The solver node, with the controller that its parameters ask for."""

from typing import Any

from cord_sls_mpc import Controller, Task
from cord_sls_mpc.live.stepper import LiveController
from cord_sls_mpc.ros.process import spin
from cord_sls_mpc.ros.solver_node import SolverNode


def build_controller(node: Any, task: Task) -> LiveController:
    """Called when the node is configured. Raises InputError for a bad file."""
    return Controller(task, feedback="output")


def main() -> None:
    spin(lambda: SolverNode(build_controller))


if __name__ == "__main__":
    main()
