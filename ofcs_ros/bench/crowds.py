"""Crossings of recorded crowds, beside a robot that drives straight through the same people."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ofcs_ros.bench.table import Cell, Column, Table, ratio
from ofcs_ros.io.resources import config_path
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.planning.scenario import Scenario, base_scenario, robot_scenario
from ofcs_ros.robots.base import Base
from ofcs_ros.robots.limits import Robot
from ofcs_ros.sim.crowd import CROSSING_SECONDS, Contacts, Replay, recording_of
from ofcs_ros.sim.loop import SolveTime
from ofcs_ros.sim.monte_carlo import Experiment, Run, Runner, simulate
from ofcs_ros.steering.checks import InputError
from ofcs_ros.world.crowd import Crowd, Recording
from ofcs_ros.world.obstacles import World
from ofcs_ros.world.tracker import Tracker

#: A disc as a `model`, the same disc as a holonomic `base`, and the shipped Jackal.
ROBOTS = ("model", "holonomic", "jackal")
_RADIUS, _SPEED, _ACCELERATION = 0.3, 1.5, 2.0
#: Metres by which a default crossing ends inside the crowd's extent, and the least length of any.
_INSET, SHORTEST = 1.0, 1.0
_EMPTY_RUNS = 5

Point = tuple[float, float]
Touch = Literal["none", "moving", "at_rest"]


@dataclass(frozen=True)
class Crossing:
    """One run. Its `contact` is `moving` if any was, and `straight` is the straight robot's."""

    scene: str
    robot: str
    run: int
    crowd_start: float
    people: int  # at the start
    ending: str  # `arrived`, `timed_out`, or why the goal was given up
    contact: Touch
    straight: Touch
    seconds: float
    empty_seconds: float
    clearance: float
    risk_bound: float
    returns: int


def default_ends(recording: Recording) -> tuple[Point, Point]:
    """Return a way through the rows' mean, along the longer side of all but the outer 1%."""
    lower, upper = np.percentile(recording.positions, [1, 99], axis=0)
    axis, ends = int(np.argmax(upper - lower)), np.tile(recording.positions.mean(axis=0), (2, 1))
    ends[:, axis] = lower[axis] + _INSET, upper[axis] - _INSET
    start, goal = (ends.round() + 0.0).tolist()
    if goal[axis] - start[axis] < SHORTEST:
        raise InputError("--from", "is needed, with --to: the people span too little to cross")
    return tuple(start), tuple(goal)


def crossing_scenario(robot: str, start: Point, goal: Point, crowd: Crowd | None) -> Scenario:
    """Return one of `ROBOTS` on open ground, with the default tracker."""
    if robot == "model":
        disc = Robot(_RADIUS, _SPEED, _ACCELERATION)
        scenario = robot_scenario(start, goal, World())
        return replace(scenario, robot=disc, tracker=Tracker(), crowd=crowd)
    jackal = load_scenario(config_path("jackal.yaml"))
    assert jackal.base is not None
    base, limits = jackal.base, jackal.robot
    if robot == "holonomic":
        base, limits = Base("holonomic", delay=0.1, lag=0.15), Robot(_RADIUS, _SPEED, _ACCELERATION)
    yaw = math.atan2(goal[1] - start[1], goal[0] - start[0])
    return base_scenario(base, limits, (*start, yaw), (*goal, yaw), tracker=Tracker(), crowd=crowd)


@dataclass(frozen=True)
class Method:
    runs: int
    seed: int = 0
    solve_time: SolveTime = "measured"
    workers: int | None = None


def cross(
    scene: str, robot: str, scenario: Scenario, method: Method, progress: Callable[[int], object]
) -> list[Crossing]:
    """Fly the crossings. The straight robot replays a run of the empty scene among their people."""
    experiment = Experiment(
        scenario, seed=method.seed, solve_time=method.solve_time, time_limit=CROSSING_SECONDS
    )
    alone = Runner(replace(experiment, scenario=replace(scenario, crowd=None), keep_states=True))
    empty = [alone.fly(index) for index in range(min(_EMPTY_RUNS, method.runs))]
    empty = sorted((run for run in empty if run.arrived), key=lambda run: run.steps)
    if not empty:
        cause = (
            f"is not reached by the robot '{robot}' in {CROSSING_SECONDS:g} s, with nobody there"
        )
        raise InputError("--to", cause)
    straight, crowd = empty[len(empty) // 2], scenario.crowd

    def judged(index: int, run: Run) -> Crossing:
        assert crowd is not None and run.crowd_start is not None and straight.states is not None
        people = Replay(recording_of(scenario), crowd.radius, run.crowd_start)
        return Crossing(
            scene,
            robot,
            index,
            run.crowd_start,
            len(people.at(0.0)),
            "arrived" if run.arrived else run.outcome.cause.value if run.outcome else "timed_out",
            _touch(run.verdict.contacts),
            _touch(people.contacts(scenario.robot_model, straight.states)),
            run.steps * scenario.dt,
            straight.steps * scenario.dt,
            run.verdict.clearance,
            run.risk_bound,
            run.returns,
        )

    runs = simulate(Runner(experiment), method.runs, method.workers, progress)
    return [judged(index, run) for index, run in enumerate(runs)]


def tables(groups: list[list[Crossing]], notes: tuple[str, ...]) -> list[Table]:
    """Return the tables of safety and of time, with a row for each group of crossings."""
    names = Column("scene", "Scene"), Column("robot", "Robot")
    safety = (
        Column("runs", "Runs"),
        Column("safe_arrivals", "Arrived, no contact", ".1%"),
        Column("contacts_moving", "Contacts, moving"),
        Column("contacts_at_rest", "Contacts, at rest"),
        Column("timeouts", "Timeouts"),
        Column("contact_rate", "Contact rate", ".1%"),
        Column("mean_risk_bound", "Mean bound", ".1%"),
        Column("median_risk_bound", "Median bound", ".1%"),
        Column("straight_moving", "Straight: moving"),
        Column("straight_at_rest", "Straight: at rest"),
    )
    time = (
        Column("people", "People at the start", ".1f"),
        Column("median_seconds", "Median time, s", ".1f"),
        Column("empty_seconds", "Empty scene, s", ".1f"),
        Column("time_ratio", "Ratio", ".2f"),
        Column("median_returns", "Returns to planning, median", "g"),
        Column("most_returns", "Most"),
    )
    return [
        Table("Crossings: contacts", names + safety, list(map(_safety, groups)), notes),
        Table("Crossings: time", names + time, list(map(_time, groups))),
    ]


def _safety(runs: list[Crossing]) -> tuple[Cell, ...]:
    own, straight = [run.contact for run in runs], [run.straight for run in runs]
    bounds = [run.risk_bound for run in runs]
    return (
        runs[0].scene,
        runs[0].robot,
        len(runs),
        statistics.fmean(run.ending == "arrived" and run.contact == "none" for run in runs),
        own.count("moving"),
        own.count("at_rest"),
        sum(run.ending != "arrived" for run in runs),
        1 - own.count("none") / len(runs),
        statistics.fmean(bounds),
        statistics.median(bounds),
        straight.count("moving"),
        straight.count("at_rest"),
    )


def _time(runs: list[Crossing]) -> tuple[Cell, ...]:
    # A run that did not arrive is the slowest of all, so that giving up never shortens the median.
    median = statistics.median(r.seconds if r.ending == "arrived" else math.inf for r in runs)
    seconds, returns = median if median < math.inf else None, [run.returns for run in runs]
    return (
        runs[0].scene,
        runs[0].robot,
        statistics.fmean(run.people for run in runs),
        seconds,
        runs[0].empty_seconds,
        ratio(seconds, runs[0].empty_seconds),
        statistics.median(returns),
        max(returns),
    )


def _touch(contacts: Contacts) -> Touch:
    return "moving" if contacts.moving else "at_rest" if contacts.at_rest else "none"
