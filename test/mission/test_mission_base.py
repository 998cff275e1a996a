"""A base that takes velocity commands, with sensors at their own rates."""

import collections
from dataclasses import replace

import numpy as np
import pytest
from mission_cases import cart, hall

from ofcs_ros.mission.events import MissionSettings, Observation, State
from ofcs_ros.mission.mission import Mission
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.steering.checks import InputError
from ofcs_ros.world.obstacles import Circle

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
        self.state[2:] += self.follow * (self.commands[-1] - self.state[2:])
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


def test_a_command_does_not_wind_up_against_a_base_that_is_held():
    base = Base(scenario=hall())
    base.follow = 0.0
    base.mission.set_goal((6, 0), base.now)
    base.run(6)
    assert 0 < np.abs(base.commands).max() < 0.8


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
