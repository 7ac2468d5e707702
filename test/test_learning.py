"""Training, the baselines and the filter, through the commands. One scene, so one compilation."""

import dataclasses
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cord_bringup.cli import main
from cord_learning import MPPI, Unfiltered
from cord_learning.controllers import random_actor
from cord_learning.estimator import Estimator
from cord_learning.training import Curve
from cord_sim import Command
from cord_sls_mpc import Controller, Measurement, load_task, run

ROOT = Path(__file__).parents[1]
REACH = ROOT / "src/cord_learning/test/samples/reach.yaml"
AT_START = 0.06 * np.sqrt(5)
QUICK_COMPILER = "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"

KILLED_HALFWAY = """
import os, pathlib, signal, sys, jax
from cord_learning import Recipe, train
from cord_sls_mpc import load_task

def die(spent, total, curve):
    if spent > total / 2:
        os.kill(os.getpid(), signal.SIGKILL)

assert jax.device_count() == 2
train(load_task(sys.argv[1]), Recipe("apg", 4000), pathlib.Path(sys.argv[2]), die)
"""


def cord(*arguments):
    return main(list(map(str, arguments)))


def zone_clearance(points):
    """Of a line through `points` (..., n, 3), between them too."""
    along = np.linspace(0, 1, 21).reshape(-1, *[1] * points.ndim)
    line = (1 - along) * points + along * np.roll(points, 1, axis=-2)
    line = line[..., 1:, :] if points.shape[-2] > 1 else line
    return np.linalg.norm(line[..., :2] - [0, 0.08], axis=-1).min() - 0.05


@pytest.fixture(scope="module", autouse=True)
def own_environment(tmp_path_factory):
    """`main` sets this otherwise, for every later test."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "1")
        yield


@pytest.fixture(scope="module")
def task():
    return load_task(REACH)


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    out = tmp_path_factory.mktemp("bench")
    assert cord("bench", REACH, "--quick", "--out", out) == 0
    return out


def curve_of(bench, learner):
    (path,) = bench.glob(f"*/{learner}-budget*-seed0.json")
    return Curve(*np.transpose(json.loads(path.read_text())["rows"]))


def costs(bench, learner):
    return curve_of(bench, learner).cost


def policy_in(bench):
    (path,) = bench.glob("*/apg-*.npz")
    return path


def test_apg_finds_the_rope_only_with_smoothing(bench):
    assert curve_of(bench, "apg").goal_error[-1] < AT_START / 3
    assert curve_of(bench, "apg_exact").goal_error.min() > 0.9 * AT_START


def test_ppo_starts_from_the_demonstration_and_its_updates_change_the_policy(bench):
    assert costs(bench, "ppo")[0] < AT_START / 2 < costs(bench, "ppo_cold")[0]
    assert len(set(costs(bench, "ppo"))) == 21


def test_bench_resumes_without_measuring_and_updates_a_page(bench, tmp_path, capsys):
    page = tmp_path / "page.md"
    page.write_text("Before\n<!-- bench:results -->\nstale\n<!-- end -->\nAfter\n")
    assert cord("bench", REACH, "--quick", "--out", bench, "--update", page) == 0
    assert "Measuring" not in capsys.readouterr().err
    lines = page.read_text().splitlines()
    assert (lines[0], lines[-1]) == ("Before", "After")
    rows = {cells[1]: cells for cells in (line.split(" | ") for line in lines[4:-2])}
    assert {name: cells[2] for name, cells in rows.items() if name != "SLS"} == {
        "MPPI": f"{50 * 16 * 8:,}",
        "PPO": "4,000",
        "APG": "4,000",
    }
    assert "Quick mode" in (bench / "tables.md").read_text()
    assert (bench / "learning_curves.png").stat().st_size


def test_a_policy_is_filtered_unless_it_is_asked_not_to_be(bench, tmp_path):
    for flags, name in ((("--view",), "filtered policy"), (("--unfiltered",), "unfiltered policy")):
        assert cord("run", REACH, "--policy", policy_in(bench), "--out", tmp_path, *flags) == 0
        summary = json.loads((tmp_path / "summary.json").read_text())
        assert summary["controller"] == name and summary["goal_error"] < AT_START / 3
        assert ("tube" in np.load(tmp_path / "run.npz")) == ("--view" in flags)


def test_the_filter_keeps_random_commands_out_of_the_zone(task):
    clearances = {False: [], True: []}
    for seed in range(6):
        for filtered, kind in ((False, Unfiltered), (True, Controller)):
            record = run(task, kind(task, policy=random_actor(task, seed)), seed=seed)
            clearances[filtered] += map(zone_clearance, (record.nodes, record.grippers))
    assert min(clearances[False]) < 0 < min(clearances[True])


def test_the_filter_closes_in_on_a_rope_that_a_policy_would_only_graze(task):
    reach = float(task.simulator.reach[0] + task.simulator.body.half_thickness)
    task = dataclasses.replace(
        task,
        grippers=task.start[:1] + np.array([0, 0, 0.9 * reach]),
        uncertainty=dataclasses.replace(task.uncertainty, measurement=0.2 * reach),
    )
    leave = Command(np.array([[0.0, 0.0, 0.05]]), np.array([True]))
    result = run(task, Controller(task, policy=lambda _: leave), steps=12)
    assert not result.holding[0, 0] and result.velocities[0, 0, 2] < 0 and result.holding[-1, 0]


def test_the_filter_passes_safe_commands_and_stops_a_rope_short_of_the_zone(task):
    def ram(state):
        holds = bool(state.grasp.holding[0])
        return Command(np.array([[0, 0.1, 0] if holds else [0, 0, -0.1]]), np.array([True]))

    record = run(task, Controller(task, policy=ram), disturbance="adversarial", steps=50)
    np.testing.assert_allclose(record.velocities[:5, 0], [[0, 0, -0.1]] * 5, atol=1e-3)
    assert record.holding[-1, 0] and 0 < zone_clearance(record.nodes) < 0.015


@pytest.mark.parametrize("feedback", ["state", "output"])
def test_mppi_reaches_the_goal(task, feedback):
    record = run(task, MPPI(task, feedback=feedback))
    assert task.goal_error(record.nodes[-1]) < AT_START / 5
    assert np.abs(record.velocities).max() <= 0.2 + 1e-12 and record.tube is None


def test_the_estimator_brings_a_late_and_partial_measurement_to_the_present(task):
    task = dataclasses.replace(task, grippers=task.start[:1])
    estimator, before = Estimator(task, "output"), task.initial_state()
    estimator.reset(Measurement(before.nodes, before.grippers, [False]))
    pull = estimator.applied(Command(np.array([[-0.2, 0, 0]]), np.array([True])))
    now, late = task.simulator.step(before, pull).state, np.array(before.nodes)
    late[2] = np.nan
    estimate = estimator.update(Measurement(late, now.grippers, now.grasp.holding))
    assert estimate.nodes[0, 0] == pytest.approx(-0.004, abs=1e-5)
    np.testing.assert_allclose(estimate.nodes, now.nodes, atol=1e-9)


def test_training_killed_on_two_devices_resumes_on_two_hosts_as_if_on_one(bench, tmp_path):
    out, checkpoint = tmp_path / "policy.npz", tmp_path / "policy.npz.checkpoint"
    environment = os.environ | {"XLA_FLAGS": QUICK_COMPILER, "JAX_PLATFORMS": "cpu"}
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_HALFWAY, REACH, checkpoint],
        env=environment | {"JAX_NUM_CPU_DEVICES": "2"},
        timeout=600,
    )
    assert killed.returncode == -signal.SIGKILL
    assert np.load(checkpoint)["leaf_0"] == 11

    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [sys.executable, "-m", "cord_bringup", "train", REACH, "--steps", "4000"]
    command += ["--out", out, "--coordinator", address, "--hosts", "2", "--host"]
    hosts = [
        subprocess.Popen([*command, host], env=environment, stderr=subprocess.PIPE, text=True)
        for host in "01"
    ]
    try:
        for host in hosts:
            errors = host.communicate(timeout=600)[1]
            assert host.returncode == 0, errors
    finally:
        for host in hosts:
            host.kill()
    for name, array in np.load(policy_in(bench)).items():
        np.testing.assert_allclose(np.load(out)[name], array, atol=1e-4)
    curve = np.loadtxt(tmp_path / "policy-curve.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(curve[:, 1], costs(bench, "apg"), atol=1e-4)
    assert (tmp_path / "policy-curve.png").exists() and not checkpoint.exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run {task} --unfiltered", "--unfiltered: it needs a --policy"),
        ("run {task} --policy {task}", "reach.yaml: not an .npz file"),
        ("run {task} --policy p --controller mppi", "either a policy or --controller mppi"),
        ("run {task} --bounds b --controller mppi", "--bounds: only the SLS controller"),
        ("train {task} --method ppo --no-smoothing", "only --method apg"),
        ("train {task} --hosts 2", "give all three, or none"),
        ("bench {task} --update {task}", "such as <!-- bench:results -->"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, capsys, arguments, message):
    words = [word.format(task=REACH) for word in arguments.split()]
    assert cord(*words, "--out", tmp_path / "out") == 2
    assert message in capsys.readouterr().err
    assert not any(tmp_path.iterdir())
