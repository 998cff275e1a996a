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
    state_rows, input_rows = limit_rows(scenario, 0, horizon)
    if faces is not None:
        state_rows = HalfSpaces.join([state_rows, faces])
    return Problem(
        horizon,
        scenario.system,
        scenario.cost,
        scenario.start,
        scenario.goal,
        state_rows,
        input_rows,
        scenario.risk,
    )


def limit_rows(
    scenario: Scenario, first: int, last: int, origin: int = 0
) -> tuple[HalfSpaces, HalfSpaces]:
    """Return the rows of the constraints and limits, for the motion from step `first` to `last`.

    The constraints' own steps count from step `origin`.
    """
    system, model = scenario.system, scenario.robot_model
    if last < first:
        return HalfSpaces.empty(system.states), HalfSpaces.empty(system.inputs)
    lasting = max(first, 1)  # no input changes the state at step 0
    state = _own("state_constraints", scenario.state_constraints, first, lasting, last, origin)
    state += _limits(model.state_limits(), lasting, last)
    inputs = _own("input_constraints", scenario.input_constraints, first, first, last - 1, origin)
    inputs += _limits(model.input_limits(), first, last - 1)
    return _expand(state, system.states), _expand(inputs, system.inputs)


def _own(
    name: str, constraints: tuple[Constraint, ...], first: int, lasting: int, last: int, origin: int
) -> list[_Run]:
    runs = []
    for index, constraint in enumerate(constraints):
        low, high = np.add(constraint.steps, origin) if constraint.steps else (lasting, last)
        steps = np.arange(max(low, first), min(high, last) + 1)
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
