"""What a user chooses about the graph. Each field is a launch argument and a flag of `cord up`."""

from dataclasses import dataclass, field
from typing import Any

ROLES = ("all", "station", "solver")


def option(
    default: object, purpose: str, *, fake_only: bool = False, for_solver: bool = False
) -> Any:
    """One that is `for_solver` becomes a parameter of the solver node, under the same name."""
    metadata = {"help": purpose, "fake_only": fake_only, "for_solver": for_solver}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Options:
    hardware: bool = False
    task: str = option("rope_over_obstacle", "a YAML file, or a built-in task")
    station: str = option("sim", "a station file, or a built-in one")
    role: str = option("all", "this machine's part: all, station or solver")
    peer: str = option("", "the other machine's address; without it, discovery stays on localhost")
    out: str = option("", "the directory for the results and the bag")
    bag: bool = option(False, "record an MCAP bag in that directory")
    policy: str = option("", "run this policy, through the safety filter", for_solver=True)
    model: str = option("", "plan with this fitted model", for_solver=True)
    bounds: str = option("", "and with these calibrated bounds on its error", for_solver=True)
    explore: int = option(
        0, "move at random from this seed, as `cord record` does; 0 does the task", for_solver=True
    )
    view: bool = option(False, "show the graph live in a browser, on localhost")
    steps: int = option(0, "control periods to run for; 0 is the task's number", fake_only=True)
    seed: int = option(0, "of the fake robot's errors", fake_only=True)
    stay: bool = option(False, "stay up and wait for goals, as on hardware", fake_only=True)
    rate: float = option(1.0, "the fake clock's greatest speed; 1 is real time", fake_only=True)
    direct_states: bool = option(
        False, "the fake robot publishes noisy states, with no cameras", fake_only=True
    )
    free_clock: bool = option(
        False, "the fake clock does not wait for the solver, as a real one", fake_only=True
    )
