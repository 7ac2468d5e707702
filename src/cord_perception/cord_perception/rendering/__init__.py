"""Simulated RGB-D cameras, by ray casting."""

from cord_perception.rendering.renderer import Look, Renderer
from cord_perception.rendering.sensor import Sensor

__all__ = ["Look", "Renderer", "Sensor"]
