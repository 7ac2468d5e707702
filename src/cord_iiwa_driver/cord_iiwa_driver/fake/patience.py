"""How the fake clock tells a slow node from a dead one."""

import time
from collections.abc import Callable


class Patience:
    """Waits up to `seconds` of wall time for a node, and then not again until it is heard from.

    So a busy machine only slows the clock, and a dead node misses its deadline on that clock.
    """

    def __init__(self, seconds: float, on_giving_up: Callable[[], None]) -> None:
        self._seconds, self._on_giving_up = seconds, on_giving_up
        self._alive = False
        self._since: float | None = None

    def hear(self) -> None:
        self._alive, self._since = True, None

    def waits(self, is_behind: bool) -> bool:
        if not (is_behind and self._alive):
            self._since = None
            return False
        now = time.monotonic()
        self._since = now if self._since is None else self._since
        self._alive = now - self._since < self._seconds
        if not self._alive:
            self._on_giving_up()
        return self._alive
