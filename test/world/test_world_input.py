"""The constructors that files and messages share refuse bad input by name."""

from dataclasses import replace

import numpy as np
import pytest
from courses import TRAP, box, course

from ofcs_ros.planning.scenario import Constraint, Scenario
from ofcs_ros.robots.limits import Robot
from ofcs_ros.steering.checks import InputError
from ofcs_ros.steering.problem import Cost, Goal, Start, System
from ofcs_ros.world import limits
from ofcs_ros.world.obstacles import Circle, OccupancyMap, Polygon, World

CELLS = np.zeros((2, 3), np.int8)
INTERLEAVED = np.kron(np.eye(2), [[1, 0.1], [0, 1]])
WALL = Constraint([0, 1, 0, 0], 1)


def on_a_line(**changes):
    one = np.eye(1)
    parts = System(*[one] * 5), Cost(one, one, [0]), Start([0], one, one), Goal([1], one)
    return Scenario(0.1, *parts, **changes)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Circle([0, 0], -0.1), "radius: must not be negative"),
        (lambda: Circle([0, np.nan], 1), "center: contains NaN"),
        (lambda: Circle([0, 0], np.inf), "radius: contains NaN or infinity"),
        (lambda: Circle([0, 0, 0], 1), r"center: expected shape \(2,\), got \(3,\)"),
        (lambda: Circle([1e12, 0], 1), "center: is beyond the limit"),
        (lambda: Circle([0, 0], 1, velocity=[np.nan, 0]), "velocity: contains NaN"),
        (lambda: Circle([0, 0], 1, covariance=-np.eye(2)), "covariance: is not positive"),
        (lambda: Polygon([]), "polygon: needs 1 to"),
        (lambda: Polygon([[0, 0], [1, 1], [1, 0], [0, 1]]), "polygon: crosses itself"),
        (lambda: Polygon([[0, 0], [1, np.nan], [1, 0]]), "polygon: contains NaN"),
        (lambda: Polygon(np.zeros((limits.MAX_VERTICES + 1, 2))), "polygon: needs 1 to"),
        (lambda: OccupancyMap(np.zeros(6, np.int8), 0.1), "map.cells: expected rows"),
        (lambda: OccupancyMap(CELLS + 101, 0.1), "map.cells: must be whole numbers"),
        (lambda: OccupancyMap(CELLS, 0), "map.resolution: must be a positive"),
        (lambda: OccupancyMap(CELLS, 0.1, (0, 0, np.nan)), "map.origin: contains NaN"),
        (lambda: OccupancyMap(np.broadcast_to(0, (10**5, 10**5)), 0.1), "over the limit"),
        (lambda: OccupancyMap(np.tile(np.int8([[0, 99], [99, 0]]), (900, 900)), 1), "edges"),
        (lambda: World(bounds=[[0, 0], [1, 0]]), "bounds: the lower corner"),
        (lambda: World([TRAP] * (limits.MAX_OBSTACLES + 1)), "obstacles: has .* over the limit"),
        (lambda: World([box(0, 0, 1, 1, velocity=[1, 0])] * 501), "moving or uncertain"),
        (lambda: Robot(radius=-1), "robot.radius: must not be negative"),
        (lambda: Robot(max_speed=0), "robot.max_speed: must be positive"),
        (lambda: Robot(max_acceleration=np.nan), "robot.max_acceleration: contains NaN"),
        (lambda: Constraint([0, 0], 1), "normal: is zero"),
        (lambda: Constraint([1, 0], 1, (5, 4)), "steps: must be whole numbers"),
        (lambda: course(dt=0), "model.dt: must be positive"),
        (lambda: course(horizon=2.5), "horizon: must be a whole number"),
        (lambda: course(horizon=limits.MAX_HORIZON + 1), "horizon: must be a whole number"),
        (lambda: course(input_constraints=[WALL]), r"input_constraints\[0\].normal: expected"),
        (
            lambda: course(horizon=5, state_constraints=[replace(WALL, steps=(1, 6))]),
            r"state_constraints\[0\].steps: must lie in 0..5",
        ),
        (lambda: course(appearing=((-1.0, TRAP),)), "appearing: has a negative time"),
        (lambda: on_a_line(world=World([TRAP])), "model: obstacles, maps and bounds need"),
        (
            lambda: course([TRAP], system=replace(course().system, A=INTERLEAVED), robot=Robot()),
            r"model.A: has the state \(x, vx, y, vy\)",
        ),
        (lambda: on_a_line(robot=Robot(max_speed=1)), "robot.max_speed: needs a state"),
    ],
)
def test_bad_input_is_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_closed_ring_and_a_whole_float_are_accepted():
    assert len(Polygon([[0, 0], [1, 0], [1, 0], [1, 1], [0, 0]]).vertices) == 3
    assert repr(course(horizon=20.0).horizon) == "20"


def test_a_shifted_scenario_moves_everything_on():
    walls = [replace(WALL, steps=steps) for steps in ((1, 4), (3, 12), None)]
    scenario = course([Circle([0, 3], 1, velocity=[2, 0])], horizon=20, state_constraints=walls)
    later = scenario.shifted(5, scenario.start)
    assert later.horizon == 15
    assert [wall.steps for wall in later.state_constraints] == [(1, 7), None]
    assert later.world.obstacles[0].center == pytest.approx([1, 3])


def test_sampled_worlds_follow_the_obstacles_covariance():
    covariance = np.array([[0.04, 0.01], [0.01, 0.01]])
    world, random = World([Circle([1, 2], 1, covariance=covariance)]), np.random.default_rng(0)
    centers = np.array([world.sampled(random).obstacles[0].center for _ in range(2000)])
    assert centers.mean(axis=0) == pytest.approx([1, 2], abs=0.02)
    assert np.cov(centers.T) == pytest.approx(covariance, abs=0.004)
