"""A base's model against an integration that shares nothing with it, and its outline's rows."""

import numpy as np
import pytest
import shapely
from scipy.integrate import solve_ivp

from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.safety.corridor import CorridorFitter, face_rows
from ofcs_ros.planning.scenario import base_scenario
from ofcs_ros.robots import kinematics
from ofcs_ros.robots.base import Base
from ofcs_ros.robots.limits import Robot
from ofcs_ros.robots.outline import placed
from ofcs_ros.sim.chassis import Chassis
from ofcs_ros.world.obstacles import Circle, Polygon, World

ARROW = ((0.4, 0.0), (-0.2, 0.25), (-0.1, 0.0), (-0.2, -0.25))


@pytest.mark.parametrize("axes", [2, 3])
def test_a_step_is_the_differential_equations_solution(axes):
    random = np.random.default_rng(axes)
    state, control = random.uniform(-2, 2, 3 + 2 * axes), random.uniform(-3, 3, axes)

    def rate(_, x):
        v, c = x[3 : 3 + axes], x[3 + axes :]
        way = complex(v[0], v[1] if axes == 3 else 0) * np.exp(1j * x[2])
        return [way.real, way.imag, v[-1], *((c - v) / 0.15), *control]

    exact = solve_ivp(rate, (0, 0.1), state, rtol=1e-10, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(
        kinematics.transition(state, control, 0.1, 0.15)[0], exact, atol=1e-3
    )


@pytest.mark.parametrize(("axes", "lag"), [(2, 0.15), (3, 0.15), (2, 0.0)])
def test_the_derivatives_are_those_of_the_step(axes, lag):
    both, n = np.random.default_rng(0).uniform(-2, 2, 3 + 3 * axes), 3 + 2 * axes

    def step(z):
        return kinematics.transition(z[:n], z[n:], 0.1, lag)

    numeric = [(step(both + h)[0] - step(both - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(both))]
    np.testing.assert_allclose(np.hstack(step(both)[1:]), np.transpose(numeric), atol=1e-7)


@pytest.mark.parametrize("delay", [0.0, 0.13, 0.3])
def test_the_state_is_where_the_chassis_is_one_dead_time_later(delay):
    base, random = Base("differential", delay=delay, lag=0.15), np.random.default_rng(0)
    chassis, state = Chassis(base, np.zeros(3), random, noise_scale=0.0), np.zeros(7)
    for control in random.uniform(-1, 2, (20, 2)):
        state = kinematics.transition(state, control, 0.1, base.lag)[0]
        chassis.run(np.array([state[5], 0, state[6]]), 0.1)
    if delay:
        chassis.run(np.array([state[5], 0, state[6]]), delay)
    assert np.hypot(*state[:2]) > 0.5
    np.testing.assert_allclose(chassis.pose, state[:3], atol=2e-3)


def arrow_among(*obstacles, footprint=ARROW):
    robot = Robot(footprint=footprint, max_speed=2, max_turn_rate=2)
    return base_scenario(Base("holonomic"), robot, (0, 0, 0), (0, 0, 0), world=World(obstacles))


def test_a_footprints_clearance_is_shapelys():
    corners = np.array([[0.5, -0.3], [0.9, -0.2], [0.7, 0.4]])
    scenario = arrow_among(Polygon(corners), Circle((-0.4, 0.5), 0.02))
    poses, touched = np.random.default_rng(0).uniform(-1, 1, (300, 3)) * [1, 1, 3], 0
    for pose in poses:
        body = shapely.Polygon(placed(np.array(ARROW), pose))
        exact = min(
            body.distance(shapely.Polygon(corners)), body.distance(shapely.Point(-0.4, 0.5)) - 0.02
        )
        found = clearance(scenario, scenario.robot_model.at_rest(pose[:2], pose[2]))[0]
        assert found == pytest.approx(exact, abs=1e-9) if exact > 0 else found < 0
        touched += exact <= 0
    assert touched > 30


def test_a_step_that_keeps_its_rows_touches_nothing():
    random, kept = np.random.default_rng(1), 0
    posts = [Circle(center, 0.02) for center in random.uniform(-1.5, 1.5, (12, 2))]
    scenario = arrow_among(*posts)
    robot, fitter = scenario.robot_model, CorridorFitter(scenario, 0.2)
    for _ in range(400):
        first = robot.from_twist(random.uniform(-1, 1, 3) * [1, 1, 3], random.uniform(-2, 2, 3))
        mean = np.array([first, kinematics.transition(first, np.zeros(3), 0.1, 0.0)[0]])
        rows = face_rows(scenario, fitter.fit(mean), mean)
        start = first + random.normal(0, [0.03, 0.03, 0.08]) @ robot.shifts
        fine = np.array(
            [kinematics.transition(start, np.zeros(3), t, 0.0)[0] for t in np.linspace(0, 0.1, 21)]
        )
        if ((rows.normal * fine[[0, -1]][rows.step]).sum(axis=1) <= rows.offset).all():
            kept += 1
            bodies = shapely.polygons(placed(np.array(ARROW), fine[:, :3]))
            assert (
                shapely.distance(bodies, shapely.MultiPoint([p.center for p in posts])).min() > 0.02
            )
    assert kept > 100


@pytest.mark.parametrize("yaw", [0.0, 0.01, 0.2, 1.5])
def test_the_rows_hold_the_ends_of_a_side_that_has_a_hub(yaw):
    side = [(0.6, 0.3), (0.05, 0.32), (-0.05, 0.32), (-0.6, 0.3)]
    hubs = np.vstack((side, np.negative(side)))
    scenario = arrow_among(Polygon(np.array([[-5, 0.7], [5, 0.7]])), footprint=hubs)
    mean = np.tile(scenario.robot_model.at_rest(np.zeros(2), yaw), (2, 1))
    rows = face_rows(scenario, CorridorFitter(scenario, 0.2).fit(mean), mean)
    for error in np.linspace(-0.3, 0.3, 41):
        pose = np.array([0, 0, yaw + error])
        slack = (rows.offset - rows.normal[:, :3] @ pose).min()
        assert slack <= 0.7 - placed(hubs, pose)[:, 1].max() + 1e-3


@pytest.mark.parametrize("name", ["jackal", "turtlebot3", "mecanum"])
def test_every_stop_ends_at_rest_within_the_limits(name):
    scenario = load_scenario(name)
    robot = scenario.robot_model
    state = robot.from_twist(np.zeros(3), robot.cmd_vel(0.9 * robot.command_limits[1]))
    for stop in robot.stops(scenario.system, state, None):
        assert (np.abs(stop.law.feedforward) <= robot.command_limits[2]).all()
        assert not robot.planned_command(stop.law.mean[stop.steps]).any()
        assert robot.stands(stop.law.mean[-1])
