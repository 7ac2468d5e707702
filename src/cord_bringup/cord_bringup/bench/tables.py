"""The measurements as Markdown. A figure is a mean ± a standard deviation, and then the paper's."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from cord_bringup.bench import paper
from cord_bringup.bench.measures import Clock, RunRecord
from cord_bringup.bench.study import Study
from cord_learning.training import Curve

NAMES = {
    "sls": "SLS",
    "mppi": "MPPI",
    "ppo": "PPO",
    "apg": "APG",
    "apg_exact": "APG, no smoothing",
    "ppo_cold": "PPO, no warm start",
    "random": "Random",
}
TITLES = {
    "setting": "Setting",
    "results": "Results",
    "learning": "Sample efficiency",
    "filter": "The safety filter",
    "simulator": "The simulator",
}
_FIGURES = {"evaluations": 0, "time": 2, "safety": 1, "goal error": 4}
"""The decimals that each is shown, and so compared, to."""

Row = list[str]


def tables(studies: Sequence[Study], clock: Clock) -> dict[str, str]:
    """By the names in `TITLES`. One without rows is left out."""
    unit = "CPU ms" if clock == "cpu" else "ms"
    headings = {
        "results": f"Method|Dynamics evaluations|Time per step, {unit}|Safety rate, %"
        "|Goal error, m|Beats SLS in",
        "learning": "Method|Final cost, m|Steps to PPO's final cost, by seed"
        "|Fewer than the budget, %|Fewer than PPO without a warm start, %",
        "filter": "Policy|Filter|Runs with a violation|Least clearance, mm|Certified, %"
        f"|Goal error, m|Time per step, {unit}",
        "simulator": f"Object|Forward, {unit}|With dense Jacobians, {unit}",
    }
    makers = (_results, _learning, _filtering, _simulator)
    texts = {"setting": _setting(studies)}
    for (name, heading), make in zip(headings.items(), makers, strict=True):
        rows = [[_plain(each.task.name), *row] for each in studies for row in make(each, clock)]
        if rows:
            head = ["Task", *heading.split("|")]
            lines = (head, ["---"] * len(head), *rows)
            texts[name] = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return texts


def with_tables(page: str, texts: dict[str, str]) -> str:
    """`page` with each text between its `<!-- bench:NAME -->` and the `<!-- end -->` after it."""

    def replace(found: re.Match[str]) -> str:
        if found[2] not in texts:
            return found[0]
        end = "\r\n" if "\r\n" in page else "\n"
        return end.join([found[1], *texts[found[2]].split("\n"), found[3]])

    pattern = r"(<!-- bench:(\w+) -->)(?:(?!<!-- bench:).)*?(<!-- end -->)"
    return re.sub(pattern, replace, page, flags=re.DOTALL)


def _setting(studies: Sequence[Study]) -> str:
    effort = studies[0].effort
    machines = sorted({record.hardware for study in studies for record in study.records})
    lines = [
        f"Hardware: {_plain('; '.join(machines))}.",
        f"Each figure is the mean ± the standard deviation over seeds 0 to {effort.seeds - 1}. "
        "The paper's, from a GPU, follows in brackets.",
    ]
    if any(study.trainings for study in studies):
        lines.append(
            f"Every training has a budget of {effort.train_steps:,} simulator steps. PPO first "
            f"imitates {effort.demonstrations} of SLS's runs, which are not counted."
        )
    if effort.steps is not None:
        lines.append(f"**Quick mode: runs stop after {effort.steps} steps, short of the goal.**")
    return "\n".join(f"- {line}" for line in lines)


def _results(study: Study, clock: Clock) -> Iterator[Row]:
    def figures(method: str) -> np.ndarray:
        runs = study.results[method]
        spent = [run.evaluations for run in runs]
        if method in study.trainings:
            spent = [training.curve.steps[-1] for training in study.trainings[method]]
        rest = [(_time(run, clock), 100 * run.safety_rate, run.goal_error) for run in runs]
        return np.column_stack([spent, rest]).T

    for method in study.results:
        ours, theirs = figures(method), paper.RESULTS.get((study.task.name, method))
        cells = [
            f"{ours[0].mean():,.0f}",
            _spread(ours[1], 2),
            _safety(ours[2]),
            _spread(ours[3], 4),
        ]
        if theirs is not None:
            cells = [f"{cell} [{value:,}]" for cell, value in zip(cells, theirs, strict=True)]
        better = beaten(ours.mean(1), figures("sls").mean(1)) if "sls" in study.results else ["n/a"]
        yield [NAMES[method], *cells, ", ".join(better)]


def beaten(means: np.ndarray, reference: np.ndarray) -> list[str]:
    """The figures in which `means` is better, by enough to show."""
    signs = (1, 1, -1, 1)
    return [
        name
        for (name, decimals), sign, a, b in zip(
            _FIGURES.items(), signs, means, reference, strict=True
        )
        if sign * round(a, decimals) < sign * round(b, decimals)
    ]


def _learning(study: Study, _: Clock) -> Iterator[Row]:
    curves = {name: [each.curve for each in seeds] for name, seeds in study.trainings.items()}
    for name, own in curves.items():
        cells = ["n/a"] * 3
        if "ppo" in curves:
            cells = [*steps_saved(own, curves["ppo"]), steps_saved(own, curves["ppo_cold"])[1]]
            if (theirs := paper.FEWER_STEPS_PERCENT.get((study.task.name, name))) is not None:
                cells[1] += f" [{theirs}]"
        yield [NAMES[name], _spread([curve.cost[-1] for curve in own], 4), *cells]


def steps_saved(curves: Sequence[Curve], targets: Sequence[Curve]) -> tuple[str, str]:
    """When each seed first reached its target's final cost, and the share of the budget left."""
    pairs = list(zip(curves, targets, strict=True))
    steps = [curve.steps_to(target.cost[-1]) for curve, target in pairs]
    saved = [
        100 * (1 - count / target.steps[-1])
        for count, target in zip(steps, targets, strict=True)
        if count is not None
    ]
    share = _spread(saved, 0) if saved else "never"
    if 0 < len(saved) < len(steps):
        share += f" in {len(saved)} of {len(steps)} seeds"
    return "; ".join("never" if count is None else f"{count:,.0f}" for count in steps), share


def _filtering(study: Study, clock: Clock) -> Iterator[Row]:
    for (name, filtered), runs in study.filtering.items():
        yield [
            NAMES[name],
            "on" if filtered else "off",
            f"{sum(run.safety_rate < 1 for run in runs)} of {len(runs)}",
            f"{1000 * np.min([run.clearance for run in runs]):.1f}",
            _safety([100 * run.certified for run in runs]) if filtered else "",
            _spread([run.goal_error for run in runs], 4),
            _spread([_time(run, clock) for run in runs], 2),
        ]


def _simulator(study: Study, clock: Clock) -> Iterator[Row]:
    record, nodes = study.simulator, len(study.task.goal)
    cells = [
        _spread([each[clock == "cpu"] for each in times], 2)
        for times in (record.forward_ms, record.jacobian_ms)
    ]
    if (theirs := paper.SIMULATOR_MS.get((study.kind, nodes))) is not None:
        cells = [f"{cell} [{value}]" for cell, value in zip(cells, theirs, strict=True)]
    yield [f"{study.kind}, {nodes} nodes", *cells]


def _time(run: RunRecord, clock: Clock) -> float:
    return run.cpu_ms if clock == "cpu" else run.wall_ms


def _spread(values: Iterable[float], decimals: int) -> str:
    array = np.array(list(values))
    mean = f"{array.mean():.{decimals}f}"
    return f"{mean} ± {array.std(ddof=1):.{decimals}f}" if len(array) > 1 else mean


def _safety(percents: Iterable[float]) -> str:
    """Rounded down, so that 100 means all."""
    array = np.array(list(percents))
    return _spread(array - array.mean() + math.floor(10 * array.mean() + 1e-9) / 10, 1)


def _plain(text: str) -> str:
    """A user's text must not become markup."""
    return re.sub(r"[^\w .,;@+-]", lambda found: f"&#{ord(found[0])};", text)
