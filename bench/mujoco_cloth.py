"""A cloth draped over a bar, in CORD and in MuJoCo's flex model. Prints a Markdown table.

Both get the same mesh, node masses, Young's modulus, Poisson's ratio, thickness and friction.
MuJoCo steps explicitly with inertia and damping, so only the rest shapes are comparable. Its
Jacobian is by finite differences and covers one of its own, much shorter, steps.
"""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

import jax
import matplotlib.pyplot as plt
import mujoco
import numpy as np
from numpy.typing import NDArray

from cord_sim import Capsule, Cloth, Command, Simulator, Solid

SIDE, SIZE = 10, 0.2
THICKNESS, YOUNGS_MODULUS, POISSON_RATIO, DENSITY = 1e-3, 1e5, 0.3, 100.0
BAR_RADIUS, FRICTION, SECONDS = 0.03, 0.8, 3.0
BAR = ([0.0, -0.2, -BAR_RADIUS], [0.0, 0.2, -BAR_RADIUS])
MUJOCO_STEP, DRAG = 2e-4, 10.0
"""Seconds, and the damping per unit of mass that brings MuJoCo's cloth to rest, in 1/s."""


class Result(NamedTuple):
    nodes: NDArray[np.float64]
    time_step: float
    seconds_per_second: float
    jacobian_ms: float
    last_speed: float
    """Of the fastest node, which shows whether the cloth has come to rest."""


def drape_cord(cloth: Cloth, start: NDArray[np.float64]) -> Result:
    time_step = 0.02
    simulator = Simulator(cloth, time_step, [], solids=[Solid(Capsule(*BAR, BAR_RADIUS), FRICTION)])
    state, idle = simulator.initial_state(start, []), Command(np.zeros((0, 3)), np.zeros(0, bool))
    guess = simulator.cold_guess(state)
    jax.block_until_ready(
        (simulator.step(state, idle, guess), simulator.jacobians(state, idle, guess))
    )
    began = time.perf_counter()
    for _ in range(round(SECONDS / time_step)):
        step = simulator.step(state, idle, guess)
        if not step.converged:
            raise RuntimeError("a step of CORD did not converge")
        state, guess = step.state, step.guess
    elapsed, times = time.perf_counter() - began, []
    for _ in range(5):
        began = time.perf_counter()
        jax.block_until_ready(simulator.jacobians(state, idle, guess))
        times.append(1e3 * (time.perf_counter() - began))
    speed = float(np.abs(guess.displacement).max()) / time_step
    return Result(np.asarray(state.nodes), time_step, elapsed / SECONDS, np.median(times), speed)


def mujoco_model(cloth: Cloth, start: NDArray[np.float64]) -> mujoco.MjModel:
    def words(array: object) -> str:
        return " ".join(map(str, np.ravel(np.asarray(array))))

    bodies = "".join(
        f'<body name="n{index}" pos="{words(position)}">'
        f'<inertial pos="0 0 0" mass="{mass}" diaginertia="1e-9 1e-9 1e-9"/>'
        + "".join(f'<joint type="slide" axis="{words(a)}"/>' for a in np.eye(3))
        + "</body>"
        for index, (position, mass) in enumerate(
            zip(start, np.asarray(cloth.elements().masses), strict=True)
        )
    )
    names = " ".join(f"n{index}" for index in range(len(start)))
    return mujoco.MjModel.from_xml_string(f"""
        <mujoco>
          <option timestep="{MUJOCO_STEP}" solver="CG" tolerance="1e-6"/>
          <worldbody>
            <geom type="capsule" fromto="{words(BAR)}" size="{BAR_RADIUS}" friction="{FRICTION}"
                  solref="0.002 1"/>
            {bodies}
          </worldbody>
          <deformable>
            <flex dim="2" radius="{THICKNESS / 2}" body="{names}" vertex="{words(0 * start)}"
                  element="{words(cloth.cells)}">
              <contact selfcollide="none" friction="{FRICTION}" solref="0.002 1"/>
              <elasticity young="{YOUNGS_MODULUS}" poisson="{POISSON_RATIO}"
                          thickness="{THICKNESS}" elastic2d="both"/>
            </flex>
          </deformable>
        </mujoco>""")


def drape_mujoco(cloth: Cloth, start: NDArray[np.float64]) -> Result:
    model = mujoco_model(cloth, start)
    data, drag = mujoco.MjData(model), DRAG * model.body_mass[model.dof_bodyid]
    began = time.perf_counter()
    for _ in range(round(SECONDS / MUJOCO_STEP)):
        data.qfrc_applied = -drag * data.qvel  # a flex's joints may not have damping of their own
        mujoco.mj_step(model, data)
    elapsed = time.perf_counter() - began
    if any(warning.number for warning in data.warning):
        raise RuntimeError("MuJoCo became unstable; lower MUJOCO_STEP")
    nodes, speed = data.flexvert_xpos.copy(), float(np.abs(data.qvel).max())
    jacobian = np.zeros((2 * model.nv, 2 * model.nv))
    began = time.perf_counter()
    mujoco.mjd_transitionFD(model, data, 1e-7, False, jacobian, None, None, None)
    return Result(nodes, MUJOCO_STEP, elapsed / SECONDS, 1e3 * (time.perf_counter() - began), speed)


def plot(results: dict[str, Result], path: Path) -> None:
    figure, axes = plt.subplots(figsize=(5, 5), layout="constrained")
    axes.add_patch(plt.Circle((0, -BAR_RADIUS), BAR_RADIUS, color="0.85"))
    for (name, result), colour in zip(results.items(), ("C0", "C1"), strict=True):
        x, _, z = result.nodes.reshape(SIDE, SIDE, 3).transpose(2, 0, 1)
        axes.plot(x, z, ".-", color=colour, linewidth=0.6)[0].set_label(name)
    axes.set(aspect="equal", xlabel="x, m", ylabel="z, m")
    axes.legend()
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, help="draw both rest shapes into this file")
    path = parser.parse_args().plot
    material = (THICKNESS, YOUNGS_MODULUS, POISSON_RATIO, DENSITY)
    cloth = Cloth.grid((SIDE, SIDE), (SIZE, SIZE), *material)
    start = np.asarray(cloth.rest_shape()) + np.array([0, 0, THICKNESS])
    results = {"CORD": drape_cord(cloth, start), "MuJoCo": drape_mujoco(cloth, start)}
    print(
        "| Simulator | Time step, ms | Seconds per simulated second | Jacobian, ms "
        "| Lowest node, mm | Last speed, mm/s |\n| --- |" + " ---: |" * 5
    )
    for name, result in results.items():
        print(
            f"| {name} | {1e3 * result.time_step:g} | {result.seconds_per_second:.3f} "
            f"| {result.jacobian_ms:.1f} | {1e3 * result.nodes[:, 2].min():.1f} "
            f"| {1e3 * result.last_speed:.3f} |"
        )
    apart = 1e3 * np.linalg.norm(results["CORD"].nodes - results["MuJoCo"].nodes, axis=1)
    print(
        f"\nAt rest the nodes of the {1e3 * SIZE:.0f} mm cloth are {apart.mean():.2f} mm apart on "
        f"average and {apart.max():.2f} mm at most (MuJoCo {mujoco.__version__})."
    )
    if path:
        plot(results, path)


if __name__ == "__main__":
    main()
