"""The `cord` command's arguments. Only the chosen command is imported, so help is instant."""

import argparse
import importlib
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import platformdirs

FAILED = 1
BAD_INPUT = 2


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    _cache_compilations()
    try:
        return _dispatch(arguments)
    except KeyboardInterrupt:
        print("cord: interrupted", file=sys.stderr)
        return FAILED


def _dispatch(arguments: argparse.Namespace) -> int:
    from cord_sls_mpc.files import InputError

    command = importlib.import_module(f"cord_bringup.commands.{arguments.command}")
    try:
        return 0 if command.execute(arguments) else FAILED
    except InputError as error:
        print(f"cord: {error}", file=sys.stderr)
        return BAD_INPUT
    except OSError as error:  # such as a full disk
        print(f"cord: {error}", file=sys.stderr)
        return FAILED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cord",
        description="Real-time robust control of rope and cloth.",
        epilog="Exit status: 0 success; 1 a violated constraint or a failure; 2 bad input.",
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add_command(name: str, purpose: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=purpose, description=purpose)
        command.add_argument(
            "task", metavar="TASK", help="a YAML file, or a built-in task such as drag_rope"
        )
        command.add_argument(
            "--out", type=Path, required=True, metavar="DIR", help="where to write the results"
        )
        command.add_argument(
            "--seed",
            type=_whole_number(0, 2**32 - 1),
            default=0,
            metavar="N",
            help="of the random errors (default: %(default)s)",
        )
        command.add_argument(
            "--disturbance",
            choices=["random", "adversarial", "none"],
            default="random",
            help="the errors that act on the run (default: %(default)s)",
        )
        return command

    run = add_command("run", "Run a task in closed loop on the simulator.")
    run.add_argument(
        "--steps",
        type=_whole_number(1, 100_000),
        metavar="N",
        help="control steps (default: the task's)",
    )
    run.add_argument(
        "--feedback",
        choices=["state", "output"],
        help="control from the true state or from noisy, late measurements "
        "(default: output if the task has measurement uncertainty)",
    )
    verify = add_command("verify", "Test a task's tubes against rollouts of their feedback laws.")
    verify.add_argument(
        "--rollouts",
        type=_whole_number(1, 100_000),
        default=200,
        metavar="N",
        help="of each plan (default: %(default)s)",
    )
    return parser


def _whole_number(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and low <= int(text) <= high):
            cause = f"expected a whole number from {low} to {high}, found {text!r}"
            raise argparse.ArgumentTypeError(cause)
        return int(text)

    return parse


def _cache_compilations() -> None:
    """Set through the environment, which JAX reads on import and child processes inherit."""
    cache = platformdirs.user_cache_path("cord") / "jax"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
