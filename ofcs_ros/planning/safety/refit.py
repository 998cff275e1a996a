"""Corridors for a motion that exists already: a stop, or a plan in a world that has changed.

Here step 0 of a plan is time 0 of the world.
"""

from __future__ import annotations

import collections

import numpy as np

from ofcs_ros.planning.safety.corridor import NO_FACES, Corridor, CorridorFitter, face_rows
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.certificate import tails
from ofcs_ros.steering.checks import LARGEST_NUMBER, Array
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world import shapes
from ofcs_ros.world.obstacles import Circle, Obstacle, World
from ofcs_ros.world.sameness import same_bounds, same_map, same_world
from ofcs_ros.world.tree import distances

#: Standard deviations of the position within which faces follow the obstacles closely.
_NEAR_SIGMAS = 4.0
#: Metres. Only an unstable model gets this far, and geometry no longer resolves a robot there.
_ASTRAY = 1e12
#: Seconds for which a resting place should stay out of the way of moving obstacles.
_SHELTER_SECONDS = 10.0
_NOTHING = World()


def fit_corridor(scenario: Scenario, world: World, mean: Array, covariance: Array) -> Corridor:
    """Return a corridor around the states `mean`, so that its tails bound the collision risk."""
    if world.empty or len(mean) < 2:
        return NO_FACES
    if world.sight and not (reported := world.reported()).empty:
        # Apart, so that a start in the one does not cost the faces of the other.
        parts = reported, _scanned(world)
        return Corridor.join(*(fit_corridor(scenario, part, mean, covariance) for part in parts))
    path, spread = scenario.robot_model.position(mean), _spread(scenario, covariance)
    if not np.abs(path).max() + spread < _ASTRAY:
        return violated(len(path) - 1, shapes.NOBODY)
    outline = scenario.robot_model.outline
    fitter = CorridorFitter(
        scenario, _NEAR_SIGMAS * spread + outline.reach - outline.half_width, world
    )
    # Faces keep a path from crossing outlines, which is no help to one that begins inside.
    owners = [mover.index for mover in fitter.movers if shapes.inside(mover.shape, path[:1])[0]]
    if (owner := max([int(shapes.occupant(world, path[:1])[0]), *owners])) != shapes.NOBODY:
        return violated(len(path) - 1, owner)
    return fitter.fit(mean)


def refit_corridor(
    scenario: Scenario, world: World, mean: Array, covariance: Array, old: Corridor, known: World
) -> Corridor:
    """Return a corridor for `world`, given the corridor `old` that holds in the world `known`.

    Keeping its faces, and adding some for what is new, often bounds the risk better than fitting
    afresh. A change far from the path then costs nothing.
    """
    if world.sight or known.sight:
        # Each scan moves all that it shows a little, so those faces are never kept.
        reported, known = world.reported(), known.reported()
        kept = old.select(old.owner > shapes.SCANNED)
        if not same_world(reported, known):
            kept = refit_corridor(scenario, reported, mean, covariance, kept, known)
        return Corridor.join(kept, fit_corridor(scenario, _scanned(world), mean, covariance))
    fresh = fit_corridor(scenario, world, mean, covariance)
    kept = Corridor.join(old, fit_to_added(scenario, world, mean, covariance, known))
    # Faces must not pile up while an obstacle is reported anew at every step.
    if len(kept.step) > 2 * (len(fresh.step) + len(mean)):
        return fresh
    return min(
        kept, fresh, key=lambda each: tails(face_rows(scenario, each, mean), mean, covariance).sum()
    )


def fit_to_added(
    scenario: Scenario, world: World, mean: Array, covariance: Array, known: World
) -> Corridor:
    """Return a corridor that keeps out what `world` has, and the world `known` has not."""
    added, indices = _added(world, known)
    return _renumbered(fit_corridor(scenario, added, mean, covariance), indices)


def fit_to_moving(scenario: Scenario, world: World, mean: Array, covariance: Array) -> Corridor:
    """Return a corridor that keeps out what moves, which is all that can hit a parked base."""
    indices = [
        i for i, shape in enumerate(world.obstacles) if not shape.fixed and shape.velocity.any()
    ]
    moving = World(tuple(world.obstacles[i] for i in indices))
    return _renumbered(fit_corridor(scenario, moving, mean, covariance), indices)


def shelter(scenario: Scenario, world: World, state: Array, covariance: Array) -> float:
    """Return how well a robot that rests at `state` is out of the way of moving obstacles.

    It is 0 if one is about to run into it, and 1 if all pass outside its uncertainty.
    """
    place, spread = scenario.robot_model.position(state[None]), _spread(scenario, covariance[None])
    least = 1.0
    for mover in shapes.movers_of(world.advanced(scenario.robot_model.delay)):
        if (velocity := mover.shape.velocity).any():
            gap = distances(mover.tree, place, place - _SHELTER_SECONDS * velocity)[0][0]
            wanted = _NEAR_SIGMAS * np.hypot(spread, mover.deviation) + 1e-300
            least = min(least, max(gap - scenario.robot_model.outline.reach, 0.0) / wanted)
    return float(least)


def _scanned(world: World) -> World:
    return unchecked(_NOTHING, sight=world.sight)


def _renumbered(corridor: Corridor, indices: list[int]) -> Corridor:
    """Return a corridor for some obstacles, with their `indices` in the whole world as owners."""
    owner = corridor.owner.copy()
    owner[owner >= 0] = np.array(indices, np.int64)[owner[owner >= 0]]
    return unchecked(corridor, owner=owner)


def _spread(scenario: Scenario, covariance: Array) -> float:
    variances = scenario.robot_model.position_covariance(covariance).trace(axis1=1, axis2=2)
    lasting = scenario.robot_model.position_error**2 + (
        scenario.lidar.noise**2 if scenario.lidar else 0
    )
    return float(np.sqrt(np.abs(variances).max() + 2 * lasting))


def violated(steps: int, owner: int) -> Corridor:
    """Return a face at each step that no robot is in front of."""
    none, normal = np.zeros(steps), np.tile(np.eye(1, 2), (steps, 1))
    return Corridor(
        np.arange(steps), normal, none - LARGEST_NUMBER, none, none, np.full(steps, owner)
    )


def _added(world: World, known: World) -> tuple[World, list[int]]:
    """Return what `world` has and `known` has not, and its obstacles' indices in `world`."""
    # Counted, because two uncertain obstacles that are alike are two chances to collide.
    same = collections.Counter(map(id, known.obstacles))
    indices = [i for i, shape in enumerate(world.obstacles) if not _take(same, id(shape))]
    if indices:
        keys = collections.Counter(_key(o) for o in known.obstacles if _take(same, id(o)))
        indices = [i for i in indices if not _take(keys, _key(world.obstacles[i]))]
    no_stricter = world.unknown_is_free >= known.unknown_is_free
    added = unchecked(
        world,
        obstacles=tuple(world.obstacles[i] for i in indices),
        map=None if no_stricter and same_map(world.map, known.map) else world.map,
        bounds=None if same_bounds(world.bounds, known.bounds) else world.bounds,
        sight=None,
        derived={},
    )
    return added, indices


def _take(counts: collections.Counter, key: object) -> bool:
    if found := counts[key] > 0:
        counts[key] -= 1
    return found


def _key(shape: Obstacle) -> tuple[float | bytes, ...]:
    radius, points = (
        (shape.radius, shape.center) if isinstance(shape, Circle) else (-1, shape.vertices)
    )
    if shape.fixed:
        return radius, points.tobytes()
    # Moving on in one stride or in two differs by rounding.
    return radius, points.round(9).tobytes(), shape.velocity.tobytes(), shape.covariance.tobytes()
