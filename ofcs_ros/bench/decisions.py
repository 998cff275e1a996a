"""What people cost the control loop: the time to decide a step, and plans that noise upsets."""

from __future__ import annotations

import contextlib
import math
import statistics
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ofcs_ros.bench.crowds import crossing_scenario
from ofcs_ros.bench.table import Cell, Column, Table, ratio
from ofcs_ros.bench.timing import Effort, Timing
from ofcs_ros.mission.events import MissionSettings, State
from ofcs_ros.mission.jobs import Answer, Job
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.sim.crowd import CROSSING_SECONDS, NOTICE
from ofcs_ros.sim.loop import Loop
from ofcs_ros.sim.tracker import SimulatedTracker
from ofcs_ros.steering.checks import InputError
from ofcs_ros.world.crowd import Crowd, Recording, Walkers

_START, _GOAL = (0.0, 0.0), (13.0, 0.0)
#: The sides of the area of 50 people. It begins 1 m ahead of the robot, whose start is thus free.
_DEPTH, _WIDTH = 13.0, 16.0
#: Each crowd's people, and its area as a multiple of that one.
_CROWDS = {"50": (50, 1), "500, same density": (500, 10), "500, same area": (500, 1)}
#: Steps that are timed for each repeat of the effort, and those before them that are not.
_STEPS_A_REPEAT, _FIRST_STEPS = 3, 5
_SOLVE_TIME = 0.08
_WALKERS, _MOST_RUNS = 8, 5


def decisions(effort: Effort, robots: Sequence[str]) -> list[Table]:
    return [_step_times(effort, robots), _returns(min(effort.repeats, _MOST_RUNS), robots)]


def _step_times(effort: Effort, robots: Sequence[str]) -> Table:
    """All drives take their steps in turn, so that they meet the same load."""
    drives = {
        (robot, name): _Drive(crossing_scenario(robot, _START, _GOAL, _crowd(*size)))
        for robot in robots
        for name, size in _CROWDS.items()
    }
    for step in range(_FIRST_STEPS + _STEPS_A_REPEAT * effort.repeats):
        for drive in drives.values():
            if step <= _FIRST_STEPS or drive.spent < effort.time_limit:
                drive.step(timed=step >= _FIRST_STEPS)
    rows: list[tuple[Cell, ...]] = []
    for (robot, name), drive in drives.items():
        own, usual, period = drive.deciding, drives[robot, "50"].deciding, 1e3 * drive.scenario.dt
        shares = (ratio(ms, period) for ms in (own.median, own.p99))
        ratios = ratio(own.median, usual.median), ratio(own.p99, usual.p99)
        steps, whole = len(own.seconds), ratio(drive.whole.p99, period)
        rows.append((robot, name, steps, drive.moving / steps, *shares, *ratios, whole))
    columns = (
        Column("robot", "Robot"),
        Column("people", "People"),
        Column("steps", "Steps"),
        Column("moving", "Of them moving", ".0%"),
        Column("median_over_period", "p50 / period", ".1%"),
        Column("p99_over_period", "p99 / period", ".1%"),
        Column("median_ratio", "Ratio, p50"),
        Column("p99_ratio", "Ratio, p99"),
        Column("whole_p99_over_period", "With hand-overs, p99 / period", ".1%"),
    )
    note = (
        "A step is the report, the measurement and the decision. Hand-overs are the issuing and "
        "taking back of solves, without the solves. Ratios are to the robot's row of 50 people."
    )
    return Table("Deciding one control step among people", columns, rows, (note,))


def _crowd(people: int, area: float) -> Crowd:
    depth, width = math.sqrt(area) * _DEPTH, math.sqrt(area) * _WIDTH
    return Crowd(Walkers(people, ((1.0, -width / 2), (1.0 + depth, width / 2))))


class _TimedLoop(Loop):
    #: Seconds inside solves.
    solving = 0.0

    def _answer(self, job: Job) -> Answer:
        began = time.perf_counter()
        answer = super()._answer(job)
        self.solving += time.perf_counter() - began
        return answer


class _Drive:
    """Crosses the crowd again and again."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.deciding, self.whole = scenario, Timing(), Timing()
        self.moving, self.spent, self._runs = 0, 0.0, 0
        self._begin()

    def _begin(self) -> None:
        self._loop = _TimedLoop(
            self.scenario, MissionSettings(), self._runs, solve_time=_SOLVE_TIME
        )
        self._loop.mission.set_goal(self.scenario.goal, self._loop.now)
        self._runs, self._end = self._runs + 1, self._loop.now + CROSSING_SECONDS / 3

    def step(self, timed: bool) -> None:
        loop, mission, now = self._loop, self._loop.mission, self._loop.now
        world, reading = loop.plant.reported_world(), loop.plant.measurement(now)
        loop.solving, began = 0.0, time.perf_counter()
        mission.set_world(world, now)
        with contextlib.suppress(InputError):  # an outlier, which the mission counts
            mission.measure(reading, now)
        mission.tick(now)
        decided = time.perf_counter()
        loop.think()
        if timed:
            seconds = time.perf_counter() - began
            self.deciding.seconds.append(decided - began)
            self.whole.seconds.append(seconds - loop.solving)
            self.moving += mission.state is State.MOVING
            self.spent += seconds
        loop.act()
        if mission.take_outcomes() or now >= self._end:
            self._begin()


def _returns(runs: int, robots: Sequence[str]) -> Table:
    rows: list[tuple[Cell, ...]] = []
    for robot in robots:
        for section in (True, False):
            loops = [_among_walkers(robot, section, seed) for seed in range(runs)]
            returns = [loop.returns for loop in loops]
            arrived = [loop for loop in loops if loop.mission.state is State.ARRIVED]
            seconds = [loop.plant.step * loop.scenario.dt for loop in arrived]
            median = statistics.median(seconds) if seconds else None
            counts = runs, len(arrived), median, statistics.median(returns), max(returns)
            rows.append((robot, "yes" if section else "no", *counts))
    columns = (
        Column("robot", "Robot"),
        Column("tracker_section", "Tracker section"),
        Column("runs", "Runs"),
        Column("arrived", "Arrived"),
        Column("median_seconds", "Median time, s", ".1f"),
        Column("median_returns", "Returns to planning, median", "g"),
        Column("most_returns", "Most"),
    )
    note = "The reports have the default tracker's noise, whether the scenario says so or not."
    return Table("Eight noisy walkers who cross the way", columns, rows, (note,))


def crossing_walkers(random: np.random.Generator) -> Crowd:
    """Return people on straight lines from both sides, who cross about when the robot is there."""
    x = np.linspace(2.5, _GOAL[0] - 1.5, _WALKERS)
    speeds = random.uniform(0.6, 1.3, _WALKERS) * (-1) ** np.arange(_WALKERS)
    meetings = 1.0 + x / 1.3 + random.uniform(-2, 2, _WALKERS)
    times = np.array([[-NOTICE], [CROSSING_SECONDS]]) + 0 * x
    places = np.column_stack((np.tile(x, 2), (speeds * (times - meetings)).ravel()))
    return Crowd(Recording(times.ravel(), np.tile(np.arange(_WALKERS), 2), places), start=0.0)


def _among_walkers(robot: str, section: bool, seed: int) -> Loop:
    random = np.random.default_rng(seed)
    noisy = crossing_scenario(robot, _START, _GOAL, crossing_walkers(random))
    told = noisy if section else replace(noisy, tracker=None)
    loop = Loop(told, MissionSettings(), seed, solve_time=_SOLVE_TIME)
    loop.plant.tracker = SimulatedTracker(noisy, loop.plant.crowd, random)
    loop.mission.set_goal(told.goal, loop.now)
    end = loop.now + CROSSING_SECONDS
    while loop.now < end and not loop.mission.take_outcomes():
        loop.step()
    return loop
