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
from ofcs_ros.steering.plan import Options
from ofcs_ros.steering.solvers.fixed_gain import FixedGain

OURS, HURRIED, FIXED, MPC, MPPI = (
    "ofcs",
    "ofcs, least horizon",
    "fixed gain, least horizon",
    "MPC",
    "MPPI",
)
PEERS: dict[str, type[peers.Mpc | peers.Mppi]] = {MPC: peers.Mpc, MPPI: peers.Mppi}
#: A run ends when the estimate is within these metres of the goal and under this speed. Both
#: grow with the spread that the goal allows.
_NEAR, _SLOW = 0.25, 0.4
_MOST_STEPS = 150
#: Weights on position, of the regulators from which a fixed gain is chosen.
_LQR_WEIGHTS = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0)


@dataclass(frozen=True)
class Entry:
    """`caution` is our risk budget, or a peer's margins in standard deviations of the sensor."""

    planner: str
    course: Course
    caution: float
    tuning: peers.Tuning | None = None
    #: At a narrow door, time does not count.
    timed: bool = True


@dataclass(frozen=True)
class Trial:
    """`seconds` is infinite if it did not arrive. `effort` is the integral of the squared input."""

    seconds: float
    collided: bool
    speeding: bool
    effort: float
    processor_seconds: float
    steps: int

    @property
    def safe(self) -> bool:
        return math.isfinite(self.seconds) and not self.collided


def run(entry: Entry, seed: tuple[int, ...]) -> Trial:
    scenario, options, first_plans, spent = _prepared(entry)
    random = np.random.default_rng(seed)
    loop = Loop(scenario, MissionSettings(options), random, first_plans=first_plans)
    drive = _as_peer(entry, loop, hash(seed) % 2**32) if entry.tuning else _as_ours(loop)
    plant, limits, slack, zeros = loop.plant, scenario.robot, entry.course.slack, np.zeros
    states, effort, arrived = [plant.state], 0.0, False
    for estimate, control, seconds in drive:
        spent += seconds
        away, speed = math.dist(estimate.mean[:2], ROUTE[-1]), math.hypot(*estimate.mean[2:])
        if (arrived := away < slack * _NEAR and speed < slack * _SLOW) or plant.step == _MOST_STEPS:
            break
        law = Schedule(plant.step, zeros((2, 4)), control[None], zeros((1, 2, 4)), zeros((2, 4, 4)))
        plant.follow(law, estimate)
        effort += float(np.square(plant.advance()).sum()) * scenario.dt
        states.append(plant.state)
        loop.idle()
    path = np.array(states)
    return Trial(
        plant.step * scenario.dt if arrived else math.inf,
        bool(clearance(scenario, path).min() < 0),
        bool((np.abs(path[:, 2:]) > limits.max_speed).any()),
        effort,
        spent,
        plant.step,
    )


def _clipped(control: Array, loop: Loop) -> Array:
    return control.clip(-(most := loop.scenario.robot.max_acceleration), most)


def _as_ours(loop: Loop) -> Iterator[tuple[Estimate, Array, float]]:
    """Yield each step's estimate and input, and the processor time that they took."""
    mission = loop.mission
    mission.set_goal(loop.scenario.goal, loop.now)
    while True:
        began = time.thread_time()
        loop.sense()
        loop.think()
        law, estimate = mission.schedule, mission.estimate
        if mission.state is State.FAILED or law is None or estimate is None:
            return
        control = _clipped(law.control(estimate.step, estimate.mean), loop)
        yield estimate, control, time.thread_time() - began


def _as_peer(entry: Entry, loop: Loop, seed: int) -> Iterator[tuple[Estimate, Array, float]]:
    assert entry.tuning is not None
    course, plant, system = entry.course, loop.plant, loop.scenario.system
    peer = PEERS[entry.planner](course, entry.tuning, entry.caution * SENSOR * course.noise, seed)
    belief = kalman.Belief(loop.scenario.start.mean, loop.scenario.start.error_covariance)
    while True:
        began, reading = time.thread_time(), plant.measurement(loop.now).value
        belief = kalman.update(belief, system.C[0], system.D[0] @ system.D[0].T, reading)[0]
        estimate = Estimate(plant.step, belief.mean, belief.covariance, False)
        control = _clipped(peer.control(belief.mean), loop)
        yield estimate, control, time.thread_time() - began
        belief = kalman.predict(belief, system.A[0], system.B[0], system.G[0], control)


@functools.lru_cache(maxsize=8)
def _prepared(entry: Entry) -> tuple[Scenario, Options, list[Answer], float]:
    """Return an entry's mission, with its first plan and the processor time of that.

    All runs share that plan, and each is charged for it.
    """
    scenario, options = entry.course.scenario, Options("riccati")
    if entry.tuning:
        return scenario, options, [], 0.0
    hurry = entry.planner != OURS and entry.timed
    scenario = replace(scenario, risk=replace(scenario.risk, state=entry.caution), hurry=hurry)

    def as_planned(options: Options) -> tuple[float, float]:
        plan = plan_scenario(scenario, options).result.plan
        return (plan.horizon, plan.cost) if plan else (math.inf, math.inf)

    if entry.planner == FIXED:
        A, B, places = scenario.system.A[0], scenario.system.B[0], np.diag([1.0, 1.0, 0.0, 0.0])
        gains = (lqr(A, B, weight * places)[0] for weight in _LQR_WEIGHTS)
        options = min((FixedGain("riccati", gain=gain) for gain in gains), key=as_planned)
    first_plans: list[Answer] = []
    first = next(
        _as_ours(Loop(scenario, MissionSettings(options), 0, first_plans=first_plans)), None
    )
    return scenario, options, first_plans, first[2] if first else 0.0
