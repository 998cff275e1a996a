"""What a mission says of itself: its state, the cause of that, and its figures."""

from __future__ import annotations

from ofcs_ros.estimation.estimator import Phase
from ofcs_ros.mission.arrival import distance_left
from ofcs_ros.mission.events import ResultCode, State, Status
from ofcs_ros.mission.executive import Executive
from ofcs_ros.mission.requests import Request
from ofcs_ros.planning.scenario import Scenario

#: A robot that people stall counts as blocked once that has lasted this many times as long.
_PATIENCE = 2.0


def status_of(scenario: Scenario, request: Request, executive: Executive) -> Status:
    commitment, estimate = executive.commitment, executive.estimator.estimate
    state, code, message = condition(request, executive)
    if (taken := commitment.uncertified_risk) is not None:
        remark = f"no motion is certified, and the least risky one has a risk of {taken:.2g}"
        message = "; ".join(filter(None, (message, remark)))
    remaining = executive.remaining(at_rest_too=True)
    distance, risk = 0.0, min(float(remaining.risks[0]), 1.0) if remaining else 0.0
    if request.goal and estimate and request.state is not State.IDLE:
        plan = commitment.plan if state is State.MOVING else None
        distance = distance_left(scenario, request.goal, request.waypoints, estimate, plan)
    step, goal = estimate.step if estimate else 0, request.goal.mean if request.goal else None
    bound = min(float(commitment.ledger.bound[0]), 1.0)
    return Status(state, code, message, step, request.count, goal, distance, bound, risk)


def condition(request: Request, executive: Executive) -> tuple[State, ResultCode, str]:
    """Return the request's own state, unless a sensor or the base overrules it."""
    estimator, lookout = executive.estimator, executive.lookout
    if estimator.phase is Phase.SILENT:
        return State.NO_DATA, ResultCode.SENSOR_TIMEOUT, estimator.silence
    if request.active and estimator.phase is Phase.ABSENT:
        return request.state, request.cause, "waiting for the first measurement"
    if executive.silence:
        return State.NO_DATA, ResultCode.SENSOR_TIMEOUT, executive.silence
    if request.active and lookout and not lookout.sees:
        return request.state, request.cause, "waiting for a scan"
    if request.active and (executive.trouble or executive.stalled(_PATIENCE)):
        return State.BLOCKED, *hindrance(request, executive)
    if request.state is State.PLANNING and executive.must_brake:
        return request.state, request.cause, "the robot is too fast to plan for, and brakes first"
    return request.state, request.cause, request.message


def hindrance(request: Request, executive: Executive) -> tuple[ResultCode, str]:
    """Return what a blocked robot is blocked by."""
    if executive.trouble:
        return ResultCode.BASE_NOT_FOLLOWING, executive.trouble
    if request.state is not State.BLOCKED and executive.stalled():
        return (
            ResultCode.NO_ROUTE,
            "tracked obstacles keep the robot from getting any nearer the goal",
        )
    return request.cause, request.message
