"""Rope and cloth states from RGB-D cameras."""

from cord_perception.estimate import Estimate, Tracking
from cord_perception.frames import Frame, Pinhole
from cord_perception.hands import Hands
from cord_perception.pipeline import Perception

__all__ = ["Estimate", "Frame", "Hands", "Perception", "Pinhole", "Tracking"]
