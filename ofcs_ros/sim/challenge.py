"""The BARN challenge's rules: the robot is told nothing, and is scored on its time.

    score = T / clip(time, 2 T, 8 T),  T = the reference path's length / (2 m/s)

The clock runs from the first 0.1 m of motion until the robot is within 1 m of the goal. A contact,
or 100 s on the clock, scores 0.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ofcs_ros.mission.events import MissionSettings
from ofcs_ros.planning.scenario import Scenario, base_scenario
from ofcs_ros.planning.search.route import end_positions
from ofcs_ros.robots.lidar import Lidar
from ofcs_ros.sim.clutter import PITCH, barn_scenario, end_poses
from ofcs_ros.sim.judge import least_clearance
from ofcs_ros.sim.loop import Loop, SolveTime
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.world import shapes
from ofcs_ros.world.obstacles import World
from ofcs_ros.world.tree import distances

LIDAR = Lidar(range=10.0, field_of_view=1.5 * math.pi, beams=720, noise=0.01)
REFERENCE_SPEED, TIME_LIMIT = 2.0, 100.0
#: Metres from the start at which the clock starts, and from the goal at which it stops.
STARTED, FINISHED = 0.1, 1.0
#: Metres that a reference path keeps from everything. BARN's own have two free cells on each
#: side, which is the first figure. The others are for worlds in which no such path exists.
_PATH_CLEARANCES = (0.37, 0.3, 0.22, 0.11)
_MOST_NODES = 4_000_000

Ending = Literal["success", "contact", "timeout"]


@dataclass(frozen=True, eq=False)
class Track:
    """A world to score. With no `course`, `seed` generates one; it seeds the noise in any case."""

    name: str
    seed: int
    course: Scenario | None = None
    #: Of the reference path. By default it is computed.
    metres: float | None = None


@dataclass(frozen=True)
class Trial:
    """One run on one track. A goal that the planner gives up is a timeout."""

    world: str
    run: int
    ending: Ending
    score: float
    seconds: float  # on the challenge's clock, when the run ended
    reference_metres: float
    clearance: float
    risk_bound: float
    #: What the mission last said, if it timed out.
    message: str


@dataclass(frozen=True, eq=False)
class Challenge:
    """`runs` trials on each track, by the base, robot, risk and lidar of the scenario `robot`."""

    robot: Scenario
    tracks: tuple[Track, ...]
    runs: int = 1
    solve_time: SolveTime = "measured"

    def fly(self, index: int) -> Trial:
        track, run = self.tracks[index // self.runs], index % self.runs
        scenario = entered(self.robot, track.course or barn_scenario(track.seed))
        metres, random = (
            track.metres or reference_length(scenario),
            np.random.default_rng((track.seed, run)),
        )
        loop = Loop(scenario, MissionSettings(), random, solve_time=self.solve_time, told=False)
        states, seconds, finished = _race(loop)
        assert loop.plant.drawn is not None
        gap = least_clearance(loop.plant.drawn, states, random)
        ending: Ending = "contact" if gap < 0 else "success" if finished else "timeout"
        points = score(seconds, metres) if ending == "success" else 0.0
        status = loop.mission.status()
        message = "" if finished else f"{status.state.value}: {status.message}".rstrip(": ")
        return Trial(
            track.name, run, ending, points, seconds, metres, gap, status.risk_bound, message
        )


def score(seconds: float, metres: float) -> float:
    """Return the score of a run without contact, whose reference path is `metres` long."""
    best = metres / REFERENCE_SPEED
    return best / min(max(seconds, 2 * best), 8 * best) if seconds < TIME_LIMIT else 0.0


def entered(robot: Scenario, course: Scenario) -> Scenario:
    """Return `course` as it truly is, for `robot`. It has no bounds, since no lidar sees them."""
    if robot.base is None:
        raise InputError("robot", "needs a scenario with a `base` section")
    if not course.robot_model.has_position:
        raise InputError("model", "the challenge needs a state that begins (x, y)")
    if math.dist(*end_positions(course)) <= STARTED + FINISHED:
        raise InputError("goal", f"must be over {STARTED + FINISHED:g} m from the start")
    return base_scenario(
        robot.base,
        robot.robot,
        *end_poses(course),
        robot.dt,
        risk=robot.risk,
        lidar=robot.lidar or LIDAR,
        world=replace(course.true_world(), bounds=None),
        appearing=course.appearing,
    )


def reference_length(scenario: Scenario) -> float:
    """Return the length of the shortest path along BARN's lattice and its diagonals.

    BARN's own paths are of this kind, but cross the clutter between two cells drawn at random.
    """
    world, ends = scenario.world, np.array(end_positions(scenario))
    if not len(shapes.fixed_tree(world).capsules):
        return math.dist(*ends)
    nodes, room = _lattice(world, ends)
    for wanted in _PATH_CLEARANCES:
        if math.isfinite(length := _shortest(nodes, room >= wanted, ends)):
            return length
    raise InputError("goal", "no path leads there from the start")


def _race(loop: Loop) -> tuple[Array, float, bool]:
    """Return the true states, the seconds on the clock, and whether the robot finished."""
    scenario, mission = loop.scenario, loop.mission
    position, goal = scenario.robot_model.position, end_positions(scenario)[1]
    mission.set_goal(scenario.goal, loop.now)
    states, moved = [loop.plant.state], 0.0
    # Until the robot moves, the clock counts the wait, so that one which never does times out.
    began = loop.now
    while True:
        if loop.step() is not None:
            states.append(loop.plant.state)
        here = position(states[-1])
        if moved < STARTED:
            before, moved = moved, math.dist(here, position(states[0]))
            if moved >= STARTED:
                began = loop.now - scenario.dt * (moved - STARTED) / (moved - before)
        seconds, finished = loop.now - began, math.dist(here, goal) <= FINISHED
        if finished or seconds >= TIME_LIMIT or mission.take_outcomes():
            return np.array(states), seconds, finished and seconds < TIME_LIMIT


def _lattice(world: World, ends: Array) -> tuple[Array, Array]:
    """Return the lattice's points around all that is fixed, and the clearance of each."""
    tree = shapes.fixed_tree(world)
    points = np.vstack((tree.capsules[:, :4].reshape(-1, 2), ends))
    pad = tree.capsules[:, 4].max() + _PATH_CLEARANCES[0] + 2 * PITCH
    low, high = np.floor([(points.min(axis=0) - pad) / PITCH, (points.max(axis=0) + pad) / PITCH])
    if np.prod(high - low) > _MOST_NODES:
        raise InputError("obstacles", "span too much to compute a reference path; give its length")
    axes = (PITCH * (np.arange(a, b + 1) + 0.5) for a, b in zip(low, high, strict=True))
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return nodes, distances(tree, nodes.reshape(-1, 2))[0].reshape(nodes.shape[:2])


def _shortest(nodes: Array, free: np.ndarray, ends: Array) -> float:
    number = np.pad(
        np.where(free, np.arange(free.size).reshape(free.shape), -1),
        1,
        "constant",
        constant_values=-1,
    )
    edges = []
    for move in ((1, 0), (0, 1), (1, 1), (1, -1)):
        other = np.roll(number, move, axis=(0, 1))
        both = (number >= 0) & (other >= 0)
        edges.append((number[both], other[both], np.full(both.sum(), PITCH * math.hypot(*move))))
    for index, end in enumerate(ends, free.size):
        gaps = np.linalg.norm(nodes - end, axis=-1).ravel()
        near = np.flatnonzero(free.ravel() & (gaps <= PITCH))
        edges.append((np.full(len(near), index), near, np.maximum(gaps[near], 1e-12)))
    first, second, lengths = map(np.concatenate, zip(*edges, strict=True))
    graph = sparse.csr_matrix((lengths, (first, second)), shape=(free.size + 2,) * 2)
    return float(csgraph.dijkstra(graph, directed=False, indices=free.size)[-1])
