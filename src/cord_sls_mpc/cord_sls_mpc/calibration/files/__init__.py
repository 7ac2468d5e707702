"""Recordings, models and bounds on disk. All are plain arrays or text, and none is a pickle."""
