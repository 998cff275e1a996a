"""Any sequence of events leaves the mission in a valid state, from which it can still arrive."""

import contextlib
from dataclasses import replace

import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule
from mission_cases import BOUNDS, DT, hall, wall

from ofcs_ros.estimation.readings import Measurement, Observation
from ofcs_ros.mission.events import MissionSettings, ResultCode, State
from ofcs_ros.mission.jobs import failure
from ofcs_ros.mission.mission import Mission
from ofcs_ros.mission.schedule import check_schedule
from ofcs_ros.sim.plant import Plant
from ofcs_ros.steering.checks import InputError
from ofcs_ros.world.obstacles import Circle, World

SCENARIO = hall()
points = st.tuples(st.floats(-1.5, 7.5), st.floats(-1.7, 1.7))
numbers = st.floats() | st.floats(-10, 10)
circles = st.builds(
    Circle, points, st.floats(0, 0.8), velocity=st.sampled_from([(0, 0), (0, 0), (-0.5, 0.2)])
)


class Events(RuleBasedStateMachine):
    @initialize(own_clock=st.booleans(), replan=st.booleans(), seed=st.integers(0, 9))
    def start(self, own_clock, replan, seed):
        self.own_clock, self.now, self.job = own_clock, 1000.0, None
        self.mission = Mission(SCENARIO, MissionSettings(own_clock=own_clock, replan=replan))
        self.plant, self.random = Plant(SCENARIO, seed), np.random.default_rng(seed)
        self.position, self.ended = np.zeros(2), []
        self.mission.set_goal((3, 0), self.now)

    @rule(steps=st.integers(1, 12), sense=st.booleans(), solve=st.booleans())
    def run(self, steps, sense=True, solve=True):
        mission, plant = self.mission, self.plant
        for _ in range(steps):
            self.now += DT
            if sense:
                self.sense()
            mission.tick(self.now)
            if solve:
                self.finish(None)
                self.take_job()
                self.finish(None)
            if self.own_clock:
                self.position = self.position + DT * mission.velocity(self.now + DT / 2)
            elif mission.schedule is not None:
                plant.receive_schedule(mission.schedule)
                plant.receive_estimate(mission.estimate)
            if plant.step or plant.ready:
                plant.advance()
            self.valid()

    @rule(steps=st.integers(5, 20))
    def fly(self, steps):
        self.run(steps)

    def sense(self):
        with contextlib.suppress(InputError):
            if self.own_clock:
                value = self.random.normal(self.position, 0.02)
                reading = Observation(self.now, value, np.eye(2, 4), 0.0004 * np.eye(2))
                self.mission.observe(reading, self.now)
            else:
                self.mission.measure(self.plant.measurement(self.now), self.now)

    @rule(
        value=st.lists(numbers, min_size=1, max_size=3),
        age=numbers | st.just(-0.01),
        ahead=st.integers(-3, 3) | st.integers(0, 2**64),
        applied=st.none() | st.tuples(numbers, numbers),
    )
    def garbage(self, value, age, ahead, applied):
        with contextlib.suppress(InputError):
            if self.own_clock:
                noise = np.diag(applied or (1.0, 1.0))
                self.mission.observe(
                    Observation(self.now - age, value, np.eye(2, 4), noise), self.now
                )
            else:
                reading = Measurement(self.now - age, self.plant.step + ahead, value, applied)
                self.mission.measure(reading, self.now)

    @rule(place=points | st.tuples(numbers, numbers))
    def goal(self, place):
        with contextlib.suppress(InputError):
            self.mission.set_goal(place, self.now)

    @rule()
    def cancel(self):
        self.mission.cancel(self.now)

    @rule(obstacles=st.lists(circles | st.builds(wall, st.floats(0, 6)), max_size=3))
    def world(self, obstacles):
        self.mission.set_world(World(tuple(obstacles), bounds=BOUNDS), self.now)

    @rule()
    def take_job(self):
        self.job = self.mission.next_job(self.now) or self.job

    @rule(answer=st.sampled_from([None, failure("it broke")]))
    def finish(self, answer):
        if (job := self.job) is not None:
            answer, self.job = answer or job.run(), None
            assert answer.result is None or "broke down" not in answer.result.message
            self.mission.finish(job, answer, self.now)

    @rule(seconds=st.sampled_from([-500, -2, -0.05, 0.35, 2, 1e5]))
    def clock(self, seconds):
        self.now = max(self.now + seconds, 1.0)
        self.mission.tick(self.now)

    @rule(position=points)
    def teleport(self, position):
        self.plant.teleport(position)
        self.position = np.array(position)

    @rule()
    def restart_plant(self):
        self.plant = Plant(SCENARIO, self.random)

    @invariant()
    def valid(self):
        mission = self.mission
        status, estimate, schedule = mission.status(), mission.estimate, mission.schedule
        self.ended += mission.take_outcomes()
        assert [outcome.goal_count for outcome in self.ended] == list(range(1, len(self.ended) + 1))
        if status.state is not State.NO_DATA:
            active = status.state in (State.PLANNING, State.MOVING, State.BLOCKED)
            assert status.goal_count == len(self.ended) + active
        if status.state in (State.BLOCKED, State.FAILED, State.NO_DATA):
            assert status.cause is not ResultCode.NONE and status.message
        assert 0 <= status.remaining_risk <= 1 and 0 <= status.risk_bound <= 1
        if estimate is not None:
            assert np.isfinite(estimate.mean).all() and np.isfinite(status.distance)
            values = np.linalg.eigvalsh(estimate.covariance)
            assert values[0] >= -1e-9 * values[-1]
        if schedule is not None:
            check_schedule(schedule, 4, 2)
            assert schedule.covers(estimate.step)
        assert status.state is not State.MOVING or (schedule is not None and status.risk_bound > 0)
        if self.own_clock:
            assert np.abs(mission.velocity(self.now)).max() <= 2 + 1e-9

    def teardown(self):
        """Once all is well again, a goal is reached."""
        if not hasattr(self, "mission"):
            return
        self.mission.cancel(self.now)
        self.mission.set_world(replace(SCENARIO.world, bounds=None), self.now)
        self.run(30)
        here = self.position if self.own_clock else self.plant.state[:2]
        target = here + 0.3
        self.mission.set_goal(target, self.now)
        for _ in range(100):
            self.run(2)
            if self.mission.state is State.ARRIVED:
                break
        assert self.mission.state is State.ARRIVED, self.mission.status()
        assert (
            np.abs((self.position if self.own_clock else self.plant.state[:2]) - target).max() < 0.4
        )


TestEvents = Events.TestCase
TestEvents.settings = settings(
    max_examples=30,
    stateful_step_count=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
