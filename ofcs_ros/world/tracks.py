"""The obstacles that a tracker follows, from one report to the next.

Reports have no identities, so a track is whatever was nearest to where it was expected.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.world import limits, shapes
from ofcs_ros.world.obstacles import Circle, Obstacle
from ofcs_ros.world.predictions import ConstantVelocity
from ofcs_ros.world.tracker import Tracker

#: Metres within which a shape is the one that was expected there.
_GATE = 0.5
#: Seconds for which a track is kept that reports have left out.
_COASTING = 0.8
#: After these seconds a tracker counts as silent, and after the second figure its tracks as lost.
SILENT, LOST = 1.0, 3.0
#: In m/s, the speed under which a track counts as standing.
STANDING = 0.3
#: A speed within these standard deviations may be all noise.
_NOISE_SIGMAS = 3.5
#: With no `tracker` section, reports are noisy once velocities have changed this often in a row.
_CHANGES = 2
#: Their noise is then averaged over about this many reports.
_MEMORY = 10


@dataclass(frozen=True, eq=False)
class _Report:
    """Shapes as they were `age` seconds after they were seen, at `time`."""

    shapes: tuple[Obstacle, ...]
    middle: Array
    velocity: Array
    age: Array
    time: float

    @staticmethod
    def of(found: Sequence[Obstacle], time: float) -> _Report:
        middle = [s.center if isinstance(s, Circle) else s.vertices.mean(axis=0) for s in found]
        velocity, age = (
            np.reshape([s.velocity for s in found], (-1, 2)),
            np.array([s.age for s in found]),
        )
        return _Report(tuple(found), np.reshape(middle, (-1, 2)), velocity, age, time)

    def matches(self, later: _Report) -> Indices:
        """Return the index here of each of the `later` shapes, or -1. None is used twice."""
        found = np.full(len(later.shapes), -1)
        if self.shapes and later.shapes:
            expected = self.middle + (later.time - self.time) * self.velocity
            away, nearest = KDTree(expected).query(later.middle)
            order = np.argsort(away)[: np.count_nonzero(away < _GATE)]
            first = order[np.unique(nearest[order], return_index=True)[1]]
            found[first] = nearest[first]
        return found


class Tracks:
    """With no `tracker`, it waits until reported velocities prove noisy, and measures how."""

    def __init__(self, tracker: Tracker | None) -> None:
        self._stated, self.tracker = tracker is not None, tracker
        #: Where each track was seen, with the seconds from then until `_time`.
        self._held: ConstantVelocity | None = None
        self._tracked = self._moving = _Report.of((), 0.0)
        self._changes, self._time = 0, 0.0
        #: Counts the reports that had a track, or ended one.
        self.count = 0

    def predictions(self, time: float) -> ConstantVelocity | None:
        """Return the tracks, with `time` as time 0, or None if there are none."""
        if (held := self._held) is None:
            return None
        age = held.age + (time - self._time)
        if not (lost := age > LOST).any():
            return replace(held, age=age)
        # What may have stood stays where it was. What moved goes on, and grows no more uncertain.
        velocity = held.velocity * (~lost | _moves(held))[:, None]
        gone = np.where(lost, age - SILENT, 0.0)[:, None] * velocity
        capsules = held.capsules + np.column_stack((gone, gone, 0 * age))
        return replace(held, capsules=capsules, velocity=velocity, age=np.where(lost, SILENT, age))

    def silence(self, time: float) -> str | None:
        """Return why the robot must stop, if a tracker that is counted on has lost a mover."""
        if (held := self._held) is None or not self._stated:
            return None
        if not ((held.age + (time - self._time) > LOST) & _moves(held)).any():
            return None
        return (
            f"the tracker is silent or late: something that moved was last seen over {LOST:g} s ago"
        )

    def shift_clock(self, seconds: float) -> None:
        self._time += seconds
        self._tracked, self._moving = (
            replace(r, time=r.time + seconds) for r in (self._tracked, self._moving)
        )

    def take(
        self, reported: Sequence[Obstacle], own: set[int], time: float
    ) -> tuple[Obstacle, ...]:
        """Take the tracks out of all that is `reported` at `time`, and return the rest.

        The indices `own` are of shapes that are known to keep their velocity.
        """
        indices = [i for i, shape in enumerate(reported) if i not in own and shape.velocity.any()]
        if not indices and self._held is None:
            self._changes = 0
            return tuple(reported)
        moving = _Report.of([reported[i] for i in indices], time)
        if not self._stated:
            noisy = self._noisy(moving)
            indices = [i for i, is_track in zip(indices, noisy, strict=True) if is_track]
        self._keep(_Report.of([reported[i] for i in indices], time) if not self._stated else moving)
        taken = set(indices)
        return tuple(shape for i, shape in enumerate(reported) if i not in taken)

    def _noisy(self, moving: _Report) -> np.ndarray:
        """Return which shapes come from a tracker, going by how the reports vary."""
        before, self._moving = self._moving, moving
        found = before.matches(moving)
        new, old = np.flatnonzero(found >= 0), found[found >= 0]
        jerk = moving.velocity[new] - before.velocity[old]
        if (changed := np.abs(jerk).max(axis=1, initial=0.0) > 1e-9).any():
            expected = before.middle[old] + (moving.time - before.time) * before.velocity[old]
            jumps = (moving.middle[new] - expected)[changed], jerk[changed]
            noise = np.array([np.square(jump).mean() / 2 for jump in jumps])
            if self.tracker is not None:
                known = np.square([self.tracker.position_noise, self.tracker.velocity_noise])
                noise = known + (noise - known) / min(self._changes + 1, _MEMORY)
            # What hardly moves is not taken to wander as people do.
            pace = np.clip(np.hypot(*moving.velocity.T).max() / STANDING - 0.5, 0.0, 1.0)
            position, velocity = np.minimum(np.sqrt(noise), 10.0)
            self.tracker = Tracker(position, velocity, pace * Tracker.acceleration_noise)
            self._changes += 1
        elif self._held is None:
            self._changes = 0
        known_track = self._tracked.matches(moving) >= 0
        if self._changes < _CHANGES or not changed.any():
            return known_track
        # All that came in the same report as those that vary is from the same tracker.
        return known_track | (moving.age <= moving.age[new[changed]].max() + 1e-9)

    def _keep(self, report: _Report) -> None:
        """Hold the tracks of `report`, and for a while those that it has left out."""
        before, elapsed = self._tracked, report.time - self._tracked.time
        missing = np.setdiff1d(np.arange(len(before.shapes)), before.matches(report))
        missing = missing[before.age[missing] + elapsed < _COASTING][: limits.MAX_MOVING]
        coasting = [before.shapes[i].later(elapsed) for i in missing]
        self._tracked = report = (
            _Report.of((*report.shapes, *coasting), report.time) if coasting else report
        )
        self.count += self._held is not None or bool(report.shapes)
        self._held, self._time = None, report.time
        if report.shapes:
            assert self.tracker is not None
            self._held = predicted(report.shapes, self.tracker)


def _moves(tracks: ConstantVelocity) -> np.ndarray:
    return np.hypot(*tracks.velocity.T) > _NOISE_SIGMAS * tracks.tracker.velocity_noise


def predicted(found: Sequence[Obstacle], tracker: Tracker) -> ConstantVelocity:
    """Return the predictions of shapes, from where they are."""
    parts = [
        [(*s.center, *s.center, s.radius)] if isinstance(s, Circle) else shapes.capsules_of(s)
        for s in found
    ]
    shape = np.repeat(np.arange(len(found)), [len(part) for part in parts])
    capsules = np.array([row for part in parts for row in part])
    velocity, covariance, age = (
        np.array([getattr(s, name) for s in found])[shape]
        for name in ("velocity", "covariance", "age")
    )
    capsules[:, :4] -= np.tile(velocity * age[:, None], 2)
    return ConstantVelocity(capsules, velocity, covariance, age, shape, tracker)
