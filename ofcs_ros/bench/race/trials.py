"""One run of one planner. All get the same plant, filter and noise, and the same judge."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ofcs_ros.bench.race import peers
from ofcs_ros.bench.race.course import ROUTE, SENSOR, Course
from ofcs_ros.estimation.readings import Estimate
from ofcs_ros.mission.events import MissionSettings, State
from ofcs_ros.mission.jobs import Answer
from ofcs_ros.mission.schedule import Schedule
from ofcs_ros.planning.planner import plan_scenario
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.regulator import lqr
from ofcs_ros.sim.loop import Loop
from ofcs_ros.steering import kalman
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Options, Plan
from ofcs_ros.steering.solvers.fixed_gain import FixedGain

OURS, HURRIED, FIXED, MPC, MPPI = "ofcs", "ofcs, least horizon", "fixed gain", "MPC", "MPPI"
PEERS = {MPC: peers.Mpc, MPPI: peers.Mppi}
#: A run ends when the estimate is within these metres of the goal and under this speed.
_NEAR, _SLOW = 0.25, 0.4
_MOST_STEPS = 150


@dataclass(frozen=True)
class Entry:
    """`caution` is our risk budget, or a peer's margin in standard deviations of the sensor.

    `tuning` is a peer's, or the weight on position from which the fixed LQR gain follows.
    """

    planner: str
    course: Course
    caution: float
    tuning: peers.Tuning | float = 0.0


@dataclass(frozen=True)
class Trial:
    """`seconds` is infinite if it did not arrive. `effort` is the integral of the squared input."""

    seconds: float
    collided: bool
    over_a_limit: bool
    effort: float
    processor_seconds: float
    steps: int

    @property
    def safe(self) -> bool:
        return math.isfinite(self.seconds) and not self.collided


def run(entry: Entry, seed: tuple[int, ...]) -> Trial:
    scenario, options, first_plans = _prepared(entry)
    random = np.random.default_rng(seed)
    loop = Loop(scenario, MissionSettings(options), random, first_plans=first_plans)
    # All runs share the first plan, and each is charged for it.
    spent = first_plans[0].seconds if first_plans else 0.0
    drive = _as_peer(entry, loop, hash(seed) % 2**32) if entry.planner in PEERS else _as_ours(loop)
    states, inputs, arrived = [loop.plant.state], [], False
    for estimate, seconds in drive:
        spent += seconds
        arrived = math.dist(estimate[:2], ROUTE[-1]) < _NEAR and math.hypot(*estimate[2:]) < _SLOW
        if arrived or len(inputs) == _MOST_STEPS:
            break
        inputs.append(loop.plant.advance())
        states.append(loop.plant.state)
        loop.idle()
    path, pushes, limits = np.array(states), np.reshape(inputs, (-1, 2)), scenario.robot
    return Trial(
        len(inputs) * scenario.dt if arrived else math.inf,
        bool(clearance(scenario, path).min() < 0),
        bool((np.abs(path[:, 2:]) > limits.max_speed).any())
        or bool((np.abs(pushes) > limits.max_acceleration).any()),
        float(np.square(pushes).sum() * scenario.dt),
        spent,
        len(inputs),
    )


def _as_ours(loop: Loop) -> Iterator[tuple[Array, float]]:
    """Give the plant its law at each step, and yield the estimate and the processor time."""
    mission = loop.mission
    mission.set_goal(loop.scenario.goal, loop.now)
    while True:
        began = time.thread_time()
        loop.sense()
        loop.think()
        if mission.state is State.FAILED or mission.schedule is None or mission.estimate is None:
            return
        loop.plant.follow(mission.schedule, mission.estimate)
        yield mission.estimate.mean, time.thread_time() - began


def _as_peer(entry: Entry, loop: Loop, seed: int) -> Iterator[tuple[Array, float]]:
    assert isinstance(entry.tuning, peers.Tuning)
    course, plant, system = entry.course, loop.plant, loop.scenario.system
    peer = PEERS[entry.planner](course, entry.tuning, entry.caution * SENSOR * course.noise, seed)
    belief = kalman.Belief(loop.scenario.start.mean, loop.scenario.start.error_covariance)
    while True:
        began, reading = time.thread_time(), plant.measurement(loop.now).value
        belief = kalman.update(belief, system.C[0], system.D[0] @ system.D[0].T, reading)[0]
        control, seconds = peer.control(belief.mean), time.thread_time() - began
        zeros = np.zeros
        law = Schedule(plant.step, zeros((2, 4)), control[None], zeros((1, 2, 4)), zeros((2, 4, 4)))
        plant.follow(law, Estimate(plant.step, belief.mean, belief.covariance, False))
        yield belief.mean, seconds
        belief = kalman.predict(belief, system.A[0], system.B[0], system.G[0], control)


@functools.lru_cache(maxsize=8)
def _prepared(entry: Entry) -> tuple[Scenario, Options, list[Answer]]:
    """Return the mission that an entry flies, and a place for its first plan."""
    scenario, options = entry.course.scenario, Options("riccati")
    if isinstance(entry.tuning, peers.Tuning):
        return scenario, options, []
    scenario = replace(
        scenario, risk=replace(scenario.risk, state=entry.caution), hurry=entry.planner != OURS
    )
    if entry.planner == FIXED:
        weights = entry.tuning * np.diag([1.0, 1.0, 0.0, 0.0])
        options = FixedGain(
            "riccati", gain=lqr(scenario.system.A[0], scenario.system.B[0], weights)[0]
        )
    return scenario, options, []


def first_plan(entry: Entry) -> Plan | None:
    return plan_scenario(*_prepared(entry)[:2]).result.plan
