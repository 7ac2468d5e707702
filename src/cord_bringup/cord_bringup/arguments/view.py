"""`cord view`."""

from pathlib import Path

from cord_bringup.arguments import common


def add_to(commands: common.Commands) -> None:
    view = common.add_command(commands, "view", "Replay a run in the browser, until Ctrl-C.")
    view.add_argument("directory", type=Path, metavar="DIR", help="the --out of a run")
    view.add_argument("--task", help="the run's task, if its run.npz holds no scene")
    view.add_argument(
        "--port",
        type=common.whole_number(1024, 65_000),
        default=8080,
        metavar="N",
        help="on localhost; the next free one if it is taken (default: %(default)s)",
    )
