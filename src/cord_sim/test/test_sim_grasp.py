"""Taking hold, keeping hold and letting go."""

import numpy as np
import pytest
from sim_scenes import AWAY, DT, RADIUS, STILL, cloth, lying, moves, rope, run, simulator, wait

UP = moves((15, [0.05, 0.1, 0.2], STILL))


@pytest.mark.parametrize("along", [0.0, 2.3, 10.0, 17.75, 20.0])
def test_a_gripper_takes_the_rope_anywhere_and_keeps_that_point(along):
    sim = simulator(rope())
    gripper = np.array([0.015 * along, 0.004, 0.009])
    nodes = run(sim, sim.initial_state(lying(sim.body), [gripper, AWAY]), UP).nodes
    point = [[np.interp(along, np.arange(21), axis) for axis in shape.T] for shape in nodes]
    np.testing.assert_allclose(point, gripper + DT * np.cumsum(UP[:, 0], axis=0), atol=1e-6)


def test_a_gripper_takes_a_point_inside_a_triangle():
    sim = simulator(cloth())
    start, corners, weights = lying(sim.body), [44, 54, 55], np.array([0.2, 0.5, 0.3])
    gripper = weights @ start[corners] + [0, 0, 0.005]
    result = run(sim, sim.initial_state(start, [gripper, AWAY]), UP)
    point = weights @ result.nodes[-1, corners]
    np.testing.assert_allclose(point, gripper + DT * UP[:, 0].sum(0), atol=1e-6)


@pytest.mark.parametrize(("distance", "holds"), [(0.0119, True), (0.0121, False)])
def test_reach_is_the_radius_plus_half_the_thickness(distance, holds):
    sim = simulator(rope())
    state = sim.initial_state(lying(sim.body), [[0.1, 0, RADIUS + distance], AWAY])
    result = run(sim, state, UP)
    assert result.state.grasp.holding.tolist() == [holds, False]
    assert (result.nodes[-1, :, 2].max() > 0.01) == holds


def test_an_opened_gripper_drops_the_rope():
    sim = simulator(rope())
    lifted = run(sim, sim.initial_state(lying(sim.body), [[0.3, 0, 0.005], AWAY]), UP)
    dropped = run(sim, lifted.state, wait(80), close=False)
    assert lifted.nodes[-1, :, 2].max() > 0.06
    assert not dropped.state.grasp.holding.any()
    np.testing.assert_allclose(dropped.nodes[-1, :, 2], RADIUS, atol=1e-5)


def test_a_gripper_stops_at_the_table_and_slides_along_it():
    sim = simulator(rope())
    state = sim.initial_state(lying(sim.body), [[0.3, 0, 0.005], [0.1, 0.1, 0.02]])
    result = run(sim, state, moves((10, [0.1, 0, -0.2], [0, 0, -0.2])))
    np.testing.assert_allclose(result.state.grippers, [[0.32, 0, RADIUS], [0.1, 0.1, RADIUS]])
    assert result.nodes[..., 2].min() > RADIUS - 1e-6
