"""Counts JAX's compilations. One that happens during a task stalls the arms."""

import jax.monitoring

EVENT = "/jax/core/compile/backend_compile_duration"
"""It is reported for a program from the persistent cache too."""


class Compilations:
    def __init__(self) -> None:
        self.count = 0
        jax.monitoring.register_event_duration_secs_listener(self._hear)

    def _hear(self, event: str, duration_secs: float, **_: str | int) -> None:
        self.count += event == EVENT
