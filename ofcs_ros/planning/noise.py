"""What the robot's noise takes of its limits and of the goal's covariance, and what to change."""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.special import ndtr

from ofcs_ros.planning.causes import rounded_up
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search.margins import LARGE_SHARE, TRIMMED_SHARE, Margins, deviation
from ofcs_ros.planning.search.route import end_positions
from ofcs_ros.robots.double_integrator import DoubleIntegrator
from ofcs_ros.robots.model import Limit
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.world.limits import MAX_HORIZON

#: A limit is advised at this many times what the noise takes, which leaves as much for moving.
_HEADROOM = 2.0
#: The start's own covariance, which may be zero, rules for this many steps.
_FIRST_STEPS = 30


def speed_remark(scenario: Scenario, margins: Margins) -> str | None:
    """Return what a plan should say if its speed is well below the limit."""
    if margins.speed_share < LARGE_SHARE:
        return None
    limit = scenario.robot.max_speed
    return (
        f"the speed's uncertainty takes {margins.speed_share:.0%} of robot.max_speed ({limit:g} "
        f"m/s), which leaves about {(1 - margins.speed_share) * limit:.2g} m/s: to go faster, "
        f"lower model.G or model.D, or raise robot.max_speed"
    )


def speed_advice(scenario: Scenario, margins: Margins) -> str:
    limits = scenario.robot_model.state_limits()
    taken = _taken(limits, margins.state_sigmas, margins.state_covariance)
    return (
        f"model.G and model.D leave too little room under robot.max_speed "
        f"({scenario.robot.max_speed:g} m/s), as the speed's uncertainty takes about {taken:.2g} "
        f"m/s: lower them, or raise robot.max_speed to {rounded_up(_HEADROOM * taken):g}"
    )


def no_room_for_speed(scenario: Scenario, margins: Margins) -> bool:
    """Tell whether the speed limit alone takes over the budget, at any duration and feedback.

    A faster mean is nearer the limit, and a slower one is exposed to it for more steps. The tail
    is convex, so no mean has less risk than the one at a constant velocity.
    """
    model, limit, dt = scenario.robot_model, scenario.robot.max_speed, scenario.dt
    if margins.speed_share <= TRIMMED_SHARE or not isinstance(model, DoubleIntegrator):
        return False
    longest = scenario.horizon or MAX_HORIZON
    # The first steps are taken as free of risk, and as driven at the limit.
    distance = np.abs(np.diff(end_positions(scenario), axis=0)) - (_FIRST_STEPS + 1) * dt * limit
    if longest <= _FIRST_STEPS or (scenario.horizon is None and distance.max() <= 0):
        return False
    error, injected = filter_covariances(scenario.system, scenario.start, longest)
    variances = model.velocity((error + injected)[_FIRST_STEPS:].diagonal(axis1=1, axis2=2))
    least = np.sqrt(np.maximum(variances.min(axis=0), 1e-300))
    steps = np.arange(scenario.horizon or _FIRST_STEPS + 1, longest + 1)[:, None] - _FIRST_STEPS
    speed = np.maximum(distance, 0.0) / (steps * dt)
    if not (possible := (speed < limit).all(axis=1)).any():
        return False  # Time is short even without noise.
    tails = ndtr(np.hstack((speed - limit, -speed - limit)) / np.tile(least, 2))
    uniform = scenario.risk.allocation == "uniform"
    each_step = tails.shape[1] * tails.max(axis=1) if uniform else tails.sum(axis=1)
    return bool((steps[:, 0] * each_step)[possible].min() > scenario.risk.state)


def suspects(scenario: Scenario, margins: Margins) -> list[str]:
    """Return each demand that a moderate regulator cannot meet, with a figure that it can."""
    found, limit = [], scenario.robot.max_acceleration
    if margins.speed_share >= TRIMMED_SHARE:
        found.append(speed_advice(scenario, margins))
    limits = scenario.robot_model.input_limits()
    taken = _taken(limits, margins.input_sigmas, margins.input_covariance)
    if _HEADROOM * taken > limit:
        found.append(
            f"feedback against model.G and model.D takes about {taken:.2g} of "
            f"robot.max_acceleration ({limit:g}): lower them, or raise it to "
            f"{rounded_up(_HEADROOM * taken):g} or more"
        )
    try:
        factor = linalg.eigvalsh(margins.state_covariance, scenario.goal.covariance)[-1]
    except np.linalg.LinAlgError:  # A singular goal is named by `necessary.impossibility`.
        return found
    if factor > 1:
        found.append(
            f"goal.covariance is tighter than moderate feedback holds the state: multiply it by "
            f"{rounded_up(factor):g}" + (", or raise robot.max_acceleration" if limits else "")
        )
    return found


def _taken(limits: list[Limit], sigmas: float, covariance: Array) -> float:
    return sigmas * max((deviation(limit.normal, covariance) for limit in limits), default=0.0)
