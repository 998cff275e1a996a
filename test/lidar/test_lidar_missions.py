"""Closed loops among obstacles that only the lidar shows."""

import math
from dataclasses import replace

import numpy as np
import pytest
from lidar_cases import LIDAR, Drive, box, jackal, room

from ofcs_ros.api import Circle, InputError, Lidar, World, load_scenario
from ofcs_ros.mission.events import ResultCode, State
from ofcs_ros.planning.safety.corridor import face_rows
from ofcs_ros.planning.safety.refit import fit_corridor, refit_corridor
from ofcs_ros.planning.scenario import robot_scenario
from ofcs_ros.steering.certificate import tails
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world.obstacles import OccupancyMap

CHAIR = Circle(np.array([2.0, 0.05]), 0.3)


def speed(drive):
    return abs(drive.plant.state[3])


def test_it_slows_for_a_blind_corner_and_commits_only_to_what_it_has_seen():
    corner = (box(-1, 0.6, 5, 5), box(-1, -0.7, 6.3, -0.6), box(6.2, -0.6, 6.3, 5))
    drive = Drive(jackal(corner, (5.6, 3, 1.57)))

    def arrived():
        if (sight := drive.mission.lookout.sight) is not None:
            assert sight.is_free(drive.committed_corners()).all()
        return drive.mission.state is State.ARRIVED

    drive.until(arrived)
    states = np.array(drive.states)
    assert drive.clearance() > 0.05 and drive.mission.counts.stops == 0
    assert states[:, 3].max() > 1.5
    assert 0.2 < states[np.abs(states[:, 0] - 5.0).argmin(), 3] < 1.2
    assert drive.mission.risk_bound <= 0.02


@pytest.mark.parametrize("kind", ["double integrator", "holonomic", "slow solver", "mapped"])
def test_every_kind_of_robot_gets_round_a_chair(kind):
    scenario = jackal([CHAIR])
    if kind == "double integrator":
        scenario = replace(robot_scenario((0, 0), (4, 0), World()), lidar=Lidar(), hidden=(CHAIR,))
    elif kind == "holonomic":
        scenario = jackal([CHAIR], (3, 0, 0), robot=load_scenario("mecanum"))
    elif kind == "mapped":
        cells = np.pad(np.zeros((40, 60), int), 1, constant_values=100)
        cells[1:-1, 35:40] = -1
        scenario = replace(scenario, world=World(map=OccupancyMap(cells, 0.1, (-1, -2, 0))))
    drive = Drive(scenario, solve_time=1.5 if kind == "slow solver" else 0.05)
    drive.plant.lidar.world = replace(drive.plant.lidar.world, unknown_is_free=True)
    drive.arrive()
    assert drive.mission.risk_bound <= 0.02


def test_it_backs_out_of_a_dead_end_that_is_too_narrow_to_turn_in():
    walls = (box(1, 0.43, 3, 0.53), box(1, -0.53, 3, -0.43))
    drive = Drive(
        jackal((*walls, box(2.9, -0.43, 3, 0.43)), (3.8, 0, 0), lidar=replace(LIDAR, range=1.5))
    )
    drive.arrive()
    states = np.array(drive.states)
    inside = (np.abs(states[:, 1]) < 0.3) & (states[:, 0] > 1.3) & (states[:, 0] < 3)
    assert states[inside, 3].min() < -0.15


def test_it_gives_up_a_gap_that_only_its_uncertainty_closes():
    wall = (box(1.5, 0.3, 2, 1.5), box(1.5, -1.5, 2, -0.3))
    drive = Drive(jackal(wall, (3.2, 0, 0)))
    drive.arrive()
    assert np.abs(np.array(drive.states)[:, 1]).max() > 1.5 and drive.mission.risk_bound <= 0.02


def test_it_turns_and_looks_before_it_drives_to_what_is_behind():
    post = Circle(np.array([-0.75, 0.0]), 0.15)
    drive = Drive(jackal([post], (-2.5, 0, 0)))
    drive.arrive()
    states = np.array(drive.states)
    assert states[np.abs(states[:, 2]).cumsum() < 1, 0].min() > -0.1


@pytest.mark.parametrize("in_view", [True, False])
def test_a_door_that_opens_is_used(in_view):
    door = box(2, -0.5, 2.1, 0.5)
    walls = [*room(-1, -1.5, 4, 1.5), box(2, 0.5, 2.1, 1.5), box(2, -1.5, 2.1, -0.5)]
    drive = Drive(jackal([*walls, door], (3.2, 0, 0), lidar=Lidar()))
    drive.until(lambda: drive.mission.state is State.BLOCKED)
    assert drive.mission.status().cause is ResultCode.NO_ROUTE
    drive.remove(door)
    if not in_view:

        def far_sides_hidden(scan):
            near = math.dist(drive.plant.state[:2], (2, 0)) < 1.5
            return (
                scan
                if near
                else replace(scan, ranges=np.where(scan.ranges > 1.9, np.nan, scan.ranges))
            )

        drive.alter = far_sides_hidden
    opened = drive.now
    drive.until(lambda: drive.mission.state is State.MOVING)
    assert (drive.now - opened < 1) == in_view
    drive.arrive()


def test_a_goal_that_furniture_stands_on_waits_and_a_goal_in_a_told_wall_fails():
    drive = Drive(jackal([CHAIR], (1.6, 0, 0)), blocked_timeout=1.0)
    with pytest.raises(AssertionError, match="lidar saw"):
        drive.arrive()
    assert drive.mission.take_outcomes()[0].cause is ResultCode.GOAL_OCCUPIED
    assert drive.now > 2 and drive.clearance() > 0
    told = Drive(jackal([], (2, 0, 0), told=[CHAIR]))
    told.until(lambda: told.mission.state is State.FAILED, 0.5)


@pytest.mark.parametrize(
    ("fault", "word"),
    [
        (lambda scan: None, "silent"),
        (lambda scan: replace(scan, ranges=scan.ranges * np.nan), "blind"),
    ],
)
def test_a_lidar_that_fails_stops_the_robot_with_that_cause(fault, word):
    drive = Drive(jackal([CHAIR], (6, 0, 0)))
    drive.until(lambda: speed(drive) > 1)
    drive.alter = fault
    drive.until(lambda: drive.mission.state is State.NO_DATA, 0.75)
    status = drive.mission.status()
    assert status.cause is ResultCode.SENSOR_TIMEOUT and f"the lidar is {word}" in status.message
    drive.until(lambda: speed(drive) < 0.01, 2.5)
    drive.alter = None
    drive.arrive()


def test_without_a_first_scan_it_does_not_set_off():
    drive = Drive(jackal([CHAIR]), alter=lambda scan: None)
    drive.until(lambda: drive.mission.state is State.NO_DATA, 1)
    assert drive.mission.counts.plans == 0
    drive.alter = None
    drive.arrive()


def test_zeros_for_no_return_get_advice():
    def zeros(scan):
        return replace(scan, ranges=np.nan_to_num(scan.ranges, posinf=0.0))

    drive = Drive(jackal([box(-1, 1, 5, 1.1)], (3, -2, 0)), alter=zeros)
    drive.until(lambda: drive.mission.state is State.BLOCKED)
    assert "lidar.zero_is_clear" in drive.mission.status().message


def test_dirty_scans_do_not_stop_it():
    random = np.random.default_rng(1)

    def dirty(scan):
        ranges, draw = scan.ranges.copy(), random.random(len(scan.ranges))
        ranges[draw < 0.005] = random.uniform(0.3, 3, (draw < 0.005).sum())
        ranges[draw > 0.9], ranges[draw > 0.95], ranges[200:206] = 0.0, np.nan, 0.15
        return replace(scan, ranges=ranges)

    drive = Drive(jackal([*room(-1, -2, 5, 2), CHAIR]), alter=dirty)
    drive.arrive(8)
    assert drive.mission.risk_bound <= 0.02


def test_something_that_steps_in_the_way_is_braked_for():
    drive = Drive(jackal([], (6, 0, 0)))
    drive.until(lambda: speed(drive) > 1.5)
    crate = box(drive.plant.state[0] + 2.2, -0.4, drive.plant.state[0] + 2.5, 0.4)
    drive.plant.lidar.world = World((crate,))
    drive.arrive()


def test_a_jump_of_the_localiser_drops_what_was_placed_by_it():
    drive = Drive(jackal([CHAIR], (4, 0, 0)))
    drive.until(lambda: speed(drive) > 0.3)
    drive.plant.teleport((8.0, 0.0), 0.0)
    drive.until(
        lambda: drive.mission.counts.relocks > 1 or drive.mission.lookout.sight.position[0] > 7
    )
    drive.until(lambda: drive.mission.counts.relocks and drive.mission.state is State.MOVING)
    assert not drive.mission.lookout.sight.remembered


def test_stamps_on_another_clock_and_repeats_are_refused():
    drive = Drive(jackal([CHAIR]))
    drive.sense()
    for stamp in (drive.now, drive.now + 50):
        with pytest.raises(InputError, match=r"scan\.stamp"):
            drive.mission.scan(drive.plant.scan(stamp), drive.now)


def test_a_leg_just_ahead_of_the_bumper_is_not_taken_for_the_body():
    drive = Drive(jackal([Circle(np.array([0.31, 0.0]), 0.015)], (3, 0, 0)))
    end = drive.now + 0.25
    drive.until(lambda: drive.now > end)
    assert drive.mission.counts.solves > 0 and drive.mission.counts.plans == 0
    surfaces = np.concatenate(drive.mission.lookout.sight.remembered)
    assert np.abs(surfaces[:, :2] - [0.31, 0]).max() < 0.1


@pytest.mark.parametrize("offset", [-0.9, 1.7e9])
def test_measurements_on_another_clock_do_not_misplace_scans(offset):
    drive = Drive(jackal([CHAIR]))
    measurement = drive.plant.measurement
    drive.plant.measurement = lambda stamp: measurement(stamp + offset)
    drive.arrive()
    assert drive.clearance() > 0.05


def test_half_a_circle_of_view_from_the_bumper_is_enough():
    Drive(jackal([CHAIR], lidar=Lidar(10, 3.14, 720, 0.01, (0.25, 0, 0)))).arrive()


def test_a_robot_that_was_driven_into_unseen_space_sets_off():
    drive = Drive(jackal([], (2, 0, 0)))
    drive.mission.cancel(drive.now)
    for _ in range(100):
        drive.plant.teleport(drive.plant.state[:2] - [0.01, 0], drive.plant.state[2])
        drive.step()
    drive.mission.set_goal(drive.scenario.goal, drive.now)
    drive.arrive(10)


def test_a_start_in_unseen_cells_does_not_cost_the_faces_of_a_reported_wall():
    scenario = jackal([], told=[box(1, -1, 1.05, 1)])
    drive = Drive(replace(scenario, world=World()))
    drive.sense()
    sight, robot = drive.mission.lookout.sight, scenario.robot_model
    mean = np.array([robot.at_rest([x, 0.0]) for x in np.linspace(0, 2, 21)])
    covariance = np.tile(1e-4 * np.eye(7), (21, 1, 1))
    blank, seen = (
        unchecked(scenario.world, sight=s) for s in (replace(sight, cells=0 * sight.cells), sight)
    )
    old = fit_corridor(scenario, blank, mean, covariance)
    rows = face_rows(scenario, refit_corridor(scenario, seen, mean, covariance, old, blank), mean)
    assert tails(rows, mean, covariance).sum() > 1
