"""Arrays as `sensor_msgs`."""

import array

import numpy as np
from sensor_msgs import msg
from std_msgs.msg import Header

from cord_perception.arrays import Image
from cord_perception.frames import Pinhole

ENCODINGS = {"uint8": "rgb8", "uint16": "16UC1", "float32": "32FC1"}


def image_message(header: Header, pixels: Image) -> msg.Image:
    rows, columns = pixels.shape[:2]
    message = msg.Image(header=header, height=rows, width=columns, step=pixels.nbytes // rows)
    message.encoding = ENCODINGS[pixels.dtype.name]
    # Any other sequence is checked byte by byte.
    message.data = array.array("B", pixels.tobytes())
    return message


def info_message(header: Header, camera: Pinhole) -> msg.CameraInfo:
    return msg.CameraInfo(
        header=header,
        width=camera.size[0],
        height=camera.size[1],
        distortion_model="plumb_bob",
        d=[0.0] * 5,
        k=camera.matrix.ravel(),
        r=np.eye(3).ravel(),
        p=np.c_[camera.matrix, np.zeros(3)].ravel(),
    )
