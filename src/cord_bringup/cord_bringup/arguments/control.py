"""`cord run` and `cord verify`."""

from pathlib import Path

from cord_bringup.arguments import calibration, common


def add_to(commands: common.Commands) -> None:
    run = common.add_command(commands, "run", "Run a task in closed loop on the simulator.")
    verify = common.add_command(
        commands, "verify", "Test a task's tubes against rollouts of their feedback laws."
    )
    for command in (run, verify):
        common.add_task(command)
        common.add_out(command)
        common.add_seed(command)
        common.add_disturbance(command)
    common.add_steps(run)
    common.add_view(run)
    calibration.add_plant(run)
    calibration.add_model_and_bounds(run)
    run.add_argument(
        "--feedback",
        choices=["state", "output"],
        help="control from the true state or from noisy, late measurements "
        "(default: output if the task has measurement uncertainty)",
    )
    run.add_argument(
        "--controller",
        choices=["sls", "mppi"],
        default="sls",
        help="robust MPC, or the sampling baseline, which has no tubes (default: %(default)s)",
    )
    run.add_argument(
        "--policy",
        type=Path,
        metavar="FILE",
        help="from cord train; its commands pass through the SLS safety filter",
    )
    run.add_argument(
        "--unfiltered", action="store_true", help="apply the policy's commands as they are"
    )
    verify.add_argument(
        "--rollouts",
        type=common.whole_number(1, 100_000),
        default=200,
        metavar="N",
        help="of each plan (default: %(default)s)",
    )
    verify.add_argument(
        "--every",
        type=common.whole_number(1, 100_000),
        metavar="K",
        help="test the plan of every K-th step too (default: about ten plans in all)",
    )
