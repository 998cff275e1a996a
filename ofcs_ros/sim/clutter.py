"""Seeded obstacle courses in the manner of the BARN benchmark, for tests and benchmarks."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ofcs_ros.planning.scenario import Scenario, base_scenario, robot_scenario
from ofcs_ros.steering.checks import Array
from ofcs_ros.world.obstacles import Circle, World

#: Cylinders of this diameter stand on a lattice, within a square field behind an empty apron.
PITCH, _FIELD, _APRON = 0.15, 30, 34
_BOUNDS = np.array([[-4.5, 0.0], [0.0, 14.0]])
_START, _GOAL = (-2.25, 3.0), (-2.25, 13.0)
#: A disc of this radius can always get through.
PASSAGE = 0.36
#: Samples of the passage test, for each pitch.
_SAMPLES = 6


def barn_scenario(seed: int) -> Scenario:
    """Return a 10 m mission through 4.5 m of clutter that a cellular automaton grew."""
    random = np.random.default_rng(seed)
    while not _passable(occupied := _grow(random)):
        pass
    centers = _BOUNDS[0] + PITCH * (np.argwhere(occupied) + 0.5)
    obstacles = tuple(Circle(center, PITCH / 2) for center in centers)
    return robot_scenario(_START, _GOAL, World(obstacles, bounds=_BOUNDS), radius=0.22)


def with_base(robot: Scenario, course: Scenario) -> Scenario:
    """Return `course` for the base of the scenario `robot`."""
    assert robot.base is not None
    return base_scenario(
        robot.base, robot.robot, *end_poses(course), robot.dt, world=course.world, risk=course.risk
    )


def end_poses(course: Scenario) -> tuple[Array, Array]:
    """Return the start and the goal. With no headings of their own, they face the same way."""
    model, ends = course.robot_model, (course.start.mean, course.goal.mean)
    if model.has_heading:
        return model.pose(ends[0]), model.pose(ends[1])
    start, goal = map(model.position, ends)
    heading = np.arctan2(*(goal - start)[::-1])
    return np.append(start, heading), np.append(goal, heading)


def _grow(random: np.random.Generator) -> np.ndarray:
    """Return the lattice's occupied places, indexed by x and then y."""
    field = random.random((_FIELD, _FIELD)) < random.uniform(0.18, 0.38)
    around = np.ones((3, 3), int) - np.pad([[1]], 1)
    for _ in range(random.integers(2, 5)):
        field[[0, -1]] = True
        neighbours = ndimage.convolve(field.astype(int), around, mode="constant")
        field = (neighbours >= 5) | (field & (neighbours > 1))
    occupied = np.pad(field, ((0, 0), (_APRON, 0)))
    occupied[[0, -1]] = occupied[:, 0] = True
    return occupied


def _passable(occupied: np.ndarray) -> bool:
    step = PITCH / _SAMPLES
    shape = np.rint((_BOUNDS[1] - _BOUNDS[0]) / step).astype(int) + 1
    free = np.ones(shape, bool)
    free[tuple((_SAMPLES * np.argwhere(occupied) + _SAMPLES // 2).T)] = False
    room: Array = ndimage.distance_transform_edt(free, sampling=step) - PITCH / 2
    parts, _ = ndimage.label(room >= PASSAGE)
    start, goal = np.rint((np.array([_START, _GOAL]) - _BOUNDS[0]) / step).astype(int)
    return bool(parts[tuple(start)] == parts[tuple(goal)])
