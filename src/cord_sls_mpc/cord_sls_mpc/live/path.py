"""Where the commands sent so far take the grippers.

A command is solved for a time still to come, at which no position has been measured. The sum of
the commands predicts it, and measurements correct the sum for commands that were lost or late.
"""

import numpy as np

from cord_sls_mpc.live.inputs import Poses
from cord_sls_mpc.station import Timing
from cord_sls_mpc.task import Floats

GAIN = 0.5
"""The share of a measured offset that one step takes over."""
MEMORY = 6_000_000_000


class Path:
    def __init__(self, start: Poses, period: int, timing: Timing) -> None:
        self._period = period
        self._times, self._points = np.array([start.stamp]), start.positions[None]
        self._window = np.rint(
            1e9 * timing.cycle * (np.arange(timing.window) - (timing.window - 1) / 2)
        ).astype(int)

    def at(self, time: int) -> Floats:
        after = min(int(np.searchsorted(self._times, time)), len(self._times) - 1)
        if after == 0 or time >= self._times[after]:
            return np.array(self._points[after])
        (begin, end), (first, last) = self._times[after - 1 :][:2], self._points[after - 1 :][:2]
        return np.asarray(first + (last - first) * ((time - begin) / (end - begin)))

    def command(self, start: int, velocities: Floats) -> None:
        """From `start` on, a period of each of `velocities` replaces what was commanded."""
        moves = np.cumsum([np.zeros_like(velocities[0]), *velocities], axis=0) * 1e-9 * self._period
        points = self.at(start) + moves
        kept = (start - MEMORY < self._times) & (self._times < start)
        self._times = np.r_[self._times[kept], start + self._period * np.arange(len(points))]
        self._points = np.concatenate([self._points[kept], points])

    def correct(self, measured: Poses) -> float:
        """Shift the path towards `measured`, and return how far from it the worst gripper was."""
        distance = np.linalg.norm(measured.positions - self.at(measured.stamp), axis=1).max()
        # The driver rounds the path's corners, which is no lasting offset.
        rounded = sum(self.at(measured.stamp + shift) for shift in self._window) / len(self._window)
        self._points = self._points + GAIN * (measured.positions - rounded)
        return float(distance)
