"""How much clearance, speed and acceleration the robot's uncertainty takes up.

The route and the first path are needed before there is a plan, so they assume a regulator of
moderate stiffness. The solver later chooses its own gains: nothing here bears on the certificate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ofcs_ros.planning.scenario import Constraint, Scenario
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
#: Where the robot has no limit: the speed in m/s, and the most steps to spend at that speed.
_CRUISE, _CRUISE_STEPS = 1.0, 200
_LARGEST_VARIANCE = 1e30


@dataclass(frozen=True, eq=False)
class Margins:
    gain: Array
    #: Standard deviations to keep from a state row and from an input row.
    state_sigmas: float
    input_sigmas: float
    #: Those that no plan through a gap can do without.
    least_sigmas: float
    #: Quadratic forms of the clearance towards a wall: that no plan can do without, and that suffices.
    least: Array
    wanted: Array
    #: The state covariance that no feedback removes.
    floor: Array
    #: What is left of the limits for the mean path, as rows n with n . v <= 1, and n . a <= 1.
    speed_rows: Array
    acceleration_rows: Array
    #: The most that those allow along an axis.
    speed: float
    acceleration: float

    @property
    def clearance(self) -> float:
        """The wanted clearance in the worst direction."""
        return largest_deviation(self.wanted)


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
    """Return the margins for a mission of about the length of the straight line to the goal."""
    dt, risk = scenario.dt, scenario.risk
    start, goal = (
        scenario.robot_model.planar(scenario.start.mean),
        scenario.robot_model.planar(scenario.goal.mean),
    )
    distance = float(np.abs(goal - start)[:2].max())
    cruise = max(_CRUISE, distance / (_CRUISE_STEPS * dt), *np.abs([*start[2:], *goal[2:]]))
    speeds, accelerations = _limit_rows(scenario)
    speed = _closed([normal / offset for normal, offset, *_ in speeds], cruise)[1]
    steps = scenario.horizon or int(min(distance / (speed * dt) + 30, 300))

    if risk.allocation == "uniform":
        rows = (16 + len(scenario.state_constraints), 4 + len(scenario.input_constraints))
        shares = (risk.state / (rows[0] * steps), risk.input / (rows[1] * steps))
        least_share = shares[0]
    else:
        # Few rows at a step are ever near their limit. A gap has three on either side.
        shares = (risk.state / (steps + 30), risk.input / (steps + 1))
        least_share = risk.state / 6
    state_sigmas, input_sigmas, least_sigmas = -ndtri(np.maximum([*shares, least_share], 1e-300))

    gain, state, control = _choose_gain(
        scenario, min(steps, 100), speeds + accelerations, input_sigmas
    )
    error, injected = filter_covariances(scenario.system, scenario.start, min(steps, 100))
    floors = _bounded(error + injected)[len(error) // 4 :]
    floor = floors[
        np.argmin(scenario.robot_model.planar(floors, 2)[:, :2, :2].trace(axis1=1, axis2=2))
    ]

    def left(limits: list[_Limit], default: float) -> tuple[Array, float]:
        rows = []
        for normal, offset, on_input, row in limits:
            sigmas, covariance = (input_sigmas, control) if on_input else (state_sigmas, state)
            margin = sigmas * math.sqrt(max(float(row @ covariance @ row), 0.0))
            # The solver can trim a margin that takes most of a limit, but not below the floor's.
            least = 0.0 if on_input else 1.1 * sigmas * math.sqrt(max(float(row @ floor @ row), 0))
            margin = min(margin, max(0.6 * offset, min(least, 0.9 * offset)))
            rows.append(normal / (offset - margin))
        return _closed(rows, default)

    speed_rows, speed = left(speeds, cruise)
    acceleration_rows, acceleration = left(accelerations, speed / min(1.0, 30 * dt))
    return Margins(
        gain,
        float(state_sigmas),
        float(input_sigmas),
        float(least_sigmas),
        least=least_sigmas**2 * scenario.robot_model.planar(floor, 2)[:2, :2],
        wanted=state_sigmas**2 * scenario.robot_model.planar(state, 2)[:2, :2],
        floor=floor,
        speed_rows=speed_rows,
        acceleration_rows=acceleration_rows,
        speed=speed,
        acceleration=acceleration,
    )


def _closed(rows: list[Array], default: float) -> tuple[Array, float]:
    """Return the rows n . x <= 1 with a box that closes them, and the box's half width.

    That is their longest reach along an axis, and at least `default` if one is unbounded.
    """
    axes, known = _both_ways(np.eye(2)), np.reshape(rows, (-1, 2))
    gauges = (known @ axes.T).max(axis=0, initial=0.0).tolist()
    reach = max(1 / gauge if gauge > 1e-30 else default for gauge in gauges)
    return np.vstack((known, axes / reach)), reach


def _both_ways(rows: Array) -> Array:
    return np.vstack((rows, -rows))


#: A row's normal on the planar velocity or acceleration, its offset, whether it is an input row,
#: and its own normal.
_Limit = tuple[Array, float, bool, Array]


def _limit_rows(scenario: Scenario) -> tuple[list[_Limit], list[_Limit]]:
    """Return the rows that limit the speed, and the acceleration, at every step."""
    n, m, robot = scenario.system.states, scenario.system.inputs, scenario.robot

    def lasting(constraints: tuple[Constraint, ...]) -> list[tuple[Array, float]]:
        return [(c.normal, c.offset) for c in constraints if c.steps is None and c.offset > 1e-30]

    speeds: list[_Limit] = []
    if scenario.robot_model.has_velocity:
        rows = lasting(scenario.state_constraints)
        rows += [(row, robot.max_speed) for row in _both_ways(np.eye(n)[2:4])]
        speeds = [
            (row[2:4], offset, False, row)
            for row, offset in rows
            if offset < math.inf and not row[:2].any() and not row[4:].any()
        ]
    inputs: list[_Limit] = []
    if (to_input := scenario.robot_model.input_map(scenario.system)) is not None:
        rows = lasting(scenario.input_constraints)
        rows += [(row, robot.max_acceleration) for row in _both_ways(np.eye(m))]
        inputs = [(row @ to_input, offset, True, row) for row, offset in rows if offset < math.inf]
    return (speeds, inputs) if scenario.robot_model.has_velocity else (inputs, [])


def _choose_gain(
    scenario: Scenario, steps: int, limits: list[_Limit], sigmas: float
) -> tuple[Array, Array, Array]:
    """Return a gain, and the state's and the input's covariance halfway through the mission."""
    rows = [sigmas * row / offset for _, offset, on_input, row in limits if on_input]
    normals = np.reshape(rows, (-1, scenario.system.inputs))
    chosen, tightest = None, math.inf
    for gain in _regulators(scenario):
        state, control = spread(scenario, gain, steps)
        size = largest_deviation(scenario.robot_model.planar(state[steps // 2], 2)[:2, :2])
        tightest = min(tightest, size)
        if chosen is not None and size > _SPREAD * tightest:
            # Squared shares of the input limits that the last gain's feedback takes.
            shares = ((normals @ chosen[2]) * normals).sum(axis=-1).max(axis=-1, initial=0.0)
            # The more the position spreads, the more of the limit is worth giving up to stop it.
            allowed = _FEEDBACK_SHARE * max(size / (1.6 * tightest + 1e-300), 1.0)
            if shares[steps // 2] <= allowed**2 and shares.max() <= max(0.7, 1.5 * allowed) ** 2:
                break
            if size > 5 * tightest:
                break
        chosen = gain, state, control
    assert chosen is not None
    return chosen[0], chosen[1][steps // 2], chosen[2][steps // 2]


def _regulators(scenario: Scenario) -> Array:
    """Return LQR gains on the position, from stiff to soft, by the doubling algorithm."""
    A, B = scenario.system.A[0], scenario.system.B[0]
    n, order = len(A), 2 if scenario.robot_model.has_velocity else 1
    # Each closed loop's bandwidth, in radians a step.
    bandwidth = 0.8 * 0.72 ** np.arange(12 + max(round(3 * math.log(0.1 / scenario.dt)), 0))
    with np.errstate(all="ignore"):
        response = max(np.abs((A @ B)[:2]).max(), 1e-30)
        weights = np.where(np.arange(n) < 2, 1.0, 1e-6)
        H = (bandwidth ** (2 * order) / response**2)[:, None, None] * np.diag(weights)
        F, G = np.broadcast_to(A, H.shape), np.broadcast_to(B @ B.T, H.shape)
        try:
            for _ in range(2 + math.ceil(-math.log2(bandwidth[-1]))):
                W = np.linalg.inv(np.eye(n) + G @ H)
                FW, transposed = F @ W, F.swapaxes(1, 2)
                F, G, H = FW @ F, G + FW @ G @ transposed, H + transposed @ H @ W @ F
            gains = -np.linalg.solve(np.eye(B.shape[1]) + B.T @ H @ B, B.T @ H @ A)
        except np.linalg.LinAlgError:
            gains = np.full((1, *B.T.shape), np.nan)
        usable = gains[np.abs(gains).max(axis=(1, 2)) < 1e30]
    return usable if len(usable) else np.zeros((1, *B.T.shape))


def _bounded(covariances: Array) -> Array:
    """Keep an unstable model's overflow out of the geometry. The solver names that cause."""
    if np.abs(covariances).max(initial=0.0) <= _LARGEST_VARIANCE:
        return covariances
    return np.clip(np.nan_to_num(covariances), -_LARGEST_VARIANCE, _LARGEST_VARIANCE)


def _no_rows(n: int, m: int) -> tuple[HalfSpaces, HalfSpaces]:
    return unchecked(_EMPTY, normal=np.zeros((0, n))), unchecked(_EMPTY, normal=np.zeros((0, m)))


_EMPTY = HalfSpaces.empty(1)
