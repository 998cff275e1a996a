"""The rows that a running policy must meet after the world has changed."""

from __future__ import annotations

import collections

import numpy as np

from ofcs_ros.planning.causes import nearest_shape
from ofcs_ros.planning.safety.corridor import CorridorFitter, face_rows
from ofcs_ros.planning.safety.rows import build_problem
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.certificate import evaluate, tails
from ofcs_ros.steering.plan import Policy
from ofcs_ros.steering.problem import HalfSpaces, Problem, unchecked
from ofcs_ros.world import shapes
from ofcs_ros.world.obstacles import Circle, Obstacle, OccupancyMap, World


def rebuild(
    scenario: Scenario, policy: Policy, previous: tuple[Problem, World] | None = None
) -> Problem:
    """Return the problem whose corridor is fitted to `policy`, run from the scenario's start.

    Evaluating the policy on it bounds its risk in the scenario's world. `previous` is the
    problem that the policy was held to, with the world that it was built for, both as of now.
    Where keeping its rows and adding faces for what is new gives the lower bound, that is done,
    so a change far from the path costs no risk.
    """
    N = policy.horizon
    bare = build_problem(scenario, N)
    if scenario.world.empty:
        return bare
    plan = evaluate(bare, policy)
    covariance = plan.state_covariance
    spread = float(np.sqrt(covariance[:, [0, 1], [0, 1]].sum(axis=1).max()))
    room, owner, _ = nearest_shape(scenario, scenario.start.mean, moving=True)
    if room == -np.inf or not np.abs(plan.mean[:, :2]).max() + spread < 1e12:
        return build_problem(scenario, N, _violated(scenario, shapes.name_of(owner)))

    def faces(world: World) -> HalfSpaces:
        return face_rows(scenario, CorridorFitter(scenario, 4 * spread, world).fit(plan.mean))

    fresh = build_problem(scenario, N, faces(scenario.world))
    if previous is None or previous[0].horizon != N:
        return fresh
    added, indices = _added(scenario.world, previous[1])
    rows = previous[0].state_constraints
    if not added.empty:
        new = faces(added)
        renamed = {shapes.name_of(i): shapes.name_of(index) for i, index in enumerate(indices)}
        names = tuple(renamed.get(name, name) for name in new.names)
        rows = HalfSpaces.join([rows, unchecked(new, names=names)])
    # Rows must not pile up while an obstacle is reported anew at every step.
    if len(rows) > 2 * len(fresh.state_constraints) + 6 * N:
        return fresh
    kept, refitted = (
        tails(r, plan.mean, covariance).sum() for r in (rows, fresh.state_constraints)
    )
    return unchecked(fresh, state_constraints=rows) if kept <= refitted else fresh


def _violated(scenario: Scenario, name: str) -> HalfSpaces:
    """Return a row that the start surely violates: faces only hold a path that starts outside."""
    start = scenario.start
    deviation = np.sqrt(start.estimate_covariance[0, 0] + start.error_covariance[0, 0])
    offset = start.mean[:1] - 1 - 40 * deviation
    return HalfSpaces(np.zeros(1, np.int64), np.eye(1, len(start.mean)), offset, names=(name,))


def _added(world: World, known: World) -> tuple[World, list[int]]:
    """Return what `world` has and `known` has not, and its obstacles' indices in `world`."""
    same = set(map(id, known.obstacles))
    indices = [i for i, shape in enumerate(world.obstacles) if id(shape) not in same]
    if indices:
        # Counted, because two uncertain obstacles that are alike are two chances to collide.
        keys = collections.Counter(_key(shape) for shape in known.obstacles)
        keys.subtract(_key(shape) for shape in world.obstacles if id(shape) in same)
        unmatched = []
        for i in indices:
            keys[key := _key(world.obstacles[i])] -= 1
            if keys[key] < 0:
                unmatched.append(i)
        indices = unmatched
    same_map = world.unknown_is_free >= known.unknown_is_free and _equal(world.map, known.map)
    same_bounds = np.array_equal(np.asarray(world.bounds), np.asarray(known.bounds))
    added = unchecked(
        world,
        obstacles=tuple(world.obstacles[i] for i in indices),
        map=None if same_map else world.map,
        bounds=None if same_bounds else world.bounds,
        derived={},
    )
    return added, indices


def _key(shape: Obstacle) -> tuple[float | bytes, ...]:
    radius, points = (
        (shape.radius, shape.center) if isinstance(shape, Circle) else (-1, shape.vertices)
    )
    if shape.fixed:
        return radius, points.tobytes()
    # Moving on in one stride or in two differs by rounding.
    return radius, points.round(9).tobytes(), shape.velocity.tobytes(), shape.covariance.tobytes()


def _equal(one: OccupancyMap | None, other: OccupancyMap | None) -> bool:
    if one is None or other is None or one is other:
        return one is other
    placed = one.origin == other.origin and one.resolution == other.resolution
    return placed and np.array_equal(one.cells, other.cells)
