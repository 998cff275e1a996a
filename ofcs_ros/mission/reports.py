"""The world as last reported, and where its moving obstacles are at each control step."""

from __future__ import annotations

from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world.obstacles import Obstacle, World
from ofcs_ros.world.predictions import Predictions
from ofcs_ros.world.sameness import same_fixed_parts, same_obstacle, same_world
from ofcs_ros.world.sight import Sight
from ofcs_ros.world.tracker import Tracker
from ofcs_ros.world.tracks import Tracks

#: The share of a period by which steps may stray from the clock before that counts as a change of
#: the world. Less is the jitter of message delivery.
_JITTER = 0.1


class WorldTracker:
    """Reported obstacles move with the clock.

    The scenario's own move with the count of steps instead, as the simulated plant has them, for
    as long as reports keep them where they are expected.
    """

    def __init__(
        self, world: World, dt: float, lidar: bool = False, tracker: Tracker | None = None
    ) -> None:
        #: The tracked obstacles. No world here has them, and a report of them is no new version.
        self.tracks = Tracks(tracker)
        # With a lidar, what a map leaves open is for the scans to settle.
        self._lidar, world = lidar, world.hopeful() if lidar else world
        self._sight: Sight | None = None
        self._world, self._time, self._dt = world, 0.0, dt
        self._own = {i: shape for i, shape in enumerate(world.obstacles) if shape.velocity.any()}
        self._steady = {i: shape.velocity for i, shape in self._own.items()}
        self._zero: float | None = None  # the time of step 0
        #: Counts the changes.
        self.version = 0

    def at(self, time: float) -> World:
        world = self._world.advanced(time - self._time)
        return world if self._zero is not None else _with(world, self._own)

    def at_step(self, step: int) -> World:
        """Return the world at `step`, with what the lidar has shown."""
        world = self.at((self._zero or 0.0) + step * self._dt)
        return unchecked(world, sight=self._sight) if self._sight else world

    def people_at(self, step: int) -> Predictions | None:
        return self.tracks.predictions((self._zero or 0.0) + step * self._dt)

    def see(self, sight: Sight | None) -> None:
        self.version += sight is not self._sight
        self._sight = sight

    def synchronise(self, step: int, time: float, exactly: bool) -> None:
        """Take `time` as that of `step`.

        If steps have fallen behind the clock, reported obstacles are not where plans have them.
        """
        zero = time - step * self._dt
        if self._zero is None or abs(zero - self._zero) > (0 if exactly else _JITTER * self._dt):
            own = {i: o.moved(o.velocity * step * self._dt) for i, o in self._own.items()}
            self._world, self._time, self._zero = _with(self.at(time), own), time, zero
            moving = sum(not o.fixed and bool(o.velocity.any()) for o in self._world.obstacles)
            self.version += moving > len(own)

    def detach(self) -> None:
        """Let the scenario's obstacles move with the clock too, if they have set out."""
        if self._zero is not None:
            self._own = {}

    def shift_clock(self, seconds: float) -> None:
        self._time += seconds
        self.tracks.shift_clock(seconds)
        if self._zero is not None:
            self._zero += seconds

    def report(self, world: World, time: float) -> bool:
        """Take `world` as the truth at `time`. Return whether that is news, tracks aside."""
        expected, world = self.at(time), world.hopeful() if self._lidar else world
        self._own = {
            i: shape
            for i, shape in self._own.items()
            if i < len(world.obstacles) and same_obstacle(world.obstacles[i], expected.obstacles[i])
        }
        steady = {
            i
            for i, v in self._steady.items()
            if i < len(world.obstacles) and (world.obstacles[i].velocity == v).all()
        }
        if len(rest := self.tracks.take(world.obstacles, steady, time)) < len(world.obstacles):
            places = {id(shape): i for i, shape in enumerate(rest)}
            self._own = {places[id(world.obstacles[i])]: shape for i, shape in self._own.items()}
            world = unchecked(world, obstacles=rest, derived={})
        if same_world(world, expected):
            return False
        if same_fixed_parts(world, expected):
            world = unchecked(world, derived=expected.derived)
        self._world, self._time = world, time
        self.version += 1
        return True


def _with(world: World, replaced: dict[int, Obstacle]) -> World:
    if not replaced:
        return world
    obstacles = (replaced.get(i, shape) for i, shape in enumerate(world.obstacles))
    return unchecked(world, obstacles=tuple(obstacles))
