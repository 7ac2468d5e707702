"""Points followed from image to image."""

from collections.abc import Callable

from cord_perception.arrays import Flags, Floats, Image

Track = Callable[[Image], tuple[Floats, Flags]]
"""Takes the next colour image, and gives the points' pixels and which of them it sees."""
Tracker = Callable[[Image, Floats], Track]
"""Starts a track from these pixels of a colour image. Tracks do not affect one another."""
