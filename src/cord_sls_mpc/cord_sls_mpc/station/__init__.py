"""The station file: arms, cameras, limits and timing, shared by every node of the graph."""

from cord_sls_mpc.station.cameras import Camera, Intrinsics, PerceptionSettings
from cord_sls_mpc.station.file import builtin_stations, load_station, save_station
from cord_sls_mpc.station.pose import Pose
from cord_sls_mpc.station.schema import Arm, Gripper, SafetyLimits, Station, Timing, Workspace

__all__ = [
    "Arm",
    "Camera",
    "Gripper",
    "Intrinsics",
    "PerceptionSettings",
    "Pose",
    "SafetyLimits",
    "Station",
    "Timing",
    "Workspace",
    "builtin_stations",
    "load_station",
    "save_station",
]
