"""`cord record`: safe random motions of a task's object, as recordings."""

import argparse
import itertools
import secrets

import numpy as np

from cord_bringup.commands.calibrated import simulated_plant
from cord_bringup.commands.output import Progress, prepare_directory, print_rows, uninterrupted
from cord_sls_mpc import calibration, load_task


def execute(arguments: argparse.Namespace) -> bool:
    task = load_task(arguments.task)
    prepare_directory(arguments.out, [])
    seed = secrets.randbits(32) if arguments.seed is None else arguments.seed
    seeds = np.random.SeedSequence(seed).generate_state(arguments.recordings).tolist()
    # A recording is never overwritten, since it cannot be made again.
    paths = (arguments.out / f"{number:02d}.npz" for number in itertools.count())
    free = (path for path in paths if not path.exists())
    clearance, held = np.inf, []
    with Progress(task.name, arguments.recordings * arguments.steps) as progress:
        for own_seed in seeds:
            plant = simulated_plant(task, arguments.plant, "random", own_seed)
            recording, least = calibration.record(
                task, plant, arguments.steps, own_seed, progress.step
            )
            with uninterrupted():
                calibration.save_recording(recording, next(free))
            clearance = np.minimum(clearance, least)
            held.append(np.all(recording.holding, axis=1).mean())
    rows = [
        ("Recorded", f"{len(seeds)} x {recording.t[-1]:.1f} s, with --seed {seed}"),
        ("Holding", f"{100 * np.mean(held):.0f} % of the time"),
    ]
    if clearance != np.inf:
        rows.append(("Least clearance", f"{clearance:.4f} m"))
    print_rows([*rows, ("Recordings", arguments.out.resolve())])
    return bool(clearance >= 0)
