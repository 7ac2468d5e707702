"""The station file's cameras."""

from typing import Annotated, Literal

from pydantic import Field

from cord_sls_mpc.files.validation import Section
from cord_sls_mpc.station.pose import Pose
from cord_sls_mpc.station.values import NUMBER, Name

Pixels = Annotated[float, Field(gt=0, le=100_000), NUMBER]
Size = Annotated[int, Field(ge=16, le=8192), NUMBER]


class Intrinsics(Section):
    """A pinhole, in pixels."""

    width: Size
    height: Size
    fx: Pixels
    fy: Pixels
    cx: Pixels
    cy: Pixels


class Camera(Section):
    name: Name
    kind: Literal["simulated", "orbbec", "ros"]
    pose: Pose | None = None
    """Of the optical frame: x right, y down, z forward."""
    intrinsics: Intrinsics | None = None
    """A real camera reports its own."""
    rate: Annotated[float, Field(ge=1, le=240), NUMBER] = 30.0
