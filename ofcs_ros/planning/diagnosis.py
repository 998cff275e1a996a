"""Why the solves along a route failed, in the user's terms."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ofcs_ros.planning import causes, noise
from ofcs_ros.planning.outcome import Cause, Planned
from ofcs_ros.planning.safety.rows import build_problem
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search.margins import Margins
from ofcs_ros.planning.search.reference_path import ReferencePath
from ofcs_ros.planning.search.route import end_positions
from ofcs_ros.planning.search.timing import schedule
from ofcs_ros.robots.double_integrator import DoubleIntegrator
from ofcs_ros.steering.necessary import impossibility

#: A shape within this many margins of the path's tightest place is what makes it tight.
_NEAR = 2.0


def explain(
    scenario: Scenario, margins: Margins, reference: ReferencePath, failed: Planned, needed: int
) -> Planned:
    """Put a failure down to what its reference path lacked. The route takes `needed` steps."""
    if (reason := impossibility(build_problem(scenario, reference.horizon))) is not None:
        return _refused(failed, Cause.INFEASIBLE, reason)
    if not reference.within_limits and scenario.horizon is not None and scenario.horizon < needed:
        return _refused(failed, Cause.INFEASIBLE, _too_short(scenario, needed))
    blamed = _tight_place(scenario, margins, reference)
    if blamed is None and reference.too_fast:
        limit = scenario.robot.max_acceleration
        key = f"robot.max_acceleration ({limit:g})" if limit < math.inf else "the limits"
        blamed = Cause.INFEASIBLE, f"within {key} there is no way to turn or stop in time"
    infeasible = failed.cause is Cause.INFEASIBLE
    if blamed is None and infeasible and causes.goal_is_tight(scenario, margins):
        blamed = causes.goal_too_near(scenario, margins)
    return _with_suspects(scenario, margins, failed, blamed)


def explain_direct(scenario: Scenario, margins: Margins, failed: Planned) -> Planned:
    """Explain a failure in an empty world with a given horizon, which has no reference path."""
    assert failed.problem is not None
    if impossibility(failed.problem) is not None:
        return failed  # Its message is that proof.
    model, blamed = scenario.robot_model, None
    if isinstance(model, DoubleIntegrator):
        first, last = model.velocity(scenario.start.mean), model.velocity(scenario.goal.mean)
        timing = schedule(end_positions(scenario), first, last, margins, smooth=False)
        if (needed := math.ceil(timing.duration / scenario.dt)) > failed.problem.horizon:
            blamed = Cause.INFEASIBLE, _too_short(scenario, needed)
    return _with_suspects(scenario, margins, failed, blamed)


def _too_short(scenario: Scenario, needed: int) -> str:
    assert scenario.horizon is not None
    return (
        f"horizon {scenario.horizon} ({scenario.horizon * scenario.dt:g} s) is too short: "
        f"within the robot's limits the route takes about {needed} steps"
    )


def _with_suspects(
    scenario: Scenario, margins: Margins, failed: Planned, blamed: tuple[Cause, str] | None = None
) -> Planned:
    """Put what is `blamed`, and what the noise may have ruled out, before the solver's message."""
    if blamed is None and failed.cause is not Cause.INFEASIBLE:
        return failed
    reasons = ([blamed[1]] if blamed else []) + noise.suspects(scenario, margins)
    if not reasons:
        return failed
    message = f"{'; also, '.join(reasons)} ({failed.result.message})"
    return _refused(failed, blamed[0] if blamed else Cause.INFEASIBLE, message)


def _tight_place(
    scenario: Scenario, margins: Margins, reference: ReferencePath
) -> tuple[Cause, str] | None:
    """Blame the place at which the reference path lacks clearance, if there is one."""
    if not reference.lacks_clearance or scenario.world.empty:
        return None
    step = reference.tightest_step
    point = reference.positions[step]
    then = scenario.shifted(step, scenario.start)
    clearance, owner, _ = causes.nearest_shape(then, point, moving=True)
    shape = scenario.world.obstacles[owner] if owner >= 0 else None
    if shape is not None and shape.velocity.any():
        return Cause.BLOCKED, f"obstacles[{owner}] comes too near at {causes.place(point)}"
    # Until it could have stopped, the robot has no choice of place.
    braking = np.abs(reference.states[0, 2:]).max() / margins.acceleration / scenario.dt
    if reference.too_fast and step <= braking:
        return None
    if clearance >= _NEAR * margins.clearance and (shape is None or shape.fixed):
        return None
    if math.dist(point, reference.positions[-1]) < margins.clearance:
        return causes.goal_too_near(scenario, margins)
    return Cause.TOO_NARROW, (
        f"the way at {causes.place(point)} is too narrow for the robot's uncertainty: widen it, or "
        f"lower robot.radius or model.D. A clearance of {causes.rounded_up(margins.clearance):g} m "
        f"on either side is ample"
    )


def _refused(failed: Planned, cause: Cause, message: str) -> Planned:
    result = replace(failed.result, status="infeasible", message=message)
    return replace(failed, result=result, cause=cause)
