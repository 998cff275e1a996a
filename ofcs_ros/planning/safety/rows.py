"""From a scenario and a corridor to the steering problem's rows."""

from __future__ import annotations

import numpy as np

from ofcs_ros.planning.scenario import Constraint, Scenario
from ofcs_ros.robots.model import Limit
from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.problem import HalfSpaces, Problem

_Run = tuple[str, Array, float, Indices]


def build_problem(scenario: Scenario, horizon: int, faces: HalfSpaces | None = None) -> Problem:
    """Return the problem with the scenario's constraints, the robot's limits and `faces`."""
    n, m = scenario.system.states, scenario.system.inputs
    model = scenario.robot_model
    state = _own("state_constraints", scenario.state_constraints, 1, horizon)
    state += _limits(model.state_limits(), 1, horizon)
    inputs = _own("input_constraints", scenario.input_constraints, 0, horizon - 1)
    inputs += _limits(model.input_limits(), 0, horizon - 1)
    state_rows = _expand(state, n)
    if faces is not None:
        state_rows = HalfSpaces.join([state_rows, faces])
    return Problem(
        horizon,
        scenario.system,
        scenario.cost,
        scenario.start,
        scenario.goal,
        state_rows,
        _expand(inputs, m),
        scenario.risk,
    )


def _own(name: str, constraints: tuple[Constraint, ...], first: int, last: int) -> list[_Run]:
    runs = []
    for index, constraint in enumerate(constraints):
        low, high = constraint.steps or (first, last)
        steps = np.arange(low, min(high, last) + 1)
        runs.append((f"{name}[{index}]", constraint.normal, constraint.offset, steps))
    return runs


def _limits(limits: list[Limit], first: int, last: int) -> list[_Run]:
    return [(*limit, np.arange(first, last + 1)) for limit in limits]


def _expand(runs: list[_Run], size: int) -> HalfSpaces:
    if not runs:
        return HalfSpaces.empty(size)
    names, normals, offsets, steps = zip(*runs, strict=True)
    label = np.repeat(np.arange(len(runs)), [len(run) for run in steps])
    normal, offset = np.array(normals)[label], np.array(offsets)[label]
    return HalfSpaces(np.concatenate(steps), normal, offset, label=label, names=names)
