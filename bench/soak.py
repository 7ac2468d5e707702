"""Keeps one graph running a task over and over, and watches its memory and its compilations.

It fails if a task does, or if the solver compiles once it is active. Linux only.
"""

import argparse
import re
import time
from pathlib import Path
from typing import Any

from graph import staying

from cord_bringup.ros.restarting import restart
from cord_sls_mpc.ros import topics


def megabytes(pid: int) -> float:
    (kilobytes,) = re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kilobytes) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", nargs="?", default="rope_over_obstacle")
    parser.add_argument("--minutes", type=float, default=30.0)
    arguments = parser.parse_args()
    compilations: set[int] = set()

    def on_diagnostics(message: Any) -> None:
        values = (value for status in message.status for value in status.values)
        compilations.update(int(value.value) for value in values if value.key == "compilations")

    with staying(arguments.task) as (remote, children):
        restart(remote)
        topics.DIAGNOSTICS.subscribe(remote.node, on_diagnostics)
        for topic in (topics.TUBES, topics.MARKERS):  # they are computed only for a reader
            topic.subscribe(remote.node, lambda _: None)
        columns = ["Minute", "Goal error, m", "Certified", "New compilations"]
        print("| " + " | ".join([*columns, *(f"{name}, MB" for name in children)]) + " |")
        print("|" + " --- |" * (len(columns) + len(children)))
        began, memory, failures = time.monotonic(), [], 0
        while time.monotonic() - began < 60 * arguments.minutes:
            result = remote.result(remote.start())
            restart(remote)
            failures += bool(result.cause)
            memory.append([megabytes(child.pid) for child in children.values()])
            row = [
                f"{(time.monotonic() - began) / 60:.1f}",
                result.cause or f"{result.goal_error:.4f}",
                f"{result.certified_steps} of {result.steps}",
                max(compilations) - min(compilations),
                *(f"{size:.0f}" for size in memory[-1]),
            ]
            print("| " + " | ".join(map(str, row)) + " |", flush=True)
    growth = zip(children, memory[0], memory[-1], strict=True)
    print(f"\n{len(memory)} tasks, {failures} failed. Growth since the first, MB:", end=" ")
    print(", ".join(f"{name} {last - first:+.0f}" for name, first, last in growth))
    raise SystemExit(bool(failures) or len(compilations) > 1)


if __name__ == "__main__":
    main()
