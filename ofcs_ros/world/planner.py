"""From a scenario to a certified plan."""

from __future__ import annotations

from ofcs_ros.steering.plan import Options, Policy
from ofcs_ros.steering.problem import Problem
from ofcs_ros.steering.solve import solve
from ofcs_ros.world.obstacles import World
from ofcs_ros.world.outcome import Cause, Planned, outcome_of
from ofcs_ros.world.rows import build_problem
from ofcs_ros.world.scenario import Scenario

__all__ = ["Cause", "Planned", "plan_scenario", "rebuild", "warm_up"]


def plan_scenario(scenario: Scenario, options: Options = Options()) -> Planned:  # noqa: B008
    """Return a certified plan for the whole mission, or the cause why there is none."""
    if scenario.horizon is None or not scenario.world.empty:
        raise NotImplementedError
    problem = build_problem(scenario, scenario.horizon)
    return outcome_of(solve(problem, options), problem)


def rebuild(
    scenario: Scenario, policy: Policy, previous: tuple[Problem, World] | None = None
) -> Problem:
    """Return the rows that a running policy must meet in a changed world."""
    raise NotImplementedError


def warm_up() -> None:
    """Compile or load every kernel that planning uses."""
