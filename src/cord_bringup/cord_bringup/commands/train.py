"""`cord train`: a policy, and its learning curve as a table and a picture."""

import argparse
import re

from cord_bringup.commands.output import (
    TrainingProgress,
    prepare_directory,
    print_rows,
    uninterrupted,
)
from cord_bringup.reports.learning import write_curve
from cord_learning import Recipe, save_policy, train
from cord_learning.devices import join_hosts
from cord_sls_mpc import InputError, load_task


def execute(arguments: argparse.Namespace) -> bool:
    recipe, out = _recipe(arguments), arguments.out
    if out.is_dir():
        raise InputError(out, "--out", "it is a directory; name a file, such as policy.npz")
    _join(arguments)
    task, writes = load_task(arguments.task), not arguments.host
    checkpoint = out.with_name(f"{out.name}.checkpoint")
    table, picture = (out.with_name(f"{out.stem}-curve.{kind}") for kind in ("csv", "png"))
    if writes:
        prepare_directory(out.parent, [checkpoint.name, table.name, picture.name])
        if checkpoint.exists():
            print_rows([("Resuming", checkpoint)])
    try:
        with TrainingProgress(f"{task.name}, {recipe.method}", recipe) as progress:
            policy, curve = train(task, recipe, checkpoint, progress.show)
    except KeyboardInterrupt:
        if checkpoint.exists():
            print_rows([("Stopped", "run the same command to resume")])
        raise
    if (best := curve.best) is None:
        print_rows([("Result", "The simulation diverged in every evaluation")])
        return False
    if writes:
        with uninterrupted():
            save_policy(policy, task, out)
            write_curve(curve, f"{recipe.method.upper()} on {task.name}", table, picture)
            checkpoint.unlink(missing_ok=True)
        print_rows(
            [
                ("Simulator steps", f"{curve.steps[-1]:.0f}"),
                ("Cost", f"{curve.cost[best]:.4f} m, from {curve.cost[0]:.4f} m"),
                ("Goal error", f"{curve.goal_error[best]:.4f} m"),
                ("Policy", out.resolve()),
                ("Learning curve", picture.resolve()),
            ]
        )
    return True


def _recipe(arguments: argparse.Namespace) -> Recipe:
    shown = arguments.demonstrations
    if arguments.method == "apg" and shown:
        raise InputError("--demonstrations", None, "only --method ppo uses them")
    if arguments.method == "ppo" and arguments.no_smoothing:
        raise InputError("--no-smoothing", None, "only --method apg uses derivatives")
    return Recipe(
        arguments.method,
        arguments.steps,
        arguments.seed,
        arguments.batch,
        not arguments.no_smoothing,
        Recipe.demonstrations if shown is None else shown,
    )


def _join(arguments: argparse.Namespace) -> None:
    address, hosts, host = given = arguments.coordinator, arguments.hosts, arguments.host
    if given == (None, None, None):
        return
    if None in given:
        raise InputError("--coordinator, --hosts and --host", None, "give all three, or none")
    if not ((port := re.fullmatch(r"\S+:([0-9]{1,5})", address)) and 0 < int(port[1]) < 2**16):
        raise InputError("--coordinator", None, f"expected ADDRESS:PORT, found {address!r}")
    if host >= hosts:
        raise InputError("--host", None, f"expected 0 to {hosts - 1}, found {host}")
    print_rows([("Waiting", f"for {hosts} hosts to join at {address}")])
    join_hosts(address, hosts, host)
