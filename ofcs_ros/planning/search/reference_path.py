"""The reference path: a mean path that keeps its margins, found before any covariance is steered.

Fitting regions to the path and smoothing the path within them, in turn, lets it slide through
the clutter to its best shape for a small part of a solve's cost. The solver then gets a corridor
that is known to hold a plan.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ofcs_ros.planning.safety.corridor import Corridor, CorridorFitter, corridor_rows
from ofcs_ros.planning.safety.rows import build_problem
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search import waypoints
from ofcs_ros.planning.search.margins import TRIMMED_SHARE, Margins, spread
from ofcs_ros.planning.search.smoothing import smooth
from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.deadline import AMPLE_ITERATIONS, Deadline, iteration_work
from ofcs_ros.steering.jit import entry
from ofcs_ros.steering.problem import HalfSpaces

#: A path may lack this share of a margin and still have a plan: the solver's gains are better.
_TOLERATED_SHORTFALL = 0.1
#: Speed ratios. Up to the first, a path counts as within the limits, because the solver needs
#: smaller margins than the path keeps. Past the second, a solve is all but sure to fail. Up to the
#: third, a lack of clearance may be only a cut corner, which the solver need not cut.
_WITHIN_LIMITS, _TOO_FAST, _CUTTING_CORNERS = 1.01, 1.1, 1.3
#: The work of fitting regions, and of one iteration of the smoothing, in Riccati iterations.
_FIT_WORK, _SMOOTHING_WORK = 0.5, 0.06
#: The share of the acceleration that a start or goal inside a margin uses to leave it.
_ESCAPE = 0.7
#: Smoothing stops when a round saves less than this share of the effort.
_SETTLED = 0.02


@dataclass(frozen=True, eq=False)
class ReferencePath:
    states: Array  # (N + 1, 4)
    #: The factor by which the path is too fast for the limits. Up to 1, it is within them.
    speed_ratio: float
    #: The largest share of a margin that the path lacks, and the step at which it does.
    shortfall: float
    tightest_step: int
    #: Further smoothing would gain little.
    settled: bool

    @property
    def horizon(self) -> int:
        return len(self.states) - 1

    @property
    def positions(self) -> Array:
        return self.states[:, :2]

    @property
    def within_limits(self) -> bool:
        return self.speed_ratio <= _WITHIN_LIMITS

    @property
    def too_fast(self) -> bool:
        return self.speed_ratio > _TOO_FAST

    @property
    def may_cut_corners(self) -> bool:
        return _WITHIN_LIMITS < self.speed_ratio < _CUTTING_CORNERS

    @property
    def lacks_clearance(self) -> bool:
        return self.shortfall > _TOLERATED_SHORTFALL


@dataclass(frozen=True, eq=False)
class _Rows:
    """Rows `normal . (x, y, vx, vy, ax, ay) <= bound`, scaled so that an excess of 1 is large."""

    step: Indices
    normal: Array
    bound: Array


def _joined(parts: list[_Rows]) -> _Rows:
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return _Rows(*map(np.concatenate, columns))


class PathSmoother:
    """Smooths paths for one scenario, through the `aims` at its waypoints."""

    def __init__(
        self,
        scenario: Scenario,
        margins: Margins,
        fitter: CorridorFitter,
        deadline: Deadline,
        aims: Array,
    ) -> None:
        self.deadline, self._aims = deadline, aims
        self.scenario, self.margins, self.fitter = scenario, margins, fitter
        self.start = scenario.robot_model.planar(scenario.start.mean)
        self.goal = scenario.robot_model.planar(scenario.goal.mean)
        self._horizons: dict[int, tuple[Array, _Rows]] = {}
        dt = scenario.dt
        # From three control points to (p, v, a), for one axis and then for both.
        weights = [[0.5, 0.5, 0], [-1 / dt, 1 / dt, 0], [1 / dt**2, -2 / dt**2, 1 / dt**2]]
        self._motion = np.kron(weights, np.eye(2))
        self._length = margins.acceleration * dt**2
        self._iteration_work = 0.0  # of a solve along the last path

    @property
    def must_stop(self) -> bool:
        """Whether the time is up, or the work that is left is needed for a solve."""
        reserved = AMPLE_ITERATIONS * self._iteration_work
        return self.deadline.passed or self.deadline.work < reserved

    def relax(self, positions: Array, rounds: int, moving: bool = False) -> ReferencePath:
        """Return the path through about `positions`, one a step, smoothed within its margins.

        Obstacles in motion are ignored unless `moving`.
        """
        horizon, dt = len(positions) - 1, self.scenario.dt
        covariance, limits = self._for_horizon(horizon)
        points = np.empty((horizon + 2, 2))
        points[1:-1] = 0.5 * (positions[1:] + positions[:-1])
        half = np.array([[-0.5 * dt], [0.5 * dt]])
        points[-2:] = self.goal[:2] + half * self.goal[2:]
        points[:2] = self.start[:2] + half * self.start[2:]
        if horizon == 1:
            points[2] = 2 * self.goal[:2] - points[1]
        effort = math.inf
        for _ in range(rounds):
            faces = self._face_rows(self.fitter.fit(positions, moving), covariance)
            pins = waypoints.pins(positions, self._aims, self.scenario.waypoint_tolerance)
            pinned = _Rows(pins.step, np.pad(pins.normal, ((0, 0), (0, 4))), pins.offset)
            rows = _joined([pinned, limits, faces])
            points, lack = self._smooth(points, rows)
            positions = 0.5 * (points[1:] + points[:-1])
            bends = np.diff(points, 2, axis=0).ravel() / self._length
            effort, before = float(bends @ bends + 1e3 * (lack @ lack)), effort
            settled = effort >= (1 - _SETTLED) * before or not len(faces.step) + len(pins)
            if settled or self.must_stop:
                break
        on_place, on_speed = rows.normal[:, :2].any(axis=1), rows.normal[:, 2:4].any(axis=1)
        lack[: len(pins)] = 0.0  # a plan has its own check for the waypoints
        shortfall = float((on_place * lack).max(initial=0.0))
        tightest_step = int(rows.step[(on_place * lack).argmax()]) if len(lack) else 0
        if shortfall > _TOLERATED_SHORTFALL:
            # Opposite faces jerk the path about in a narrow gap. That is no lack of time.
            bound = rows.bound + on_place * min(1.1 * shortfall, 0.5)
            lack = self._smooth(points, _Rows(rows.step, rows.normal, bound))[1]
        speed_ratio = np.where(on_speed, 1 + lack, np.sqrt(1 + lack))[~on_place].max(initial=1.0)
        states = np.column_stack((positions, (points[1:] - points[:-1]) / dt))
        return ReferencePath(states, float(speed_ratio), shortfall, tightest_step, settled)

    def _smooth(self, points: Array, rows: _Rows) -> tuple[Array, Array]:
        """Return the best control points under `rows`, and by how much they break each row."""
        terms = self.scenario.dt, rows.step, rows.normal, rows.bound
        if len(points) > 4:
            scaled, normal = (points - points[0]) / self._length, rows.normal @ self._motion
            slack = _slack(points, *terms)
            move, iterations = smooth(
                scaled, rows.step, self._length * normal, slack, self.deadline.time
            )
            self._iteration_work = iteration_work(len(points), len(rows.step))
            self.deadline.work -= (_FIT_WORK + _SMOOTHING_WORK * iterations) * self._iteration_work
            points = points + self._length * move.reshape(-1, 2)
        return points, np.maximum(-_slack(points, *terms), 0.0)

    def _for_horizon(self, horizon: int) -> tuple[Array, _Rows]:
        """Return the planar covariance at each step, and the rows that are not the corridor's."""
        if horizon not in self._horizons:
            scenario, margins, model = self.scenario, self.margins, self.scenario.robot_model
            state, control = spread(scenario, margins.gain, horizon)
            covariance = model.planar(state, 2)
            problem = build_problem(scenario, horizon)
            rows = problem.state_constraints
            # The path knows nothing of further states. Their rows are left to the solver.
            planar = model.planar(rows.normal)
            known = (model.from_planar(planar) == rows.normal).all(axis=1)
            parts = [self._state_rows(rows.select(known), planar[known], covariance)]
            if (to_input := model.input_map(scenario.system)) is not None:
                parts.append(self._input_rows(problem.input_constraints, to_input, control))
            self._horizons[horizon] = covariance, _joined(parts)
        return self._horizons[horizon]

    def _face_rows(self, corridor: Corridor, covariance: Array) -> _Rows:
        rows = corridor_rows(corridor, 4, 0.5 * self.scenario.dt)
        return self._state_rows(rows, rows.normal, covariance)

    def _state_rows(self, rows: HalfSpaces, normal: Array, covariance: Array) -> _Rows:
        margins = self.margins
        scaled, bound = _with_margins(
            rows.step, normal, rows.offset, rows.variance, covariance,
            np.array([self.start, self.goal]), self.scenario.dt, margins.state_sigmas,
            _ESCAPE * margins.acceleration, self.fitter.margin, margins.speed,
        )  # fmt: skip
        return _Rows(rows.step, scaled, bound)

    def _input_rows(self, rows: HalfSpaces, to_input: Array, control: Array) -> _Rows:
        margins, second_order = self.margins, self.scenario.robot_model.has_velocity
        variance = np.einsum("ji,jik,jk->j", rows.normal, control[rows.step], rows.normal)
        margin = margins.input_sigmas * np.sqrt(np.maximum(variance, 0.0))
        bound = rows.offset - np.minimum(margin, TRIMMED_SHARE * np.abs(rows.offset))
        normal = np.zeros((len(rows), 6))
        if second_order:
            normal[:, 4:] = rows.normal @ to_input
        else:
            normal[:, 2:4] = rows.normal @ to_input
        pace = margins.acceleration if second_order else margins.speed
        full = pace * np.abs(normal).max(axis=1)
        unit = np.clip(bound, 0.1 * full, full)
        return _Rows(rows.step, normal / unit[:, None], bound / unit)


@entry
def _with_margins(
    step: Indices,
    normal: Array,
    offset: Array,
    variance: Array,
    covariance: Array,
    ends: Array,
    dt: float,
    sigmas: float,
    push: float,
    clearance: float,
    speed: float,
) -> tuple[Array, Array]:
    """Return state rows on (p, v, a), less their margins, and divided by `clearance` or `speed`."""
    scaled, bound = np.zeros((len(step), 6)), np.empty(len(step))
    for j in range(len(step)):
        k, square = step[j], variance[j]
        for a in range(4):
            for b in range(4):
                square += normal[j, a] * covariance[k, a, b] * normal[j, b]
        margin = sigmas * math.sqrt(max(square, 0.0))
        px, py, vx, vy = normal[j, 0], normal[j, 1], normal[j, 2], normal[j, 3]
        if px == 0.0 and py == 0.0:
            margin, full = (
                min(margin, TRIMMED_SHARE * abs(offset[j])),
                speed * max(abs(vx), abs(vy)),
            )
            unit = min(max(offset[j] - margin, 0.1 * full), full)
        else:
            unit = max(clearance * math.sqrt(px * px + py * py), margin)
        for end in range(2):
            # Ask for no more margin than the robot can gain since the start, or until the goal.
            t = dt * (k - end * (len(covariance) - 1))
            coasting = px * ends[end, 0] + py * ends[end, 1]
            coasting += (px * t + vx) * ends[end, 2] + (py * t + vy) * ends[end, 3]
            gain_x, gain_y = (0.5 * px * t + vx) * t, (0.5 * py * t + vy) * t
            reachable = offset[j] - coasting + push * math.sqrt(gain_x**2 + gain_y**2)
            if offset[j] - px * ends[end, 0] - py * ends[end, 1] > 0.0:
                margin = min(margin, max(reachable, 0.0))
        for a in range(4):
            scaled[j, a] = normal[j, a] / unit
        bound[j] = (offset[j] - margin) / unit
    return scaled, bound


@entry
def _slack(points: Array, dt: float, step: Indices, normal: Array, bound: Array) -> Array:
    slack = np.empty(len(step))
    for j in range(len(step)):
        k, slack[j] = step[j], bound[j]
        for axis in range(2):
            here, ahead = points[k, axis], points[k + 1, axis]
            bend = (points[min(k + 2, len(points) - 1), axis] - ahead) - (ahead - here)
            slack[j] -= normal[j, axis] * 0.5 * (here + ahead)
            slack[j] -= (
                normal[j, axis + 2] * (ahead - here) + normal[j, axis + 4] * bend / dt
            ) / dt
    return slack
