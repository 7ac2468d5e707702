"""`cord record`, `fit`, `calibrate` and `predict`, and the flags that use their files."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path

from cord_bringup.arguments import common


def add_to(commands: common.Commands) -> None:
    _add_record(common.add_command(commands, "record", "Record safe random motions of a task."))
    _add_fit(common.add_command(commands, "fit", "Fit a model of an object to recordings."))
    purpose = "Bound a model's error, on recordings that it was not fitted to."
    _add_calibrate(common.add_command(commands, "calibrate", purpose))
    predict = common.add_command(commands, "predict", "Roll a model out along recordings.")
    _add_recordings(predict)
    _add_model(predict)
    predict.add_argument("--bounds", type=Path, metavar="FILE", help="also write tubes from these")
    common.add_out(predict)


def add_model_and_bounds(command: argparse.ArgumentParser) -> None:
    command.add_argument("--model", type=Path, metavar="FILE", help="plan with this fitted model")
    command.add_argument(
        "--bounds", type=Path, metavar="FILE", help="and with these calibrated bounds on its error"
    )


def add_plant(command: "argparse._ActionsContainer") -> None:
    command.add_argument(
        "--plant",
        choices=["model", "mujoco"],
        default="model",
        help="the physics of the simulated world (default: %(default)s, the task's own)",
    )


def _add_record(command: argparse.ArgumentParser) -> None:
    common.add_task(command)
    common.add_out(command, what="00.npz, 01.npz and so on")
    world = command.add_mutually_exclusive_group()
    add_plant(world)
    world.add_argument(
        "--robot",
        choices=["fake", "real"],
        help="move this robot through the ROS 2 graph and its driver, in one long motion",
    )
    command.add_argument("--station", metavar="FILE", help="of that robot (default: sim)")
    command.add_argument(
        "--recordings",
        type=common.whole_number(1, 1000),
        default=10,
        metavar="N",
        help="how many (default: %(default)s)",
    )
    command.add_argument(
        "--steps",
        type=common.whole_number(3, 100_000),
        default=300,
        metavar="N",
        help="control steps in each (default: %(default)s)",
    )
    command.add_argument(
        "--seed",
        type=common.whole_number(0, 2**32 - 1),
        metavar="N",
        help="of the motions (default: a new one, so that no motion is recorded twice)",
    )


def _add_fit(command: argparse.ArgumentParser) -> None:
    _add_recordings(command)
    common.add_out(command, "MODEL", "the model; its plot goes to MODEL.png")
    command.add_argument("--residual", action="store_true", help="also learn what physics misses")
    command.add_argument(
        "--task",
        metavar="TASK",
        help="take the object, the table and the time step from this task "
        "(default: the task that was recorded, or else what the markers show)",
    )
    command.add_argument(
        "--mode",
        choices=["inertial", "quasi-static"],
        help="(default: quasi-static, as the planner is, if there is a task)",
    )
    command.add_argument(
        "--table",
        type=lambda text: text if text == "none" else _number("a height or none", -1e6, 1e6)(text),
        metavar="HEIGHT|none",
        help="(default: the task's, or the level on which the object often lies)",
    )
    command.add_argument(
        "--iterations",
        type=common.whole_number(1, 1_000_000),
        metavar="N",
        help="of the residual's training (default: 2000, and fewer for a large object)",
    )
    common.add_seed(command)


def _add_calibrate(command: argparse.ArgumentParser) -> None:
    _add_recordings(command)
    _add_model(command)
    command.add_argument(
        "--delta",
        type=_number("a probability between 0 and 1", 0.0, 1.0),
        required=True,
        metavar="D",
        help="the probability that a prediction may leave its tube",
    )
    command.add_argument(
        "--horizon",
        type=common.whole_number(1, 1000),
        required=True,
        metavar="T",
        help="how many frames the tubes reach ahead",
    )
    common.add_out(command, "BOUNDS", "the bounds")
    command.add_argument(
        "--method",
        choices=["shaped", "paper"],
        default="shaped",
        help="shaped tubes on whole horizons, or the paper's ball on single steps "
        "(default: %(default)s)",
    )
    command.add_argument(
        "--measurement-error",
        "--rho",
        type=_number("metres, zero or more", -1e-300, 1e6),
        metavar="M",
        help="widen the tubes by this bound on a measurement's error "
        "(default: what the recordings state, or 0)",
    )


def _add_recordings(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "recordings",
        nargs="+",
        type=Path,
        metavar="RECORDING",
        help="an .npz or CSV file, a ROS 2 bag, or a directory of them",
    )
    command.add_argument(
        "--held",
        nargs="+",
        action="extend",
        type=_nodes,
        metavar="I,J",
        help="the nodes that grippers move, counted from 0, or from -1 at the end",
    )


def _add_model(command: argparse.ArgumentParser) -> None:
    command.add_argument("--model", type=Path, required=True, metavar="MODEL", help="from cord fit")


def _nodes(text: str) -> list[int]:
    words = [] if text == "none" else text.replace(",", " ").split()
    if not all(re.fullmatch(r"-?\d{1,9}", word) for word in words):
        cause = f"expected node numbers such as 0,1,-2,-1 or none, found {text!r}"
        raise argparse.ArgumentTypeError(f"{cause}; recordings go before --held")
    return [int(word) for word in words]


def _number(what: str, above: float, below: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not above < value < below:
            raise argparse.ArgumentTypeError(f"expected {what}, found {text!r}")
        return value

    return parse
