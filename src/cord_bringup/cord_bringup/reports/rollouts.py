"""Rollouts against their tubes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from cord_bringup.reports import style
from cord_sls_mpc import Verification

_LINES = 6  # rollouts drawn singly in each tube; the envelope covers them all


def draw_containment(verification: Verification) -> Figure:
    figure = style.new_figure(3.8)
    usage, tightness = figure.subplots(1, 2, sharex=True)
    used = np.array([_tube_used(verification, plan) for plan in range(len(verification.plan))])
    slots = np.arange(len(used))
    spread = slots[:, None] + np.linspace(-0.3, 0.3, used.shape[1])
    contained, aimed = verification.contained, verification.worst_case
    for chosen, colour, label in (
        (contained & ~aimed, style.OBJECT, "random"),
        (contained & aimed, style.GRIPPER, "worst case"),
        (~contained, style.DANGER, "left its tube"),
    ):
        if chosen.any():
            usage.plot(
                spread[chosen], np.fmin(used[chosen], 2), ".", color=colour, ms=3, label=label
            )
    usage.axhline(1, color=style.INK, lw=1, ls="--")
    usage.set_title("Largest share of its tube that each rollout used")
    for chosen, colour, label in (
        (verification.active, style.OBJECT, "active constraint"),
        (~verification.active, style.MUTED, "inactive"),
    ):
        tightness.bar(
            slots, np.where(chosen, verification.tightness, 0), 0.6, color=colour, label=label
        )
    tightness.axhline(1, color=style.INK, lw=1, ls="--")
    tightness.set_title("Tightness: share used at the tightest constraint")
    for axes in (usage, tightness):
        axes.set_xticks(*_step_ticks(verification))
        axes.set(xlabel="step at which the plan was made", ylim=(0, 1.15 * axes.get_ylim()[1]))
        axes.legend(ncols=3, loc="upper right", markerscale=2.5)
    return figure


def draw_states(verification: Verification, nodes: range) -> Figure:
    """A row for each node and a column for each axis, with the plans side by side."""
    figure = style.new_figure(0.9 + 0.52 * len(nodes))
    # Rows share one Axes, as hundreds of Axes would take minutes to lay out.
    for axis, axes in enumerate(figure.subplots(1, 3, sharey=True)):
        for row, node in enumerate(nodes):
            _draw_state(axes, verification, node, axis, -row)
        plans, labels = _step_ticks(verification)
        axes.set_xticks(plans + 0.45, labels)
        axes.set_yticks(-np.arange(len(nodes)), [f"node {node}" for node in nodes])
        axes.set(xlim=(0, len(verification.plan)), ylim=(0.5 - len(nodes), 0.6))
        axes.set(title="xyz"[axis], xlabel="step at which the plan was made")
        axes.grid(visible=False, axis="x")
    return figure


def _step_ticks(verification: Verification) -> tuple[np.ndarray, list[str]]:
    """At most a dozen plans, and the steps at which they were made."""
    plans = np.arange(len(verification.plan))[:: 1 + max(len(verification.plan) - 1, 0) // 12]
    return plans, [str(step) for step in verification.steps[plans]]


def _draw_state(axes: Axes, verification: Verification, node: int, axis: int, level: int) -> None:
    tube = verification.tube[..., node, axis]
    errors = verification.rollouts[..., node, axis] - verification.plan[:, None, :, node, axis]
    extent = max(np.max(part[np.isfinite(part)], initial=1e-9) for part in (tube, np.abs(errors)))
    plans, rollouts, frames = errors.shape
    time = np.arange(plans)[:, None] + np.linspace(0, 0.9, frames)

    def place(values: np.ndarray) -> np.ndarray:
        heights = level + np.clip(values / extent, -1, 1) * 0.36
        return np.stack(np.broadcast_arrays(time, heights), axis=-1)

    for low, high, colour in (
        (-tube, tube, (style.TUBE, 0.35)),
        (errors.min(axis=1), errors.max(axis=1), (style.OBJECT, 0.35)),
    ):
        bands = np.concatenate([place(low), place(high)[:, ::-1]], axis=1)
        axes.add_collection(PolyCollection(list(bands), facecolors=[colour]), autolim=False)
    lines = place(errors.swapaxes(0, 1))
    escaped = (np.abs(errors) > tube[:, None]).any(axis=2).T
    sample = lines[:: -(-rollouts // _LINES)].reshape(-1, frames, 2)
    for chosen, ink, width in ((sample, style.OBJECT, 0.3), (lines[escaped], style.DANGER, 0.8)):
        axes.add_collection(LineCollection(list(chosen), color=ink, lw=width), autolim=False)
    label = f"±{1000 * extent:.3g} mm"
    axes.text(0.01 * plans, level + 0.36, label, size=7, color=style.SOLID, in_layout=False)


def _tube_used(verification: Verification, plan: int) -> np.ndarray:
    """For each rollout. The first frame, whose tube may have no width, is left out."""
    errors = np.abs(verification.rollouts[plan, :, 1:] - verification.plan[plan, 1:])
    return (errors / np.maximum(verification.tube[plan, 1:], 1e-12)).max(axis=(1, 2, 3))
