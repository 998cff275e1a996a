"""What a recorded mission came to, judged on the true states."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.robots.outline import wrapped
from ofcs_ros.sim.crowd import Contacts
from ofcs_ros.viz.records import RunRecord
from ofcs_ros.world.obstacles import World


def summarise(run: RunRecord, status: Any, solve_seconds: Sequence[float]) -> dict[str, Any]:
    """Return the report of a mission that ended with the `Status` message `status`."""
    model = run.scenario.robot_model
    position = model.position(run.states[-1])[: 2 if model.has_position else 1]
    goal = np.array([status.goal.x, status.goal.y])[: len(position)]
    contacts = _contacts(run)
    least = min(least_clearance(run), contacts.clearance)
    touched = {"contacts_moving": contacts.moving, "contacts_at_rest": contacts.at_rest}
    times = np.array(solve_seconds or [math.nan])
    return {
        "reached": status.state == status.ARRIVED,
        "state": status.state_name,
        "error_code": status.error_code,
        "message": status.cause,
        "steps": status.step,
        "steps_not_recorded": int((~_recorded(run)).sum()),
        "duration": status.step * run.scenario.dt,
        "goal": goal,
        "position": position,
        "arrival_error": float(np.linalg.norm(position - goal)),
        **(_heading(run, status) if model.has_heading else {}),
        "clearance": least,
        "collided": least < 0,
        **(touched if run.crowd else {}),
        "risk_bound": status.risk_bound,
        "solver": status.solver,
        "solves": status.solves,
        "fallbacks": status.fallbacks,
        "solve_seconds": {"first": times[0], "median": np.median(times), "max": times.max()},
    }


def _heading(run: RunRecord, status: Any) -> dict[str, float]:
    model = run.scenario.robot_model
    yaw, wanted = model.pose(run.states[-1])[2], model.pose(run.scenario.goal.mean)[2]
    # `Status` has only the position of a goal that took over from the scenario's.
    error = abs(float(wrapped(yaw - wanted))) if status.goal_count == 1 else math.nan
    return {"heading": float(wrapped(yaw)), "heading_error": error}


def least_clearance(run: RunRecord) -> float:
    """Return the least distance of the swept outline from what was in its way at each time."""
    scenario, least = run.scenario, math.inf
    states = np.nan_to_num(run.states)  # states that ground truth does not carry
    recorded = _recorded(run)
    ends = [*(step for step, _ in run.obstacles[1:]), len(states) - 1]
    for (first, obstacles), last in zip(run.obstacles, ends, strict=True):
        hidden = World(scenario.hidden).advanced(first * scenario.dt).obstacles
        world = dataclasses.replace(scenario.world, obstacles=obstacles + hidden)
        for stretch in _stretches(first + np.flatnonzero(recorded[first : last + 1])):
            time = (stretch[0] - first) * scenario.dt
            least = min(least, float(clearance(scenario, states[stretch], world, time).min()))
    return least


def _contacts(run: RunRecord) -> Contacts:
    """Judge the run against the true people."""
    if (crowd := run.crowd) is None:
        return Contacts()
    model, states = run.scenario.robot_model, np.nan_to_num(run.states)
    parts = [
        dataclasses.replace(crowd, start=crowd.start + k[0] * model.dt).contacts(model, states[k])
        for k in _stretches(np.flatnonzero(_recorded(run)))
    ]
    least = min((part.clearance for part in parts), default=math.inf)
    return Contacts(least, sum(p.moving for p in parts), sum(p.at_rest for p in parts))


def _stretches(steps: np.ndarray) -> list[np.ndarray]:
    return [each for each in np.split(steps, 1 + np.flatnonzero(np.diff(steps) > 1)) if len(each)]


def _recorded(run: RunRecord) -> np.ndarray:
    return ~np.isnan(run.scenario.robot_model.position(run.states).sum(axis=1))


def as_text(report: dict[str, Any], budget: float) -> str:
    """Return the report for a terminal. `budget` is the risk that the scenario allows."""
    goal = ", ".join(f"{value:g}" for value in report["goal"])
    lines = {}
    if report["reached"]:
        title = f"Reached the goal ({goal}) in {report['duration']:.1f} s"
        lines["arrival error"] = f"{report['arrival_error']:.3f} m"
        if math.isfinite(report.get("heading_error", math.nan)):
            lines["arrival error"] += f", {report['heading_error']:.3f} rad"
    else:
        title = f"Did not reach the goal ({goal}): {report['message'] or report['state']}"
        lines["distance left"] = f"{report['arrival_error']:.3f} m"
    if math.isfinite(report["clearance"]):
        remark = "a collision" if report["collided"] else "at the closest"
        lines["clearance"] = f"{report['clearance']:.3f} m, {remark}"
    if "contacts_moving" in report:
        lines["people touched"] = (
            f"{report['contacts_moving']} while moving, {report['contacts_at_rest']} at rest"
        )
    if report["reached"]:
        lines["risk bound"] = f"{report['risk_bound']:.3g} for the whole mission"
        if report["risk_bound"] > budget * (1 + 1e-9):
            lines["risk bound"] += f" (raised from the budget of {budget:g} on the way)"
    if report["solves"]:
        by = f", the last by {report['solver']}" if report["solver"] else ""
        lines["solves"] = f"{report['solves']}{by}, {report['fallbacks']} with a fallback"
        lines["solve times"] = ", ".join(
            f"{name} {1000 * seconds:,.1f} ms" for name, seconds in report["solve_seconds"].items()
        )
    if report["steps_not_recorded"]:
        lines["not recorded"] = f"{report['steps_not_recorded']} of {report['steps'] + 1} steps"
    lines |= {name: report[name] for name in ("picture", "animation") if name in report}
    return "\n".join((title, *(f"  {name:<14} {text}" for name, text in lines.items())))
