"""Frames from devices, topics and bags."""


class CameraError(Exception):
    """A camera gives nothing usable. The text says why, and what to do."""
