"""Whether a station's cameras can feed perception, before any node starts."""

from cord_sls_mpc.files.document import Document
from cord_sls_mpc.station import Intrinsics, Station

USUAL_LENS = Intrinsics(width=848, height=480, fx=610, fy=610, cx=423.5, cy=239.5)


def check_cameras(station: Station, document: Document, *, simulated: bool) -> None:
    """`simulated` says whether the robot is the fake one, which renders every camera."""
    if not station.cameras:
        raise document.error(["cameras"], "perception needs at least one camera")
    for index, camera in enumerate(station.cameras):
        if camera.pose is None:
            raise document.error(["cameras", index], "it has no pose; run `cord locate`")
        if camera.kind == "simulated" and not simulated:
            cause = "real arms need real cameras: orbbec or ros"
            raise document.error(["cameras", index, "kind"], cause)


def as_simulated(station: Station) -> Station:
    """With rendered twins of its cameras, so that a real station's file can be rehearsed."""
    twin = {"kind": "simulated", "topics": None}
    cameras = [
        camera.model_copy(update=twin | {"intrinsics": camera.intrinsics or USUAL_LENS})
        for camera in station.cameras
    ]
    return station.model_copy(update={"cameras": cameras})
