"""Ways among people for one robot: the search in the robot's own terms."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ofcs_ros.planning.people import beam, fallback, rollout
from ofcs_ros.planning.safety.people import fit_to_tracks
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search.margins import Clearances
from ofcs_ros.planning.search.route import along, arc_lengths
from ofcs_ros.robots.model import Stop, VelocityDriven
from ofcs_ros.steering.checks import Array
from ofcs_ros.world.obstacles import Circle
from ofcs_ros.world.predictions import Predictions
from ofcs_ros.world.shapes import fixed_tree, largest_deviation
from ofcs_ros.world.tracker import Tracker
from ofcs_ros.world.tracks import predicted
from ofcs_ros.world.tree import Tree

TICKS = beam.STAGES * beam.STAGE_TICKS
#: The search looks these metres ahead at full speed, within these seconds.
_METRES, _SECONDS = 3.0, (3.6, 9.0)
#: Metres between the points of a guide.
_SPACING = 0.2
#: The robot decides again before it gets there, so a cost counts this share of a prediction's
#: deviation, and fades it out towards these metres.
_SHARE, _SATURATION = 0.5, 0.5
#: Seconds that a sure contact costs at a budget of 1%, and the seconds in which that fades.
_PRICE, _FADING = 40.0, 1.5
#: The ticks of its way that a fallback may go on for.
_ONWARD = 12
#: What being away from its place costs a robot that holds, against one with a goal.
_HOLDING = 0.3


@dataclass(frozen=True, eq=False)
class Guide:
    """The way that the robot would take if there were no people."""

    rows: Array
    #: The heading at its end, if one is wanted.
    heading: float | None = None

    @staticmethod
    def along(points: Array, heading: float | None = None) -> Guide:
        length = arc_lengths(points)[-1]
        lengths = np.linspace(0, length, math.ceil(length / _SPACING) + 1)
        points, directions = along(points, lengths), np.array([[1.0, 0.0]])
        if length:
            directions = np.gradient(points, axis=0)
            directions /= np.hypot(*directions.T)[:, None] + 1e-300
        return Guide(np.column_stack((points, directions, length - lengths)), heading)

    def nearest(self, position: Array) -> tuple[int, float, float]:
        """Return the nearest point's index, and the metres to it and to the end."""
        away = np.hypot(*(self.rows[:, :2] - position).T)
        index = int(away.argmin())
        return index, float(away[index]), float(np.hypot(self.rows[index, 4], away[index]))


@dataclass(frozen=True, eq=False)
class Way:
    """A motion among people: its position after each stage, and its command for each tick."""

    positions: Array
    commands: Array
    #: The seconds that its risk costs.
    danger: float


class WayFinder:
    """Finds ways from one moment, among the `predictions` that begin then."""

    def __init__(
        self,
        scenario: Scenario,
        margins: Clearances,
        tree: Tree,
        predictions: Predictions | None,
        lead: float,
        state: Array,
        covariance: Array,
    ) -> None:
        """The robot has `state` and `covariance` after `lead` seconds, when a way can begin."""
        robot = scenario.robot_model
        assert isinstance(robot, VelocityDriven)
        self._robot, self._tree, self._state, outline = robot, tree, state, robot.outline
        limits, lag = robot.agility(margins.speed, margins.acceleration)
        self._tick = tick = float(np.clip(_METRES / limits[1, 0], *_SECONDS)) / TICKS
        least = outline.half_width + 1.3 * largest_deviation(margins.least)
        self._body = rollout.Body(
            limits,
            -math.expm1(-tick / (lag + 1e-9)),
            tick,
            (outline.reach + outline.half_width) / 2,
            least,
            max(outline.half_width + margins.clearance, 1.05 * least + 1e-6),
            (0.0, 0.0),
        )
        own = (
            largest_deviation(robot.position_covariance(covariance)) ** 2 + robot.position_error**2
        )
        times = lead + robot.delay + tick * np.arange(beam.FORESEEN + 1)
        capsules, offset, deviation = (
            np.zeros((0, 5)),
            np.zeros((beam.FORESEEN + 1, 0, 2)),
            np.ones((beam.FORESEEN + 1, 0)),
        )
        if predictions is not None:
            predictions = predictions.select(self._within_reach(predictions, times))
            capsules, (offset, spread) = predictions.capsules, predictions.at(times)
            deviation = np.sqrt(np.maximum(spread[..., 0, 0], spread[..., 1, 1]) + own + 1e-6)
        price = (
            _PRICE
            * math.sqrt(0.01 / scenario.risk.state)
            * np.exp(-times / (_FADING * tick * TICKS / _SECONDS[0]))
        )
        price = np.repeat(price[:, None], len(capsules), axis=1)
        self._true = rollout.People(capsules, np.ascontiguousarray(offset), deviation, price)
        felt = (
            np.maximum(
                _SHARE * deviation / np.hypot(1, deviation / _SATURATION), _SHARE * deviation[0]
            )
            + 0.02
        )
        self._felt = self._true._replace(deviation=felt)

    def danger(self, positions: Array) -> float:
        """Return the seconds that the risk of a motion costs, given its position at each step."""
        dt = self._robot.dt
        times = self._tick * np.arange(min(int((len(positions) - 1) * dt / self._tick), TICKS) + 1)
        known = dt * np.arange(len(positions))
        sampled = np.column_stack([np.interp(times, known, axis) for axis in positions.T])
        return beam.rate(sampled, self._felt, self._body.radius)

    @property
    def steps(self) -> int:
        """The control steps that a way spans."""
        return math.ceil(TICKS * self._tick / self._robot.dt)

    def best(
        self, guide: Guide, holding: bool, before: Way | None, elapsed: float, caution: float = 1.0
    ) -> Way | None:
        """Return the best way, if any clears what is fixed. `before` began `elapsed` s ago."""
        loyal = np.zeros((0, 2)), np.zeros((0, 3))
        if before is not None:
            stages = np.arange(beam.STAGES + 1)
            later = stages[1:] + elapsed / (beam.STAGE_TICKS * self._tick)
            places = np.column_stack(
                [np.interp(later, stages, axis) for axis in before.positions.T]
            )
            ticks = np.minimum(np.arange(TICKS) + elapsed / self._tick + 0.5, TICKS - 1)
            loyal = places, before.commands[ticks.astype(int)]
        people = self._felt._replace(price=caution * self._felt.price)
        body = self._body
        if guide.heading is not None and not body.limits[1, 1]:
            body = body._replace(facing=(math.cos(guide.heading), math.sin(guide.heading)))
        nodes, commands = beam.search(
            self._node(self._state, guide), body, guide.rows, people, self._tree.capsules,
            self._tree.boxes, loyal, _HOLDING if holding else 1.0,
        )  # fmt: skip
        return (
            Way(nodes[:, :2], commands, nodes[-1, rollout.RISK] / caution) if len(nodes) else None
        )

    def law(self, way: Way, steps: int) -> Stop:
        """Return the law that follows `way` for `steps` steps, and then brakes."""
        ticks = (np.arange(steps) * self._robot.dt / self._tick + 1e-9).astype(int)
        return self._law(self._state, way.commands[np.minimum(ticks, TICKS - 1)])

    def fallback(self, state: Array, way: Way | None, guide: Guide, enough: float) -> Stop:
        """Return the safest way to rest from `state`, which the robot has after a step of `way`."""
        dt, tick, tree = self._robot.dt, self._tick, self._tree
        first, onward = round(dt / tick), np.zeros((0, 3))
        if way is not None:
            onward = way.commands[first : first + _ONWARD]
        commands = fallback.safest(
            self._node(state, guide), self._body, guide.rows, self._true, tree.capsules, tree.boxes,
            onward, first, round(self._robot.coasting / tick), enough,
        )  # fmt: skip
        ticks = np.arange(round(len(commands) * tick / dt)) * dt / tick + 1e-9
        return self._law(state, commands[ticks.astype(int)])

    def _law(self, state: Array, wanted: Array) -> Stop:
        change = self._robot.dt * self._body.limits[2]
        commands = [self._robot.own_motion(state)[2]]
        for target in wanted:
            commands.append(commands[-1] + np.clip(target - commands[-1], -change, change))
        # All axes come to rest together, so the robot keeps to its line or its arc.
        steps = np.abs(commands[-1] / (change + 1e-300))[change > 0].max()
        left = np.maximum(1 - np.arange(1, math.ceil(steps - 1e-9) + 1) / max(steps, 1e-9), 0.0)
        whole = np.vstack((commands, np.outer(left, commands[-1])))
        whole[-1], moving = 0.0, np.flatnonzero(np.abs(whole).max(axis=1) > 1e-9)
        return self._robot.following(state, whole[: moving[-1] + 2 if len(moving) else 1])

    def _node(self, state: Array, guide: Guide) -> Array:
        (x, y, yaw), velocity, command = self._robot.own_motion(state)
        index = guide.nearest(np.array([x, y]))[0]
        return np.array([x, y, math.cos(yaw), math.sin(yaw), *velocity, *command, 0.0, 0.0, index])

    def _within_reach(self, predictions: Predictions, times: Array) -> np.ndarray:
        """Return the capsules that the robot could get near to in time."""
        times, capsules = times[:: beam.STAGE_TICKS], predictions.capsules
        middles = (capsules[:, :2] + capsules[:, 2:4]) / 2 - self._robot.position(self._state)
        sizes = np.hypot(*(capsules[:, :2] - capsules[:, 2:4]).T) / 2 + capsules[:, 4]
        offset, spread = predictions.at(times)
        away = np.linalg.norm(middles + offset, axis=2) - sizes - self._body.radius
        reach = np.hypot(*self._body.limits[1, :2]) * (
            times - times[0] + beam.STAGE_TICKS * self._tick
        )
        margin = rollout.FAR * np.minimum(
            np.sqrt(spread.trace(axis1=2, axis2=3)), _SHARE * _SATURATION
        )
        return np.flatnonzero((away - margin < reach[:, None]).any(axis=0))


def warm_up(scenario: Scenario) -> None:
    """Compile the kernels that a decision among people runs, or load them from the cache."""
    people = predicted([Circle(np.ones(2), 0.1, velocity=np.ones(2))], Tracker())
    state, covariance = scenario.start.mean, scenario.start.error_covariance
    margins = Clearances(3.0, 3.0, 0.01 * np.eye(2), 0.02 * np.eye(2), 1.0, 1.0)
    finder = WayFinder(
        scenario, margins, fixed_tree(scenario.world), people, 0.0, state, covariance
    )
    guide = Guide.along(np.array([[0.0, 0.0], [0.0, 1.0]]))
    finder.fallback(state, finder.best(guide, False, None, 0.0), guide, 0.0)
    finder.danger(np.zeros((9, 2)))
    fit_to_tracks(scenario, people, np.array([state, state]), np.array([covariance]))
