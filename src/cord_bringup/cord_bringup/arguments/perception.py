"""The commands that look through cameras."""

from pathlib import Path

from cord_bringup.arguments import common


def add_to(commands: common.Commands) -> None:
    track = common.add_command(commands, "track", "Find each rope's centre line in photographs.")
    track.add_argument("images", type=Path, nargs="+", metavar="IMAGE", help="JPEG or PNG")
    common.add_out(track, what="the centre lines and overlays")
