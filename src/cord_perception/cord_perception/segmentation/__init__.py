"""Masks of the object."""

from collections.abc import Callable

from cord_perception.arrays import Image
from cord_perception.frames import Frame

Segmenter = Callable[[Frame], Image]
"""It may be slow, and its mask may include other things."""
