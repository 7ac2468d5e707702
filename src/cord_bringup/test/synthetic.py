"""A small task, and made-up runs so that reports can be tested without compiling a controller."""

import numpy as np

from cord_sls_mpc import Run, Status, Verification

PULL = """
object: {kind: rope, segments: 5, length: 0.1, diameter: 0.004, youngs_modulus: 1e4, density: 300}
start: [[0, 0, 0.002], [0.1, 0, 0.002]]
goal: [[-0.03, 0, 0.002], [0.07, 0, 0.002]]
grippers: [{position: [0, 0, 0.005], radius: 0.01}]
table: {height: 0, friction: 0.3}
limits: {gripper_speed: 0.2}
keep_out: [{shape: cylinder, center: [0, 0.08], radius: 0.03}]
uncertainty: {process: 2e-4}
controller: {horizon: 6}
time_step: 0.02
steps: 30
"""


def make_run(task, steps=40):
    """The object glides to its goal, with a hop on the way."""
    phase = np.minimum(np.arange(steps + task.horizon + 1) / max(steps, 1) * 1.2, 1)[:, None, None]
    travel = np.linalg.norm(task.goal - task.start, axis=1)[:, None]
    path = task.start + phase * (task.goal - task.start)
    path += 0.06 * np.sin(np.pi * phase) * travel * [0, 0, 1]
    plan = path[np.arange(steps)[:, None] + np.arange(task.horizon + 1)]
    held = np.linalg.norm(task.start - task.grippers[:, None], axis=2).argmin(axis=1)
    grippers = path[: steps + 1, held]
    status = np.where(np.arange(steps) == 7, Status.LATE, Status.CERTIFIED).astype(np.int8)
    return Run(
        nodes=path[: steps + 1],
        grippers=grippers,
        velocities=np.diff(grippers, axis=0) / float(task.simulator.time_step),
        holding=np.arange(steps)[:, None] > np.full(len(held), 3),
        update_ms=np.random.default_rng(0).gamma(20, 0.5, steps),
        clearance=np.linspace(0.05, 0.01, steps + 1) + (0 if task.keep_out else np.inf),
        plant_converged=np.ones(steps, bool),
        status=status,
        action=np.zeros(steps, np.int8),
        plan=plan,
        tube=np.ones_like(plan) * 0.001 * np.sqrt(np.arange(task.horizon + 1))[:, None, None],
        certified=status == Status.CERTIFIED,
        first_command_s=2.0,
        seed=0,
        disturbance="random",
        feedback="state",
    )


def make_verification(task, plans=3, rollouts=8):
    run, steps = make_run(task), np.linspace(0, 39, plans).astype(int)
    plan, tube = run.plan[steps], run.tube[steps]
    walk = np.random.default_rng(0).normal(size=(plans, rollouts, *plan.shape[1:])).cumsum(axis=2)
    return Verification(
        plan=plan,
        tube=tube,
        rollouts=plan[:, None] + 0.9 * tube[:, None] * np.tanh(walk / 10),
        steps=steps,
        worst_case=np.broadcast_to(np.arange(rollouts) < rollouts / 4, (plans, rollouts)),
        clearance=np.full((plans, rollouts), 0.01),
        converged=np.ones((plans, rollouts), bool),
        tightness=np.linspace(0.6, 0.9, plans),
        active=steps > 0,
        seed=0,
    )
