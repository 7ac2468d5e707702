"""`cord up` and `cord doctor`."""

import dataclasses

from cord_bringup.arguments import common
from cord_bringup.graph.options import ROLES, Options

METAVARS = {"station": "FILE", "peer": "HOST", "out": "DIR", "rate": "R"}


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
