"""A base's reference path: a motion of its nonlinear model that keeps its margins.

Fitting regions to the motion and optimising the motion within them, in turn, lets it slide through
the clutter. Nothing here bears on the certificate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ofcs_ros.planning.safety.corridor import NO_FACES, Corridor, CorridorFitter, face_rows
from ofcs_ros.planning.safety.linearised import absolute, feedback_only, in_deviations
from ofcs_ros.planning.safety.rows import build_problem
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search import waypoints
from ofcs_ros.planning.search.route import arc_lengths
from ofcs_ros.planning.wheeled import shooting
from ofcs_ros.planning.wheeled.pacing import body_moves, pose_times
from ofcs_ros.robots.command_limits import LEAST_REVERSE
from ofcs_ros.robots.outline import wrapped
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.certificate import evaluate, tails
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Policy
from ofcs_ros.steering.problem import HalfSpaces, unchecked

#: The shares of the limits that the path may use: speed, turn rate, and their changes. Feedback
#: needs the rest.
_SPEED_SHARE, _TURN_SHARE, _CHANGE_SHARE = 0.9, 0.8, 0.7
#: Prices, against an effort of 1 for a step at the acceleration cap. Of lacking a whole margin, of
#: passing a speed cap by its own size, and likewise an acceleration cap.
_MARGIN_PRICE, _SPEED_PRICE, _CHANGE_PRICE = 300.0, 3e4, 300.0
#: And of passing a waypoint twice as far off as its pin allows.
_PIN_PRICE = 100.0
#: Deviations from the guess, in metres and radians, that cost as much: at first, and later.
_FOLLOWING, _STRAYING = (0.05, 0.15), (0.7, 2.0)
#: And from the goal: its position, its heading, and rest.
_MISSING = (1e-3, 3e-3, 1e-3)
#: And from the position of a goal that is only a place on the way.
_LOOSE_END = 0.015
_LEAST_STEPS = 10
#: Lags that the last command needs to take effect.
_CLOSING_LAGS = 2.0
_ITERATIONS = 15
#: The prices rise in two stages to their full size, so that a poor guess can still slide.
_SOFT, _FIRMER = 0.1, 0.3
#: The clearance that a robot can gain by a metre of driving.
_GAIN = 0.5
#: Metres within which a robot counts as turning in place.
_IN_PLACE = 0.02


@dataclass(frozen=True, eq=False)
class Reference:
    states: Array
    inputs: Array
    #: Of a moderate regulator about it.
    gain: Array
    #: The factor by which it is too fast for its caps. Up to 1, it is within them.
    speed_ratio: float
    #: The chance of a collision at each step, under that regulator.
    risks: Array

    @property
    def horizon(self) -> int:
        return len(self.inputs)

    @property
    def policy(self) -> Policy:
        return Policy(self.states, self.inputs, self.gain)


class ReferenceFinder:
    """Finds reference paths for one scenario. They pass `aims`, and keep `sigmas` from every face.

    With `loose_end`, they give way at the goal too.
    """

    def __init__(
        self,
        scenario: Scenario,
        robot: WheeledBase,
        fitter: CorridorFitter,
        sigmas: float,
        deadline: Deadline,
        aims: Array,
        loose_end: bool = False,
    ) -> None:
        self._scenario, self._robot, self._fitter, self._aims = scenario, robot, fitter, aims
        self._sigmas, self._deadline, self._loose_end = sigmas, deadline, loose_end
        shares = np.full(robot.command_limits.shape, _SPEED_SHARE)
        shares[:2, -1], shares[2] = _TURN_SHARE, _CHANGE_SHARE
        self.caps = shares * robot.command_limits

    def duration(self, poses: Array) -> float:
        return float(self._times(poses)[-1])

    def timed(self, poses: Array) -> Array:
        """Return a pose for each step, as fast as the caps allow."""
        times, dt = self._times(poses), self._robot.dt
        steps = math.ceil((times[-1] + _CLOSING_LAGS * self._robot.base.lag) / dt)
        wanted = dt * np.arange(max(steps, _LEAST_STEPS) + 1)
        wanted *= min(1.0, steps / _LEAST_STEPS)
        return np.column_stack([np.interp(wanted, times, axis) for axis in poses.T])

    def optimised(
        self, poses: Array, free_heading: bool, rounds: int, moving: bool = False
    ) -> Reference:
        """Return a path through about `poses`, one for each step, that ends at rest at the last.

        Obstacles in motion are ignored unless `moving`.
        """
        robot, start = self._robot, self._scenario.start.mean
        moves = np.pad(body_moves(poses), ((1, 1), (0, 0))) / robot.dt
        target = robot.from_twist(poses, (moves[1:] + moves[:-1]) / 2)
        target[0], target[-1] = start, robot.at_rest(poses[-1, :2], poses[-1, 2])
        inputs = np.clip(
            np.diff(robot.planned_command(target), axis=0) / robot.dt, -self.caps[2], self.caps[2]
        )
        no_rows = HalfSpaces.empty(robot.states)
        x, u, _ = self._optimise(target, inputs, target, _FOLLOWING, free_heading, no_rows, _SOFT)
        covariance = self._spread(x, u)[0]
        for index in range(rounds):
            # At first the regions are fitted to the guess, which is sure to be in free space.
            about = x if index else target
            corridor = NO_FACES if self._scenario.world.empty else self._fitter.fit(about, moving)
            rows = HalfSpaces.join([self._rows(corridor, about, covariance), self._pins(about)])
            x, u, _ = self._optimise(
                x, u, target, _STRAYING, free_heading, rows, 1.0 if index else _FIRMER
            )
            if self._deadline.passed:
                break
        commands = robot.planned_command(x[1:])
        backwards = np.minimum(self.caps[0], -LEAST_REVERSE * self.caps[1])
        # A robot that starts over a cap is not too fast for the rest of its way.
        allowed = (
            np.maximum(self.caps[1], robot.planned_command(start)),
            np.minimum(backwards, robot.planned_command(start)),
        )
        ratio = max(
            (commands / allowed[0]).max(),
            (commands / allowed[1]).max(),
            math.sqrt(np.abs(u / self.caps[2]).max()),
        )
        covariance, gain = self._spread(x, u)
        rows = face_rows(self._scenario, corridor, x)
        risks = np.bincount(rows.step, tails(rows, x, covariance), len(x)).astype(float)
        return Reference(x, u, gain, float(ratio), risks)

    def _times(self, poses: Array) -> Array:
        twist = self._robot.cmd_vel(self._robot.planned_command(self._scenario.start.mean))
        return pose_times(self._robot, poses, twist, self.caps)

    def _optimise(
        self,
        x: Array,
        u: Array,
        target: Array,
        near: tuple[float, float],
        free_heading: bool,
        faces: HalfSpaces,
        firmness: float,
    ) -> tuple[Array, Array, Array]:
        robot, guess = self._robot, x is target
        weights = np.zeros_like(x)
        weights[:, :3] = np.array(near)[[0, 0, 1]] ** -2.0
        weights[-1] = np.repeat(_MISSING, [2, 1, robot.states - 3]) ** -2.0 * firmness**3
        if self._loose_end:
            weights[-1, :2] = _LOOSE_END**-2.0
        weights[-1, 2] *= not free_heading
        axes, steps = np.eye(robot.states)[-robot.axes :], np.arange(1, len(x))
        scale = math.sqrt(firmness * _SPEED_PRICE) / np.tile(self.caps[1], 2)
        normal, bound = (
            np.vstack((axes, -axes)) * scale[:, None],
            np.append(self.caps[1], -self.caps[0]) * scale,
        )
        step = np.concatenate((np.repeat(steps, len(bound)), faces.step))
        order = np.argsort(step, kind="stable")
        normal = np.vstack((np.tile(normal, (len(steps), 1)), math.sqrt(firmness) * faces.normal))[
            order
        ]
        bound = np.concatenate((np.tile(bound, len(steps)), math.sqrt(firmness) * faces.offset))[
            order
        ]
        objective = (
            target,
            weights,
            self.caps[2] ** -2.0,
            self.caps[2].copy(),
            firmness * _CHANGE_PRICE,
            step[order],
            normal,
            bound,
        )
        return shooting.optimise(x, u, objective, robot.dt, robot.base.lag, _ITERATIONS, guess)

    def _spread(self, x: Array, u: Array) -> tuple[Array, Array]:
        """Return the state covariances under a moderate regulator on this path, and its gains."""
        scenario, robot, cost = self._scenario, self._robot, self._robot.tracking_cost(len(x))
        none = HalfSpaces.empty(robot.states)
        weights, effort = cost.Q.diagonal(axis1=1, axis2=2).copy(), cost.R[0].diagonal().copy()
        objective = (
            x,
            weights,
            effort,
            self.caps[2].copy(),
            0.0,
            none.step,
            none.normal,
            none.offset,
        )
        gain = shooting.optimise(x, u, objective, robot.dt, robot.base.lag, 1, False)[2]
        about = robot.linearise(scenario.system, x[0], Policy(x, u, gain))
        problem = unchecked(
            build_problem(scenario, 1),
            horizon=len(u),
            state_constraints=none,
            input_constraints=HalfSpaces.empty(robot.axes),
        )
        plan = absolute(evaluate(in_deviations(problem, about), feedback_only(gain)), about)
        return plan.state_covariance, gain

    def _pins(self, x: Array) -> HalfSpaces:
        robot, scale = self._robot, math.sqrt(_PIN_PRICE)
        rows = waypoints.pins(robot.position(x), self._aims, self._scenario.waypoint_tolerance)
        return unchecked(
            rows, normal=scale * rows.normal @ robot.shifts[:2], offset=scale * rows.offset
        )

    def _rows(self, corridor: Corridor, x: Array, covariance: Array) -> HalfSpaces:
        """Return the rows of regions around `x`, less their margins, and scaled to their price."""
        rows = face_rows(self._scenario, corridor, x)
        if not len(rows):
            return rows
        variance = np.einsum("ji,jik,jk->j", rows.normal, covariance[rows.step], rows.normal)
        unit = margin = self._sigmas * np.sqrt(variance + rows.variance)
        # Ask for no more margin than the robot can gain since the start, or until the goal.
        slack = rows.offset - np.einsum("ji,ji->j", rows.normal, x[rows.step])
        driven = arc_lengths(self._robot.position(x))
        ends = (0, driven), (len(x) - 1, driven[-1] - driven)
        for end, away in ends[: 1 if self._loose_end else 2]:
            there = max(slack[rows.step == end].min(initial=math.inf), 0.0)
            margin = np.minimum(margin, there + _GAIN * away[rows.step])
        scale = math.sqrt(_MARGIN_PRICE) / unit
        return unchecked(
            rows, normal=rows.normal * scale[:, None], offset=(rows.offset - margin) * scale
        )


def headed(positions: Array, poses: Array) -> Array:
    """Return `positions` with the heading that `poses` have nearby. Both end at the same pose."""
    nearest = KDTree(poses[:, :2]).query(positions)[1]
    # Turns in place are many poses at one position: those at the ends keep their own pace.
    heading, steps = poses[np.maximum.accumulate(nearest), 2], np.arange(len(positions))
    for near, own in (
        (
            np.linalg.norm(positions - poses[0, :2], axis=1) < _IN_PLACE,
            np.minimum(steps, len(poses) - 1),
        ),
        (
            np.linalg.norm(positions - poses[-1, :2], axis=1) < _IN_PLACE,
            np.maximum(steps + len(poses) - len(steps), 0),
        ),
    ):
        same = near & (np.linalg.norm(poses[own, :2] - positions, axis=1) < 2 * _IN_PLACE)
        heading[same] = poses[own[same], 2]
    return np.column_stack(
        (positions, heading[0] + np.append(0, np.cumsum(wrapped(np.diff(heading)))))
    )
