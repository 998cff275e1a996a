"""How much clearance, speed and acceleration the robot's uncertainty takes up.

The route and the first path are needed before there is a plan, so they assume a regulator of
moderate stiffness. The solver later chooses its own gains: nothing here bears on the certificate.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ofcs_ros.planning.scenario import Constraint, Scenario
from ofcs_ros.robots.model import Limit
from ofcs_ros.robots.regulator import lqr
from ofcs_ros.steering.certificate import evaluate
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.plan import Policy
from ofcs_ros.steering.problem import HalfSpaces, Problem, unchecked
from ofcs_ros.world.shapes import largest_deviation

#: The share of the acceleration limit that feedback may take in steady motion.
_FEEDBACK_SHARE = 0.25
#: The softest regulator is taken whose position spreads at most this much more than the stiffest's.
_SPREAD = 1.3
#: A margin is cut to this share of its limit: the solver's gains can be stiffer or softer.
TRIMMED_SHARE = 0.6
#: From this share of a limit on, about half, it is the noise that makes a mission slow.
LARGE_SHARE = 0.45
#: Feedback of bounded effort stays about this factor above the least standard deviation.
_ABOVE_FLOOR = 1.1
#: Whatever the noise, the rest of a limit is left for moving.
_LARGEST_SHARE = 0.9
#: Where the robot has no limit: the speed in m/s, and the most steps to spend at that speed.
_CRUISE, _CRUISE_STEPS = 1.0, 200
_LARGEST_VARIANCE = 1e30
#: Steps that speeding up and braking add to a mission, and the most that a guess of it counts.
RAMP_STEPS, _MOST_STEPS = 30, 300
#: The covariances have settled after this many steps.
_SETTLED_STEPS = 100
#: Rows a step that a corridor and the speed limit have, and the acceleration limit.
_STATE_ROWS, _INPUT_ROWS = 16, 4
#: While the filter settles, feedback may take this share of the limit, or this many steady shares.
_PEAK_SHARE, _PEAK_RATIO = 0.7, 1.5
#: From this spread over the stiffest regulator's, feedback gets a larger share; at the second, any.
_DEARER_SPREAD, _WIDEST_SPREAD = 1.6, 5.0


@dataclass(frozen=True, eq=False)
class Clearances:
    """What the search for a route needs to know of any robot."""

    #: Standard deviations to keep from a state row.
    state_sigmas: float
    #: Those that no plan through a gap can do without.
    least_sigmas: float
    #: Quadratic forms of the clearance from a wall: the least for any plan, and one that suffices.
    least: Array
    wanted: Array
    #: The most that is left for the mean path along an axis.
    speed: float
    acceleration: float

    @property
    def clearance(self) -> float:
        """The wanted clearance in the worst direction."""
        return largest_deviation(self.wanted)


@dataclass(frozen=True, eq=False)
class Margins(Clearances):
    gain: Array
    #: Standard deviations to keep from an input row.
    input_sigmas: float
    #: The state covariance that no feedback removes.
    floor: Array
    #: The covariances under `gain`, halfway through the mission.
    state_covariance: Array
    input_covariance: Array
    #: What is left of the limits for the mean path, as rows n with n . v <= 1, and n . a <= 1.
    speed_rows: Array
    acceleration_rows: Array
    #: The shares of `robot.max_speed` and of `robot.max_acceleration` that the noise takes.
    speed_share: float
    acceleration_share: float


def spread(scenario: Scenario, gain: Array, horizon: int) -> tuple[Array, Array]:
    """Return the covariances of the state and of the input at each step, under a constant gain."""
    n, m = scenario.system.states, scenario.system.inputs
    start = unchecked(scenario.start, mean=np.zeros(n))
    problem = Problem(
        horizon, scenario.system, scenario.cost, start, scenario.goal, *_no_rows(n, m)
    )
    gains = np.broadcast_to(gain, (horizon, m, n))
    plan = evaluate(problem, Policy(np.zeros((horizon + 1, n)), np.zeros((horizon, m)), gains))
    estimate = _bounded(plan.estimate_covariance)
    return estimate + _bounded(plan.error_covariance), _bounded(gain @ estimate[:-1] @ gain.T)


def choose_margins(scenario: Scenario) -> Margins:
    """Return the margins for a mission of about the length of straight lines to the goal."""
    dt, risk, model = scenario.dt, scenario.risk, scenario.robot_model
    start, goal = model.planar(scenario.start.mean), model.planar(scenario.goal.mean)
    distance = float(np.abs(np.diff(scenario.stations(), axis=0)).max(axis=1).sum())
    cruise = max(_CRUISE, distance / (_CRUISE_STEPS * dt), *np.abs([*start[2:], *goal[2:]]))
    speeds, accelerations = _limit_rows(scenario)
    speed = _closed([normal / offset for normal, offset, *_ in speeds], cruise)[1]
    steps = scenario.horizon or int(min(distance / (speed * dt) + RAMP_STEPS, _MOST_STEPS))

    if risk.allocation == "uniform":
        rows = (
            _STATE_ROWS + len(scenario.state_constraints),
            _INPUT_ROWS + len(scenario.input_constraints),
        )
        shares = (risk.state / (rows[0] * steps), risk.input / (rows[1] * steps))
        least_share = shares[0]
    else:
        # Few rows at a step are ever near their limit. A gap has three on either side.
        shares = (risk.state / (steps + RAMP_STEPS), risk.input / (steps + 1))
        least_share = risk.state / 6
    state_sigmas, input_sigmas, least_sigmas = -ndtri(np.maximum([*shares, least_share], 1e-300))

    gain, state, control = _choose_gain(
        scenario, min(steps, _SETTLED_STEPS), speeds + accelerations, input_sigmas
    )
    error, injected = filter_covariances(
        scenario.system, scenario.start, min(steps, _SETTLED_STEPS)
    )
    floors = _bounded(error + injected)[len(error) // 4 :]
    floor = floors[np.argmin(model.position_covariance(floors).trace(axis1=1, axis2=2))]

    def margin(row: Array, offset: float, on_input: bool) -> float:
        sigmas, covariance = (input_sigmas, control) if on_input else (state_sigmas, state)
        # The solver can trim a margin that takes most of a limit, but not below the floor's.
        least = 0.0 if on_input else _ABOVE_FLOOR * sigmas * deviation(row, floor)
        most = max(TRIMMED_SHARE * offset, min(least, _LARGEST_SHARE * offset))
        return float(min(sigmas * deviation(row, covariance), most))

    def share(limits: list[Limit], on_input: bool) -> float:
        return max((margin(row, most, on_input) / most for _, row, most in limits), default=0.0)

    def left(limits: list[_Limit], default: float) -> tuple[Array, float]:
        rows = [
            limit.planar_row / (limit.offset - margin(limit.row, limit.offset, limit.on_input))
            for limit in limits
        ]
        return _closed(rows, default)

    speed_rows, speed = left(speeds, cruise)
    scanned = scenario.world.sight.variance * np.eye(2) if scenario.world.sight else 0.0
    acceleration_rows, acceleration = left(accelerations, speed / min(1.0, RAMP_STEPS * dt))
    return Margins(
        gain=gain,
        state_sigmas=float(state_sigmas),
        input_sigmas=float(input_sigmas),
        least_sigmas=float(least_sigmas),
        least=least_sigmas**2 * (model.position_covariance(floor) + scanned),
        wanted=state_sigmas**2 * (model.position_covariance(state) + scanned),
        floor=floor,
        state_covariance=state,
        input_covariance=control,
        speed_rows=speed_rows,
        acceleration_rows=acceleration_rows,
        speed=speed,
        acceleration=acceleration,
        speed_share=share(model.state_limits(), False),
        acceleration_share=share(model.input_limits(), True),
    )


def deviation(row: Array, covariance: Array) -> float:
    """Return the standard deviation of `row . x`."""
    return math.sqrt(max(float(row @ covariance @ row), 0.0))


def _closed(rows: list[Array], default: float) -> tuple[Array, float]:
    """Return the rows n . x <= 1 with a box that closes them, and the box's half width.

    That is their longest reach along an axis, and at least `default` if one is unbounded.
    """
    axes, known = np.vstack((np.eye(2), -np.eye(2))), np.reshape(rows, (-1, 2))
    gauges = (known @ axes.T).max(axis=0, initial=0.0).tolist()
    reach = max(1 / gauge if gauge > 1e-30 else default for gauge in gauges)
    return np.vstack((known, axes / reach)), reach


class _Limit(NamedTuple):
    """`row . x <= offset` on the state or the input, and `row` on the velocity or acceleration."""

    planar_row: Array
    offset: float
    on_input: bool
    row: Array


def _limit_rows(scenario: Scenario) -> tuple[list[_Limit], list[_Limit]]:
    """Return the rows that limit the speed, and the acceleration, at every step."""
    model = scenario.robot_model

    def lasting(own: tuple[Constraint, ...], limits: list[Limit]) -> list[tuple[Array, float]]:
        rows = [(c.normal, c.offset) for c in own if c.steps is None and c.offset > 1e-30]
        return rows + [(limit.normal, limit.offset) for limit in limits]

    speeds = [
        _Limit(model.velocity(row), offset, False, row)
        for row, offset in lasting(scenario.state_constraints, model.state_limits())
        if np.count_nonzero(model.velocity(row)) == np.count_nonzero(row)
    ]
    inputs = []
    if (to_input := model.input_map(scenario.system)) is not None:
        rows = lasting(scenario.input_constraints, model.input_limits())
        inputs = [_Limit(row @ to_input, offset, True, row) for row, offset in rows]
    return (speeds, inputs) if model.has_velocity else (inputs, [])


def _choose_gain(
    scenario: Scenario, steps: int, limits: list[_Limit], sigmas: float
) -> tuple[Array, Array, Array]:
    """Return a gain, and the state's and the input's covariance halfway through the mission."""
    rows = [sigmas * row / offset for _, offset, on_input, row in limits if on_input]
    normals = np.reshape(rows, (-1, scenario.system.inputs))

    def affordable(control: Array, allowed: float) -> bool:
        """Tell whether feedback takes at most the share `allowed`, and not much more at first."""
        squares = ((normals @ control) * normals).sum(axis=-1).max(axis=-1, initial=0.0)
        peak = max(_PEAK_SHARE, _PEAK_RATIO * allowed)
        return bool(squares[steps // 2] <= allowed**2 and squares.max() <= peak**2)

    chosen, tightest, last = None, math.inf, math.inf
    for gain in _regulators(scenario):
        state, control = spread(scenario, gain, steps)
        size = largest_deviation(scenario.robot_model.position_covariance(state[steps // 2]))
        tightest = min(tightest, size)
        if chosen is not None and size > _SPREAD * tightest:
            # The more the position spreads, the more of the limit is worth giving up to stop it.
            allowed = _FEEDBACK_SHARE * max(size / (_DEARER_SPREAD * tightest + 1e-300), 1.0)
            if affordable(chosen[2], allowed) or size > _WIDEST_SPREAD * tightest:
                break
        chosen = gain, state, control
        # The spread grows ever faster, which tells of the next regulator without solving for it.
        if size * size > _SPREAD * tightest * last and affordable(control, _FEEDBACK_SHARE):
            break
        last = size
    assert chosen is not None
    return chosen[0], chosen[1][steps // 2], chosen[2][steps // 2]


def _regulators(scenario: Scenario) -> Iterator[Array]:
    """Yield LQR gains on the position, from stiff to soft. Most robots need only the first few."""
    A, B, model = scenario.system.A[0], scenario.system.B[0], scenario.robot_model
    order = 2 if model.has_velocity else 1
    weights = np.where(model.from_planar(np.array([1.0, 1.0, 0.0, 0.0])), 1.0, 1e-6)
    with np.errstate(all="ignore"):
        response = np.clip(np.abs(model.position((A @ B).T)).max(), 1e-30, 1e100)
    for index in range(12 + max(round(3 * math.log(0.1 / scenario.dt)), 0)):
        bandwidth = 0.8 * 0.72**index  # of the closed loop, in radians a step
        Q = bandwidth ** (2 * order) / response**2 * np.diag(weights)
        yield _gain(A.tobytes(), B.tobytes(), Q.tobytes(), len(A))


@functools.lru_cache(maxsize=128)
def _gain(A: bytes, B: bytes, Q: bytes, states: int) -> Array:
    """Every plan for one robot asks for the same few regulators."""
    return lqr(*(np.frombuffer(matrix).reshape(states, -1) for matrix in (A, B, Q)))[0]


def _bounded(covariances: Array) -> Array:
    """Keep an unstable model's overflow out of the geometry. The solver names that cause."""
    if np.abs(covariances).max(initial=0.0) <= _LARGEST_VARIANCE:
        return covariances
    return np.clip(np.nan_to_num(covariances), -_LARGEST_VARIANCE, _LARGEST_VARIANCE)


def _no_rows(n: int, m: int) -> tuple[HalfSpaces, HalfSpaces]:
    return unchecked(_EMPTY, normal=np.zeros((0, n))), unchecked(_EMPTY, normal=np.zeros((0, m)))


_EMPTY = HalfSpaces.empty(1)
