"""Files written for version 1 keep their meaning in every later release."""

import math
from pathlib import Path

import numpy as np
from scenario_samples import plain

from ofcs_ros.io.scenario import load_scenario

STORED = Path(__file__).parent / "version_1"


def diagonal(*entries):
    return np.diag(entries).tolist()


def test_every_key():
    scenario = load_scenario(STORED / "every_key.yaml")
    system, cost, world = scenario.system, scenario.cost, scenario.world
    assert (scenario.horizon, scenario.dt) == (3, 0.5)
    assert plain(system.A) == [[[1, 0, 0.5, 0], [0, 1, 0, 0.5], [0, 0, 0.9, 0], [0, 0, 0, 0.9]]]
    assert plain(system.B) == [[[0.125, 0], [0, 0.125], [0.5, 0], [0, 0.5]]]
    assert plain(system.G) == [diagonal(0.01, 0.01, 0.01, 0.01)]
    assert plain(system.C) == [[[1, 0, 0, 0], [0, 1, 0, 0]]]
    good = diagonal(0.02, 0.02)
    assert plain(system.D) == [good, diagonal(0.1, 0.2), diagonal(0.3, 0.3), good]
    assert plain(scenario.start.mean) == [1, 2, 0, 0]
    assert plain(scenario.start.estimate_covariance) == diagonal(1e-4, 2e-4, 0, 0)
    assert plain(scenario.start.error_covariance) == diagonal(1e-3, 1e-3, 1e-3, 1e-3)
    assert plain(scenario.goal.mean) == [1.5, 2.5, 0, 0]
    assert plain(scenario.goal.covariance[0]) == [0.2, 0.05, 0, 0]
    assert plain(cost.Q) == [diagonal(1, 2, 0, 0)]
    assert plain(cost.R) == [diagonal(1, 1), diagonal(2, 2), diagonal(3, 3)]
    assert plain(cost.reference[:, 0]) == [1, 1.2, 1.4]
    risk, robot = scenario.risk, scenario.robot
    assert (risk.state, risk.input, risk.allocation) == (0.05, 0.02, "uniform")
    assert (robot.radius, robot.max_speed, robot.max_acceleration) == (0.1, 3, 5)
    (wall,), (limit,) = scenario.state_constraints, scenario.input_constraints
    assert (plain(wall.normal), wall.offset, wall.steps) == ([0, 1, 0, 0], 4, (1, 2))
    assert (plain(limit.normal), limit.offset, limit.steps) == ([1, 1], 9, None)
    assert plain(world.bounds) == [[-1, 0], [4, 5]]
    circle, triangle, walker = world.obstacles
    assert (plain(circle.center), circle.radius) == ([3, 1], 0.25)
    assert plain(triangle.vertices) == [[3, 3], [3.5, 3], [3.5, 3.5]]
    assert (plain(walker.velocity), plain(walker.covariance)) == ([0.1, 0], diagonal(1e-3, 1e-3))
    ((time, late),) = scenario.appearing
    assert (time, plain(late.center)) == (1.5, [2, 1])
    assert world.unknown_is_free
    assert plain(world.map.cells) == [[0, 0, 0, 0], [0, 0, 0, -1], [0, 0, 0, 100]]
    assert (world.map.resolution, world.map.origin) == (2, (-2, -1, 0.1))


def test_defaults():
    scenario = load_scenario(STORED / "defaults.yaml")
    state = scenario.system.A[0] @ [1, 2, 3, 4] + scenario.system.B[0] @ [10, 20]
    np.testing.assert_allclose(state, [1.8, 3.2, 5, 8])
    assert scenario.horizon is None
    assert not scenario.start.estimate_covariance.any()
    assert scenario.goal.covariance_mode == "at_most"
    assert not scenario.cost.Q.any()
    assert not scenario.cost.reference.any()
    assert plain(scenario.cost.R) == [diagonal(1, 1)]
    risk, robot = scenario.risk, scenario.robot
    assert (risk.state, risk.input, risk.allocation) == (0.01, 0.01, "optimal")
    assert (robot.radius, robot.max_speed, robot.max_acceleration) == (0, math.inf, math.inf)
    assert scenario.world.empty
    assert not scenario.world.unknown_is_free
