"""`cord up`, `cord doctor` and `cord ask`."""

import dataclasses

from cord_bringup.arguments import common
from cord_bringup.graph.options import ROLES, Options

REQUESTS = ("status", "enable", "run", "stop", "reset", "disable")
METAVARS = {"station": "FILE", "peer": "HOST", "out": "DIR", "rate": "R"}
METAVARS |= {"policy": "FILE", "model": "FILE", "bounds": "FILE", "explore": "SEED"}


def add_to(commands: common.Commands) -> None:
    up = common.add_command(commands, "up", "Run a task on the ROS 2 graph, with a fake robot.")
    common.add_task(up)
    common.add_steps(up)
    common.add_seed(up)
    up.add_argument("--hardware", action="store_true", help="drive the station's real arms instead")
    for field in dataclasses.fields(Options):
        if field.name in ("hardware", "task", "steps", "seed"):
            continue
        flag, purpose = f"--{field.name.replace('_', '-')}", field.metadata["help"]
        if field.type is bool:
            up.add_argument(flag, action="store_true", help=purpose)
            continue
        up.add_argument(
            flag,
            type=type(field.default),
            default=field.default,
            choices=ROLES if field.name == "role" else None,
            metavar=METAVARS.get(field.name),
            help=purpose + (" (default: %(default)s)" if field.default else ""),
        )

    purpose = "Check the installation, a station file and its devices."
    doctor = common.add_command(commands, "doctor", purpose)
    doctor.add_argument(
        "--station",
        default="sim",
        metavar="FILE",
        help="a station file, or a built-in one (default: %(default)s)",
    )
    ask = common.add_command(commands, "ask", "Operate a graph that is running.")
    ask.add_argument(
        "request", choices=REQUESTS, help="`run` runs the task until Ctrl-C or its end"
    )
    ask.add_argument("--peer", default="", metavar="HOST", help="the other machine's address")
    common.add_steps(ask)
    for command in (doctor, ask):
        command.add_argument(
            "--wait",
            type=common.whole_number(1, 600),
            default=10,
            metavar="SECONDS",
            help="for an answer (default: %(default)s)",
        )
