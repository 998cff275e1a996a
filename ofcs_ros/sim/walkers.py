"""A generated crowd: people cross an area, wander, pause and change their minds.

They walk round what is fixed, and ignore the robot and each other. Their turns and stops are
sudden, so they do not follow the Gaussian model by which the planner predicts them.
"""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.world import shapes
from ofcs_ros.world.crowd import GENERATED_SECONDS, Recording, Walkers
from ofcs_ros.world.obstacles import World
from ofcs_ros.world.tree import Tree, distances

#: Seconds between two rows, as in the usual recordings, and of walking before the first.
_STEP, _WARM_UP = 0.4, 20.0
#: The mean, spread and range of the speeds that people like, in m/s.
_SPEED, _SPEED_SPREAD, _SPEEDS = 1.15, 0.25, (0.5, 1.8)
#: Radians by which a heading strays, and the seconds for which that lasts.
_WANDER, _WANDER_SECONDS = 0.18, 3.0
#: Mean seconds between two pauses, and between two changes of mind; and a pause's range.
_PAUSE_EVERY, _TURN_EVERY, _PAUSE_SECONDS = 30.0, 40.0, (1.0, 6.0)
#: Seconds in which a velocity follows the wanted one.
_RESPONSE = 1.2
#: Metres from an obstacle at which people begin to turn aside.
_SHY = 2.5


def generate(walkers: Walkers, world: World, radius: float) -> Recording:
    """Return their walks. Whoever leaves the area is replaced by a newcomer on its edge."""
    random, count = np.random.default_rng(walkers.seed), walkers.count
    lower, upper = np.array(walkers.area)
    tree = shapes.fixed_tree(World(tuple(o for o in world.obstacles if o.fixed), world.map))

    def on_edge(sides: np.ndarray) -> np.ndarray:
        shares = random.random((len(sides), 2))
        shares[np.arange(len(sides)), sides % 2] = sides // 2
        points: np.ndarray = (lower + shares * (upper - lower)) @ [1, 1j]
        return points

    # Points and velocities are x + iy.
    place, target, velocity = np.zeros((3, count), complex)
    speed, stray, paused = np.zeros((3, count))
    ids, gone, rows = np.arange(count) - count, np.ones(count, bool), []
    kept, gain = math.exp(-_STEP / _WANDER_SECONDS), -math.expm1(-_STEP / _RESPONSE)
    steps = np.arange(-round(_WARM_UP / _STEP), round(GENERATED_SECONDS / _STEP) + 1)
    for step in steps:
        if new := int(gone.sum()):
            sides = random.integers(4, size=new)
            place[gone], target[gone] = on_edge(sides), on_edge((sides + 2) % 4)
            speed[gone] = random.normal(_SPEED, _SPEED_SPREAD, new).clip(*_SPEEDS)
            if step == steps[0]:  # or in a large area, all would still be near its edge
                place += random.random(count) * (target - place)
            velocity[gone] = speed[gone] * _unit(target - place)[gone]
            ids[gone], paused[gone] = ids[gone] + count, 0.0
        rows.append((ids.copy(), place.copy()))
        pauses, turns = random.random((2, count)) < [[_STEP / _PAUSE_EVERY], [_STEP / _TURN_EVERY]]
        paused = np.where(pauses, random.uniform(*_PAUSE_SECONDS, count), paused - _STEP)
        if turns.any():
            target[turns] = on_edge(random.integers(4, size=turns.sum()))
        stray = kept * stray + math.sqrt(1 - kept**2) * random.normal(0, _WANDER, count)
        heading, (gap, towards) = _unit(target - place) * np.exp(1j * stray), _nearest(tree, place)
        heading = _aside(heading, gap - radius, towards)
        velocity += gain * (speed * (paused <= 0) * heading - velocity)
        closing = (velocity * towards.conj()).real - (gap - radius).clip(0) / _STEP
        velocity -= closing.clip(0) * towards
        place += _STEP * velocity
        inside = (lower[0] <= place.real) & (place.real <= upper[0])
        gone = ~(inside & (lower[1] <= place.imag) & (place.imag <= upper[1]))
    shown = steps >= 0
    names, points = (np.array(column)[shown].ravel() for column in zip(*rows, strict=True))
    times = np.repeat(_STEP * steps[shown], count)
    return Recording(times, names, np.column_stack((points.real, points.imag)))


def _unit(vectors: np.ndarray) -> np.ndarray:
    unit: np.ndarray = vectors / np.maximum(np.abs(vectors), 1e-12)
    return unit


def _nearest(tree: Tree, places: np.ndarray) -> tuple[Array, np.ndarray]:
    """Return the distance to the nearest obstacle, and the direction to it."""
    if not len(tree.capsules):
        return np.full(len(places), 2 * _SHY), np.zeros(len(places), complex)
    gap, _, towards = distances(tree, np.column_stack((places.real, places.imag)))
    return gap, _unit(towards @ [1, 1j])


def _aside(heading: np.ndarray, gap: Array, towards: np.ndarray) -> np.ndarray:
    """Turn headings that lead to an obstacle along it, the more the nearer it is."""
    local = heading * towards.conj()
    along = 1j * towards * np.where(local.imag < 0, -1, 1)
    share = (1 - gap / _SHY).clip(0, 1) * local.real.clip(0) ** 0.5
    return _unit((1 - share) * heading + share * along)
