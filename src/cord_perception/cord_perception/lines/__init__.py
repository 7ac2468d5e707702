"""From a mask to one ordered centre line for each rope in it."""

from cord_perception.lines.tracing import centerlines, strand_lines

__all__ = ["centerlines", "strand_lines"]
