"""What the commands share that read recordings."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from cord_bringup.commands.output import prepare_directory
from cord_sls_mpc import InputError, calibration


def given_recordings(arguments: argparse.Namespace) -> list[calibration.Recording]:
    held = None if arguments.held is None else [node for part in arguments.held for node in part]
    return calibration.load_recordings(arguments.recordings, held)


def prepare_files(outputs: list[Path], inputs: Iterable[Path | str | None]) -> None:
    """Check that `outputs`, all in one directory, can be written without losing an input."""
    kept = {Path(path).resolve() for path in inputs if path is not None}
    for output in outputs:
        if output.resolve() in kept:
            raise InputError(output, "--out", "that would overwrite an input")
    prepare_directory(outputs[0].parent, [output.name for output in outputs])
