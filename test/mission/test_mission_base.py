"""A base that takes velocity commands, with sensors at their own rates."""

import collections
from dataclasses import replace

import numpy as np
import pytest
from mission_cases import cart, hall, wall

from ofcs_ros.estimation.readings import Observation
from ofcs_ros.mission.events import MissionSettings, ResultCode, State
from ofcs_ros.mission.mission import Mission
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.robots.limits import Robot
from ofcs_ros.steering.checks import InputError
from ofcs_ros.world.obstacles import Circle, World

TICK = 0.02


class Base:
    """Follows commands with a first-order lag. It shares no code with the planner's model."""

    def __init__(self, every=1, rows=4, lag=0.0, latency=0, deviation=0.02, scenario=None, **told):
        self.scenario = scenario or hall(Circle((3, 0.1), 0.5))
        self.mission = Mission(
            self.scenario, MissionSettings(own_clock=True, planning_time=0, **told)
        )
        self.state, self.ticks = np.array([0.3, -0.8, 0, 0]), 0
        self.every, self.rows, self.deviation = every, rows, deviation
        self.held, self.teleop = False, None
        self.follow = 1 - np.exp(-TICK / lag) if lag else 1.0
        self.under_way = collections.deque([None] * latency)
        self.random, self.commands, self.states = np.random.default_rng(0), [], []

    @property
    def now(self):
        return 100 + self.ticks * TICK

    def reading(self):
        value = self.random.normal(self.state[: self.rows], self.deviation)
        C = np.eye(self.rows, 4)
        return Observation(self.now, value, C, self.deviation**2 * np.eye(self.rows))

    def tick(self, blind=False):
        mission, now = self.mission, self.now
        self.under_way.append(None if blind or self.ticks % self.every else self.reading())
        if (observation := self.under_way.popleft()) is not None:
            try:
                mission.observe(observation, now)
            except InputError as error:
                assert "outlier" in str(error)
        mission.tick(now)
        while (job := mission.next_job(now)) is not None:
            mission.finish(job, job.run(), now)
        self.commands.append(mission.velocity(now))
        command = self.commands[-1] if self.teleop is None else self.teleop
        self.state[2:] += self.follow * (command - self.state[2:])
        self.state[2:] *= not self.held
        self.state[:2] += TICK * self.state[2:]
        self.states.append(self.state.copy())
        self.ticks += 1

    def run(self, seconds, blind=False):
        for _ in range(round(seconds / TICK)):
            self.tick(blind)

    def go(self, target=(6, 0)):
        self.mission.set_goal(target, self.now)
        while self.mission.state is not State.ARRIVED:
            assert self.ticks * TICK < 40, self.mission.status()
            self.tick()
        self.run(0.5)
        assert np.abs(self.state[:2] - target).max() < 0.25


@pytest.mark.parametrize(
    "base",
    [
        {"every": 1},
        {"every": 3, "rows": 2},
        {"every": 11, "rows": 2},
        {"every": 2, "lag": 0.1, "latency": 4},
    ],
    ids=["odometry at 50 Hz", "position at 17 Hz", "position at 4.5 Hz", "lag and latency"],
)
def test_it_drives_the_base_to_the_goal_and_then_sends_zero(base):
    base = Base(**base)
    base.go()
    commands = np.array(base.commands)
    assert not commands[-10:].any()
    assert np.abs(commands).max() <= 2 and np.abs(np.diff(commands, axis=0)).max() <= 2.001 * TICK
    assert clearance(base.scenario, np.array(base.states) * [1, 1, 0, 0]).min() > 0


def test_a_stated_lag_is_compensated_and_an_unstated_one_is_warned_of():
    told, untold = (Base(every=5, rows=2, lag=0.3, base_lag=lag) for lag in (0.3, 0.0))
    for base in (told, untold):
        base.mission.set_goal((6, 0), base.now)
        base.run(3.5)
    assert told.mission.health(told.now).consistent
    assert not untold.mission.health(untold.now).consistent
    told.go()
    assert not np.array(told.commands[-10:]).any()
    assert clearance(told.scenario, np.array(told.states) * [1, 1, 0, 0]).min() > 0


def test_with_no_data_it_sends_zero_and_later_goes_on():
    base = Base()
    base.mission.set_goal((6, 0), base.now)
    base.run(1.5)
    assert np.abs(base.commands[-1]).max() > 0.3
    base.run(3, blind=True)
    assert base.mission.state is State.NO_DATA and not np.array(base.commands[-40:]).any()
    base.go()


def test_a_base_that_was_driven_away_while_idle_is_planned_for_where_it_is():
    base = Base()
    base.run(1)
    base.state[:2] = (5, 1)
    base.run(2)
    assert not np.array(base.commands).any()
    base.go((6, -1))
    assert base.mission.counts.plans == 1


def test_plans_allow_for_a_sensor_that_is_poorer_than_the_scenarios():
    base = Base(every=10, rows=2, deviation=0.3)
    base.mission.set_goal((6, 0), base.now)
    base.run(3)
    assert base.mission.state is State.FAILED and not np.array(base.commands).any()


def test_bad_observations_are_refused_by_name():
    base = Base()
    base.run(1)
    good = base.reading()
    for change, words in (
        ({"value": good.value * np.nan}, "measurement.y: contains NaN"),
        ({"value": good.value[:3]}, "measurement.y: expected shape"),
        ({"value": good.value + 3}, "outlier"),
        ({"covariance": 0 * good.covariance}, "measurement.covariance: is not positive definite"),
        ({"C": 0 * good.C}, "measurement.C"),
        ({"stamp": 0.0}, "is zero"),
        ({"stamp": base.now - TICK}, "is the same"),
        ({"stamp": base.now - 50}, "planner's clock"),
        ({"stamp": base.now + 50}, "planner's clock"),
    ):
        with pytest.raises(InputError, match=words):
            base.mission.observe(replace(good, **change), base.now)
    base.mission.observe(replace(good, stamp=base.now - TICK, source="other"), base.now)
    base.mission.observe(good, base.now)


def test_only_the_double_integrator_can_be_driven_by_velocity():
    with pytest.raises(InputError, match="double integrator"):
        Mission(cart(), MissionSettings(own_clock=True))


def slow_robot():
    """A robot of 0.5 m/s whose goal has a standard deviation of 7 cm."""
    system = replace(hall().system, G=np.diag([0.002, 0.002, 0.02, 0.02]), D=0.03 * np.eye(2))
    return hall(system=system, robot=Robot(0.3, 0.5, 1.0), world=World())


@pytest.mark.parametrize("scenario", [hall(), slow_robot()], ids=["fast", "slow"])
@pytest.mark.parametrize("sensor", [{}, {"every": 5, "rows": 2}], ids=["odometry", "pose"])
@pytest.mark.parametrize("after", [0.0, 1.5, 3.2])
def test_a_held_base_is_named_is_not_wound_up_and_resumes_from_rest(scenario, sensor, after):
    base = Base(scenario=scenario, **sensor)
    base.run(1)
    base.mission.set_goal((6, -0.8), base.now)
    base.run(after)
    base.held, since = True, base.ticks
    base.run(2)
    for _ in range(8):
        status = base.mission.status()
        assert (status.state, status.cause) == (State.BLOCKED, ResultCode.BASE_NOT_FOLLOWING)
        base.run(1)
    commands = np.array(base.commands[since:])
    assert commands[:, 0].min() >= 0 and np.abs(commands[-300:]).max() <= 0.05 + 1e-9
    base.held = False
    base.go((6, -0.8))
    changes = np.abs(np.diff(base.commands, axis=0))
    assert changes.max() <= 1.001 * scenario.robot.max_acceleration * TICK


def test_a_base_that_stays_held_times_out_by_name():
    base = Base(blocked_timeout=3.0)
    base.held = True
    base.mission.set_goal((6, 0), base.now)
    base.run(7)
    (outcome,) = base.mission.take_outcomes()
    assert outcome.cause is ResultCode.BASE_NOT_FOLLOWING and "emergency stop" in outcome.message
    assert not base.commands[-1].any()


def test_a_held_base_does_not_creep_into_what_was_put_in_front_of_it():
    base = Base(scenario=hall())
    base.held = True
    base.mission.set_goal((6, -0.8), base.now)
    base.run(4)
    walled = hall(wall(base.state[0] + 0.21))
    base.mission.set_world(walled.world, base.now)
    base.run(0.3)
    base.held = False
    base.run(3)
    assert clearance(walled, np.array(base.states) * [1, 1, 0, 0]).min() > 0


@pytest.mark.parametrize("short", [0.25, 0.45])
def test_a_base_that_is_held_short_of_the_goal_has_not_arrived(short):
    base = Base(scenario=slow_robot())
    base.mission.set_goal((1.3, -0.8), base.now)
    for _ in range(600):
        base.held = base.state[0] >= 1.3 - short
        base.tick()
    assert base.held and base.mission.take_outcomes() == []
    base.held = False
    base.go((1.3, -0.8))


def test_an_outlier_or_an_unstated_delay_is_not_taken_for_a_held_base():
    base = Base(scenario=hall(), every=5, rows=2, lag=0.3)
    base.mission.set_goal((6, 0), base.now)
    for tick in range(400):
        if tick % 100 == 51:
            wild = base.reading()
            with pytest.raises(InputError, match="outlier"):
                base.mission.observe(replace(wild, value=wild.value - 3), base.now)
        base.tick()
        assert base.mission.status().cause is not ResultCode.BASE_NOT_FOLLOWING


@pytest.mark.parametrize("speed", [0.45, 0.8])
def test_a_goal_for_a_base_that_still_rolls_waits_until_it_rests(speed):
    base = Base(scenario=slow_robot(), lag=0.3)
    base.run(1)
    base.teleop = np.array([speed, 0])
    base.run(2.5)
    base.teleop = None
    base.go(base.state[:2] + np.array([1, 0]))
    assert base.mission.counts.failures == 0


def test_a_late_reading_is_used_at_its_stamp_though_another_source_overtook_it():
    def flown(late):
        base, poses = Base(scenario=hall(), every=10**9), {}
        base.run(TICK)
        for tick in range(50):
            base.state[2:] = 0
            wheels = Observation(base.now, [0.01 * tick, 0], np.eye(4)[2:], 4e-4 * np.eye(2), "w")
            base.mission.observe(wheels, base.now)
            if tick % 5 == 0 and tick < 40:
                place = [0.3 + 1e-4 * tick**2, -0.8]
                poses[tick + late] = Observation(base.now, place, np.eye(2, 4), 4e-4 * np.eye(2))
            if tick in poses:
                base.mission.observe(poses[tick], base.now)
            base.tick()
        return base.mission.estimate

    prompt, late = flown(0), flown(9)
    np.testing.assert_allclose(late.mean, prompt.mean, atol=1e-9)
    np.testing.assert_allclose(late.covariance, prompt.covariance, atol=1e-12)
