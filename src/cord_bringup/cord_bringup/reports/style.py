"""The colours and the look that all pictures share."""

from contextlib import AbstractContextManager

import matplotlib.style
from matplotlib.figure import Figure

INK = "#1f2937"
MUTED = "#94a3b8"
OBJECT = "#2563eb"
TUBE = "#38bdf8"
GOAL = "#059669"
GRIPPER = "#d97706"
DANGER = "#dc2626"
SOLID = "#64748b"

WIDTH = 12.0  # inches


def house_style() -> AbstractContextManager[None]:
    """Applies to pictures made and saved within it, whatever the user's own matplotlibrc says."""
    settings = {
        "font.size": 9.5,
        "text.color": INK,
        "axes.edgecolor": MUTED,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.labelcolor": INK,
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 11,
        "axes.titleweight": "bold",
        "grid.color": "#e8edf3",
        "legend.frameon": False,
        "savefig.dpi": 125,
        "xtick.color": SOLID,
        "ytick.color": SOLID,
    }
    return matplotlib.style.context(["default", settings])


def new_figure(height: float) -> Figure:
    """Made without pyplot, so no display is needed and nothing has to be closed."""
    return Figure(figsize=(WIDTH, height), layout="constrained")
