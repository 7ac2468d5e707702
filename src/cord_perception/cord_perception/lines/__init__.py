"""From a mask to one ordered centre line for each rope in it."""

from cord_perception.lines.tracing import centerlines, cropped, strand_lines

__all__ = ["centerlines", "cropped", "strand_lines"]
