"""A crowd as one run meets it: from which second on, and who touches the robot."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search.route import arc_lengths
from ofcs_ros.robots.model import RobotModel
from ofcs_ros.sim.walkers import generate
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.world.crowd import SAME_TIME, Recording

#: Seconds after entering the recording from which a person counts. Nobody can avoid one who
#: comes out of nowhere. A drawn start gives the robot the same notice.
NOTICE = 1.5
#: The speed in m/s under which the robot is at rest.
AT_REST = 0.1
#: A drawn start leaves this many seconds of the recording, or this many straight drives.
CROSSING_SECONDS, _DRIVES = 60.0, 3.0
_MOST_DRAWS = 1000
#: Seconds between the times at which a contact is looked for, and the most of them in a step.
_STRIDE, _MOST_TIMES = 0.005, 200


@dataclass(frozen=True)
class Contacts:
    """The least clearance from anybody, and how many people were first touched in each way."""

    clearance: float = math.inf
    moving: int = 0
    at_rest: int = 0

    @property
    def only_at_rest(self) -> bool:
        return self.at_rest > 0 and not self.moving


@dataclass(frozen=True, eq=False)
class Replay:
    """A recording whose second `start` is the run's second 0."""

    recording: Recording
    radius: float
    start: float

    def at(self, seconds: float) -> Array:
        """Return the true positions of those who are there, (people, 2)."""
        time = self.start + seconds
        return self.recording.at(self.recording.present(time, time), time)

    def contacts(self, model: RobotModel, states: Array) -> Contacts:
        """Judge the outline, as swept through true states that begin at step 0."""
        recording, dt = self.recording, model.dt
        if len(states) == 1:
            states, dt = np.tile(model.halted(states[0]), (2, 1)), 0.0
        curves, yaw = model.swept(states), model.pose(states)[:, 2]
        steps, walks = self._close_pairs(curves, dt, model.outline.reach)
        shares = np.linspace(0, 1, 1 + min(math.ceil(dt / _STRIDE - 1e-9), _MOST_TIMES))
        times = self.start + dt * (steps[:, None] + shares)
        bezier = np.column_stack(((1 - shares) ** 2, 2 * shares * (1 - shares), shares**2))
        offsets = (recording.at(walks[:, None], times) - bezier @ curves[steps]) @ [1, 1j]
        offsets *= np.exp(-1j * (yaw[steps, None] + shares * np.diff(yaw)[steps, None]))
        gaps = _from_outline(model, offsets) - self.radius
        gaps[~self._counts(walks[:, None], times, times)] = math.inf
        pairs, moments = np.nonzero(gaps < 0)  # in the order of time
        first = np.unique(walks[pairs], return_index=True)[1]
        moving = _speeds(model, states, steps[pairs[first]], shares[moments[first]]) >= AT_REST
        return Contacts(float(gaps.min(initial=math.inf)), int(moving.sum()), int((~moving).sum()))

    def _counts(self, walks: np.ndarray, first: Array, last: Array) -> np.ndarray:
        """Return whether each counts at any time from `first` to `last`."""
        since = np.maximum(self.recording.enters[walks] + NOTICE, first)
        return since <= np.minimum(self.recording.leaves[walks], last) + SAME_TIME

    def _close_pairs(self, curves: Array, dt: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the steps and walks that can hold a contact, or the least clearance."""
        times = self.start + dt * np.arange(len(curves))[:, None]
        walks = self.recording.present(self.start, self.start + dt * len(curves))
        apart = np.linalg.norm(self.recording.at(walks, times) - curves[:, :1], axis=-1)
        least = apart[self._counts(walks, times, times)].min(initial=math.inf)
        travel = np.linalg.norm(curves - curves[:, :1], axis=-1).max(axis=1, keepdims=True)
        nearest = apart - travel - dt * self.recording.top_speed[walks] - reach
        close = (nearest <= max(least, self.radius)) & self._counts(walks, times, times + dt)
        steps, columns = np.nonzero(close)
        return steps, walks[columns]


def recording_of(scenario: Scenario) -> Recording:
    """Return the walks of the scenario's crowd. Generated ones are kept with its world."""
    crowd, kept = scenario.crowd, scenario.world.derived
    assert crowd is not None
    if isinstance(crowd.people, Recording):
        return crowd.people
    if (key := (crowd.people, crowd.radius)) not in kept:
        kept[key] = generate(crowd.people, scenario.true_world(), crowd.radius)
    recording: Recording = kept[key]
    return recording


def replay(scenario: Scenario, random: np.random.Generator) -> Replay:
    """Return the crowd of one run. Without a `start`, draw one uniformly.

    It leaves time for a crossing, or half of a short recording. It is drawn again only if
    somebody who counts would touch a robot that stood at its start for the first `NOTICE` seconds.
    """
    crowd, model, recording = scenario.crowd, scenario.robot_model, recording_of(scenario)
    assert crowd is not None
    if crowd.start is not None:
        return Replay(recording, crowd.radius, crowd.start)
    first, last = recording.span
    drive = arc_lengths(scenario.stations())[-1] / scenario.robot.max_speed
    last -= min(max(CROSSING_SECONDS, _DRIVES * drive), (last - first) / 2)
    steps = math.ceil(NOTICE / scenario.dt - 1e-9)
    standing = np.tile(model.halted(scenario.start.mean), (steps + 1, 1))
    for _ in range(_MOST_DRAWS):
        drawn = Replay(recording, crowd.radius, random.uniform(first, last))
        if drawn.contacts(model, standing).clearance >= 0:
            return drawn
    cause = f"somebody is on the robot's start at each of {_MOST_DRAWS:,} times that were tried"
    raise InputError("crowd.start", f"cannot be drawn: {cause}; give one, or move the robot")


def _from_outline(model: RobotModel, points: np.ndarray) -> Array:
    """Return the distance from the outline of points x + iy in the robot's frame."""
    if len(model.outline.polygon) == 1:
        return np.asarray(np.abs(points) - model.outline.radius)
    body = shapely.Polygon(model.outline.polygon)
    return np.asarray(shapely.distance(body, shapely.points(points.real, points.imag)))


def _speeds(model: RobotModel, states: Array, steps: np.ndarray, shares: Array) -> Array:
    """Return the robot's speed within these steps. A footprint's corners also move as it turns."""
    moves = np.diff(model.pose(states), axis=0)[steps] / model.dt
    if model.has_velocity:
        before, after = model.velocity(states[steps]), model.velocity(states[steps + 1])
        moves[:, :2] = before + shares[:, None] * (after - before)
    corner = model.outline.reach - model.outline.radius
    return np.asarray(np.hypot(moves[:, 0], moves[:, 1]) + corner * np.abs(moves[:, 2]))
