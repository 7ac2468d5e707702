"""`cord train` and `cord bench`."""

from pathlib import Path

from cord_bringup.arguments import common

BUDGET = 100_000
METHODS = ("sls", "mppi", "ppo", "apg")
PAPER_TASKS = ("lift_rope", "drag_rope", "fold_cloth", "flatten_cloth")


def add_to(commands: common.Commands) -> None:
    _add_train(commands)
    _add_bench(commands)


def _add_train(commands: common.Commands) -> None:
    train = common.add_command(
        commands, "train", "Train a policy. If it is stopped, the same command resumes it."
    )
    common.add_task(train)
    train.add_argument(
        "--method",
        choices=["apg", "ppo"],
        default="apg",
        help="gradients through the simulator, or model-free (default: %(default)s)",
    )
    common.add_out(train, "POLICY", "the policy; its learning curve goes beside it")
    common.add_seed(train)
    train.add_argument(
        "--steps",
        type=common.whole_number(1, 10**9),
        default=BUDGET,
        metavar="N",
        help="the budget of simulator steps (default: %(default)s)",
    )
    train.add_argument(
        "--batch",
        type=common.whole_number(1, 65_536),
        default=4,
        metavar="N",
        help="episodes in each update (default: %(default)s)",
    )
    train.add_argument(
        "--no-smoothing", action="store_true", help="APG uses the exact derivatives of contact"
    )
    train.add_argument(
        "--demonstrations",
        type=common.whole_number(0, 1000),
        metavar="N",
        help="runs of the SLS controller that PPO imitates first (default: 10)",
    )
    hosts = train.add_argument_group("several hosts", "Run the same command on each.")
    hosts.add_argument("--coordinator", metavar="ADDRESS:PORT", help="where host 0 listens")
    hosts.add_argument("--hosts", type=common.whole_number(1, 4096), metavar="N", help="how many")
    hosts.add_argument(
        "--host", type=common.whole_number(0, 4095), metavar="N", help="this one, from 0"
    )


def _add_bench(commands: common.Commands) -> None:
    bench = common.add_command(
        commands, "bench", "Compare SLS, MPPI, PPO and APG. The same command resumes it."
    )
    bench.add_argument(
        "tasks",
        nargs="*",
        default=PAPER_TASKS,
        metavar="TASK",
        help=f"YAML files or built-in tasks (default: {' '.join(PAPER_TASKS)})",
    )
    common.add_out(bench, what="the tables, and each measurement as it is made")
    bench.add_argument(
        "--quick", action="store_true", help="one seed, short runs and little training"
    )
    bench.add_argument(
        "--methods", nargs="+", choices=METHODS, default=METHODS, help="(default: all)"
    )
    bench.add_argument(
        "--seeds", type=common.whole_number(1, 1000), metavar="N", help="(default: 3)"
    )
    bench.add_argument(
        "--train-steps",
        type=common.whole_number(1, 10**9),
        metavar="N",
        help=f"each training's budget of simulator steps (default: {BUDGET})",
    )
    bench.add_argument(
        "--clock",
        choices=["wall", "cpu"],
        default="wall",
        help="the time that the tables show; cpu suits a busy machine (default: %(default)s)",
    )
    bench.add_argument(
        "--update",
        type=Path,
        metavar="FILE",
        help="a Markdown file whose tables between <!-- bench:NAME --> and <!-- end --> to replace",
    )
