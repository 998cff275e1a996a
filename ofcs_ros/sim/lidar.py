"""A simulated lidar: it casts rays at the true shapes, and knows nothing of the planner's cells."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.outline import placed
from ofcs_ros.sim.crowd import Replay
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import entry, kernel
from ofcs_ros.world import shapes
from ofcs_ros.world.obstacles import World
from ofcs_ros.world.scan import Scan


class SimulatedLidar:
    """It sees `world`: all obstacles, hidden or not, the map and people, but not the bounds."""

    def __init__(
        self,
        scenario: Scenario,
        random: np.random.Generator,
        noise_scale: float = 1.0,
        crowd: Replay | None = None,
    ) -> None:
        assert scenario.lidar is not None
        self._lidar, self._random, self._scale = scenario.lidar, random, noise_scale
        self._appearing, self._crowd = scenario.appearing, crowd
        #: Uncertain obstacles stand where they were drawn for this run.
        self.world: World = scenario.true_world().sampled(random)

    def scan(self, pose: Array, seconds: float, stamp: float) -> Scan:
        """Return what it sees from a robot at `pose`, at the world's time `seconds`."""
        lidar, tree = self._lidar, shapes.fixed_tree(self.world)
        present = [(0.0, shape) for shape in self.world.obstacles if not shape.fixed]
        present += [(since, shape) for since, shape in self._appearing if since <= seconds]
        capsules = [tree.capsules[tree.owner != shapes.BOUNDS]]
        capsules += [shapes.capsules_of(s.moved(s.velocity * (seconds - t))) for t, s in present]
        if self._crowd is not None:
            people = self._crowd.at(seconds)
            capsules.append(np.insert(np.tile(people, 2), 4, self._crowd.radius, axis=1))
        whole = lidar.field_of_view >= 2 * math.pi * (1 - 1 / lidar.beams)
        step = 2 * math.pi / lidar.beams if whole else lidar.field_of_view / (lidar.beams - 1)
        first = -step * (lidar.beams - 1) / 2
        x, y = placed(np.array([lidar.pose[:2]]), pose)[0]
        ranges = _cast(
            np.concatenate(capsules), x, y, pose[2] + lidar.pose[2] + first, step, lidar.beams
        )
        ranges += self._scale * lidar.noise * self._random.standard_normal(lidar.beams)
        ranges[ranges >= lidar.range] = math.inf
        return Scan(
            stamp, first, step, ranges[::-1] if lidar.upside_down else ranges, 0.0, lidar.range
        )


@entry
def _cast(capsules: Array, x: float, y: float, first: float, step: float, beams: int) -> Array:
    """Return each beam's range. Each circle or segment is tried by the beams that meet it."""
    ranges, cos, sin = np.empty(beams), np.empty(beams), np.empty(beams)
    for k in range(beams):
        ranges[k], cos[k], sin[k] = math.inf, math.cos(first + k * step), math.sin(first + k * step)
    for i in range(len(capsules)):
        x0, y0, x1, y1 = (
            capsules[i, 0] - x,
            capsules[i, 1] - y,
            capsules[i, 2] - x,
            capsules[i, 3] - y,
        )
        radius, bearing = capsules[i, 4], math.atan2(y0, x0)
        aside = math.asin(min(radius / max(math.hypot(x0, y0), 1e-12), 1.0))
        turn = math.atan2(x0 * y1 - y0 * x1, x0 * x1 + y0 * y1)
        low = (bearing + min(turn, 0.0) - aside - first) % (2 * math.pi)
        for start in (low, low - 2 * math.pi):
            end = min(math.floor((start + abs(turn) + 2 * aside) / step) + 1, beams)
            for k in range(max(math.ceil(start / step), 0), end):
                ranges[k] = min(ranges[k], _range(cos[k], sin[k], x0, y0, x1, y1, radius))
    return ranges


@kernel
def _range(
    cos: float, sin: float, x0: float, y0: float, x1: float, y1: float, radius: float
) -> float:
    if radius > 0.0:
        ahead, aside = cos * x0 + sin * y0, cos * y0 - sin * x0
        return max(ahead - math.sqrt(max(radius * radius - aside * aside, 0.0)), 0.0)
    across = cos * (y1 - y0) - sin * (x1 - x0)
    if abs(across) < 1e-12:
        return min(math.hypot(x0, y0), math.hypot(x1, y1))
    return abs((x0 * y1 - y0 * x1) / across)
