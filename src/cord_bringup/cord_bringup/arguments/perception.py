"""The commands that look through cameras."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

from cord_bringup.arguments import common


def add_to(commands: common.Commands) -> None:
    track = common.add_command(commands, "track", "Find each rope's centre line in photographs.")
    track.add_argument("images", type=Path, nargs="+", metavar="IMAGE", help="JPEG or PNG")
    common.add_out(track, what="the centre lines and overlays")

    purpose = "Estimate the object's nodes in a bag of RGB-D images."
    perceive = common.add_command(commands, "perceive", purpose)
    common.add_task(perceive)
    perceive.add_argument("bag", type=Path, metavar="BAG", help="a ROS bag")
    perceive.add_argument(
        "--station", required=True, metavar="FILE", help="with the cameras' poses and topics"
    )
    common.add_out(perceive, what="the recording and overlays")

    board = common.add_command(commands, "board", "Draw the ChArUco board, for printing.")
    common.add_out(board, "FILE", "the PDF")

    purpose = "Find each camera's pose from the ChArUco board, and write it to the station file."
    locate = common.add_command(commands, "locate", purpose)
    locate.add_argument("station", type=Path, metavar="STATION", help="a station file")
    locate.add_argument("--camera", action="append", metavar="NAME", help="(default: all)")
    locate.add_argument("--bag", type=Path, metavar="BAG", help="read images from a ROS bag")
    locate.add_argument(
        "--at",
        type=_number(-10, 10),
        nargs=3,
        default=[0.0, 0.0, 0.0],
        metavar=("X", "Y", "Z"),
        help="the middle of the board's face, in metres (default: the origin)",
    )
    locate.add_argument(
        "--yaw",
        type=_number(-6.3, 6.3),
        default=0.0,
        metavar="RADIANS",
        help="from the station's x to the board's (default: 0)",
    )
    for command in (board, locate):
        command.add_argument(
            "--square",
            type=_number(0.01, 0.25),
            default=0.065,
            metavar="METRES",
            help="the side of a square (default: %(default)s)",
        )


def _number(low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"expected {low:g} to {high:g}, found {text!r}")
        return value

    return parse
