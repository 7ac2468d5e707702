"""Arguments that several commands take."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def add_command(commands: Commands, name: str, purpose: str) -> argparse.ArgumentParser:
    return commands.add_parser(name, help=purpose, description=purpose)


def add_task(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "task", metavar="TASK", help="a YAML file, or a built-in task such as drag_rope"
    )


def add_out(command: argparse.ArgumentParser, kind: str = "DIR", what: str = "the results") -> None:
    command.add_argument(
        "--out", type=Path, required=True, metavar=kind, help=f"where to write {what}"
    )


def add_seed(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--seed",
        type=whole_number(0, 2**32 - 1),
        default=0,
        metavar="N",
        help="of the random numbers (default: %(default)s)",
    )


def add_steps(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--steps",
        type=whole_number(1, 100_000),
        metavar="N",
        help="control steps (default: the task's)",
    )


def add_disturbance(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--disturbance",
        choices=["random", "adversarial", "none"],
        default="random",
        help="the errors that act on the run (default: %(default)s)",
    )


def add_view(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--view", action="store_true", help="show the run live in a browser, on localhost"
    )


def whole_number(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and low <= int(text) <= high):
            cause = f"expected a whole number from {low} to {high}, found {text!r}"
            raise argparse.ArgumentTypeError(cause)
        return int(text)

    return parse
