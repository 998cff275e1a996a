"""The benchmark problems: the paper's example and its kin."""

from __future__ import annotations

import dataclasses
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ofcs_ros.robots.double_integrator import double_integrator
from ofcs_ros.steering.problem import Cost, Goal, HalfSpaces, Problem, Risk, Start, System

HORIZONS = (10, 20, 50, 100)
Allocation = Literal["optimal", "uniform"]


def faces(name: str, normals: ArrayLike, offsets: ArrayLike, first: int, last: int) -> HalfSpaces:
    """Return the same faces at each of the steps first..last."""
    normal, steps = np.array(normals, float), np.arange(first, last + 1)
    return HalfSpaces(
        np.repeat(steps, len(normal)),
        np.tile(normal, (len(steps), 1)),
        np.tile(np.broadcast_to(np.array(offsets, float), len(normal)), len(steps)),
        label=np.tile(np.arange(len(normal)), len(steps)),
        names=tuple(f"{name} {index + 1}" for index in range(len(normal))),
    )


def paper_example(
    walls: Literal["wide", "open_end", "as_printed", "none"] = "wide",
    allocation: Allocation = "uniform",
    horizon: int = 20,
    goal_x_variance: float = 0.03,
) -> Problem:
    """Return the paper's numerical example.

    As printed it has no solution. `wide` moves the upper wall from 6 to 6.75, and `open_end`
    lifts the printed walls at the last step.
    """
    A, B = double_integrator(0.2)
    rows = faces(
        "wall",
        [[-0.25, 1, 0, 0], [0.5, -1, 0, 0]],
        [6.75 if walls == "wide" else 6.0, -2.1],
        1,
        horizon - (walls == "open_end"),
    )
    return Problem(
        horizon,
        System(A, B, 0.01 * np.eye(4), np.eye(4)[1:], np.diag([0.1, 0.003, 0.003])),
        Cost(np.zeros((4, 4)), np.eye(2), np.zeros(4)),
        Start(
            np.array([1.5, 3.5, 1.5, 8.5]),
            np.diag([0.08, 0.09, 0.006, 0.006]),
            np.diag([0.02, 0.01, 0.014, 0.014]),
        ),
        Goal(np.array([10.5, 8.5, 0, 0]), np.diag([goal_x_variance, 0.03, 0.003, 0.003]), "equal"),
        HalfSpaces.empty(4) if walls == "none" else rows,
        HalfSpaces.empty(2),
        Risk(state=0.02, input=0.02, allocation=allocation),
    )


def horizon_case(horizon: int) -> Problem:
    """Return the timed example. Its x variance of 0.04 is what lets N = 100 have a solution."""
    return paper_example(horizon=horizon, goal_x_variance=0.04)


def long_case(horizon: int) -> Problem:
    """Return the timed example with x measured too, so that any horizon has a solution."""
    problem = horizon_case(horizon)
    system = dataclasses.replace(problem.system, C=np.eye(4), D=np.diag([0.1, 0.1, 0.003, 0.003]))
    return dataclasses.replace(problem, system=system)


def many_axes(axes: int, horizon: int = 50) -> Problem:
    """Return a dash in that many dimensions, two states each, with limits on place and push."""
    parts = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
    A, B = (np.kron(part, np.eye(axes)) for part in parts)
    states, unit = np.eye(2 * axes), np.eye(axes)
    way, noise = np.linspace(2.0, 3.0, axes), np.repeat([0.001, 0.01], axes)
    return Problem(
        horizon,
        System(A, B, np.diag(noise), states[:axes], 0.02 * unit),
        Cost(0 * states, unit, np.zeros(2 * axes)),
        Start(np.append(np.zeros(axes), -np.ones(axes) / 2), 0 * states, 0.0004 * states),
        Goal(np.append(way, np.zeros(axes)), 0.01 * states),
        faces("wall", -states[:axes], 0.25, 1, horizon),
        faces("acceleration limit", np.vstack((unit, -unit)), 2.0, 0, horizon - 1),
        Risk(),
    )


def corridor(horizon: int = 100, allocation: Allocation = "uniform") -> Problem:
    """Return a dash along a corridor with two baffles, at its speed and acceleration limits.

    The distance is near the most that the limits allow, so a speed row is active at most steps.
    """
    dt, speed, acceleration = 0.1, 2.0, 2.0
    A, B = double_integrator(dt)
    both_ways = np.vstack((np.eye(2), -np.eye(2)))
    up, down, third = [0, 1, 0, 0], [0, -1, 0, 0], horizon // 3
    rows = [
        faces("wall", [up, down], 0.6, 1, horizon),
        faces("left baffle", [up], -0.05, third - horizon // 20, third + horizon // 20),
        faces("right baffle", [down], -0.05, 2 * third - horizon // 20, 2 * third + horizon // 20),
        faces("speed limit", np.hstack((np.zeros((4, 2)), both_ways)), speed, 1, horizon),
    ]
    distance = 0.88 * speed * (horizon * dt - speed / acceleration)
    return Problem(
        horizon,
        System(A, B, np.diag([0.001, 0.001, 0.01, 0.01]), np.eye(4)[:2], 0.02 * np.eye(2)),
        Cost(np.zeros((4, 4)), np.eye(2), np.zeros(4)),
        Start(np.zeros(4), np.zeros((4, 4)), 0.0004 * np.eye(4)),
        Goal(np.array([distance, 0, 0, 0]), 0.01 * np.eye(4)),
        HalfSpaces.join(rows),
        faces("acceleration limit", both_ways, acceleration, 0, horizon - 1),
        Risk(allocation=allocation),
    )
