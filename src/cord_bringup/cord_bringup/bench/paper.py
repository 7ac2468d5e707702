"""The figures of the CORD-SLS paper (Li, Fang, Polisetti, Song, Chou), measured on a GPU."""

from typing import NamedTuple


class Result(NamedTuple):
    evaluations: int
    step_ms: float
    safety_percent: float
    goal_error: float


RESULTS = {
    ("lift_rope", "sls"): Result(5_400, 50, 100, 0.0548),
    ("lift_rope", "mppi"): Result(1_024_000, 177, 100, 0.0681),
    ("lift_rope", "ppo"): Result(16_000_000, 0.4, 96.5, 0.0587),
    ("lift_rope", "apg"): Result(16_000_000, 0.4, 100, 0.0573),
    ("drag_rope", "sls"): Result(13_500, 70, 99.9, 0.0360),
    ("drag_rope", "mppi"): Result(2_560_000, 234, 1, 0.0814),
    ("drag_rope", "ppo"): Result(40_000_000, 0.4, 97, 0.0320),
    ("drag_rope", "apg"): Result(40_000_000, 0.4, 93, 0.0302),
    ("fold_cloth", "sls"): Result(3_400, 758, 100, 0.0611),
    ("fold_cloth", "mppi"): Result(64_000, 18_810, 64, 0.0738),
    ("flatten_cloth", "sls"): Result(3_400, 711, 100, 0.0234),
    ("flatten_cloth", "mppi"): Result(64_000, 11_100, 80, 0.0526),
}

FEWER_STEPS_PERCENT = {("lift_rope", "apg"): 46, ("drag_rope", "apg"): 17}

SIMULATOR_MS = {("rope", 21): (1.095, 5.198), ("cloth", 100): (15.08, 10.06)}
"""Forward and Jacobian, by the kind and the nodes of the matching scenes here."""
