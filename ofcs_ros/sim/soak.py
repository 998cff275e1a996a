"""One mission object under random goals, obstacles and faults, for as long as asked."""

from __future__ import annotations

import collections
import contextlib
import gc
import math
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ofcs_ros.mission.events import Counts, MissionSettings, State
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.sim.loop import Loop
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.world import shapes
from ofcs_ros.world.obstacles import Circle, Obstacle, Polygon

#: The chance of each event at one step.
_NEW_GOAL, _CANCEL, _NEW_OBSTACLES, _RESEND = 0.004, 0.0005, 0.01, 0.1
_LOSS, _OUTLIER, _SILENCE = 0.002, 0.001, 0.0003
#: Memory counts as flat if its second half grows by less than this.
FLAT_MEGABYTES, FLAT_OBJECTS = 5.0, 2000


@dataclass(frozen=True)
class Sample:
    """The process after a stretch of steps."""

    step: int
    megabytes: float  # resident
    objects: int  # blocks that Python has allocated
    microseconds: float  # processor time for one step of the stretch, solves included
    schedule_steps: int  # the longest schedule in the stretch


@dataclass(frozen=True)
class Soak:
    samples: tuple[Sample, ...]
    goals: int
    outcomes: dict[str, int]
    counts: Counts
    metres: float  # that the true robot drove

    @property
    def growth(self) -> tuple[float, int]:
        """Megabytes and objects gained in the second half, when caches should be full."""
        middle, last = self.samples[(len(self.samples) - 1) // 2], self.samples[-1]
        return last.megabytes - middle.megabytes, last.objects - middle.objects

    @property
    def flat(self) -> bool:
        return self.growth[0] < FLAT_MEGABYTES and self.growth[1] < FLAT_OBJECTS


def soak(
    scenario: Scenario,
    steps: int,
    seed: int = 0,
    stretches: int = 10,
    progress: Callable[[int], object] = lambda done: None,
) -> Soak:
    """Run `steps` control steps, and sample the process after each of `stretches` equal parts."""
    if not scenario.robot_model.has_velocity:
        raise InputError("model", "a soak needs a state that begins (x, y, vx, vy)")
    events = _Events(replace(scenario, appearing=()), seed)
    samples: list[Sample] = []
    done = 0
    for end in np.linspace(0, steps, min(stretches, steps) + 1).astype(int)[1:].tolist():
        began, first, longest = time.process_time(), done, 0
        while done < end:
            longest = max(longest, events.step())
            done += 1
            progress(1)
        each = 1e6 * (time.process_time() - began) / (end - first)
        gc.collect()
        samples.append(Sample(end, _resident_megabytes(), sys.getallocatedblocks(), each, longest))
    mission = events.loop.mission
    goals = mission.status().goal_count
    return Soak(tuple(samples), goals, dict(events.outcomes), mission.counts, events.metres)


class _Events:
    """Throws events at a closed loop, within the area that the scenario spans."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.loop = Loop(
            scenario, MissionSettings(blocked_timeout=5.0), np.random.default_rng((seed, 0))
        )
        self.outcomes: collections.Counter[str] = collections.Counter()
        self._scenario, self._random = scenario, np.random.default_rng((seed, 1))
        ends, bounds = (
            scenario.robot_model.position(np.array([scenario.start.mean, scenario.goal.mean])),
            scenario.world.bounds,
        )
        self._truth = self.loop.plant.drawn or scenario
        if bounds is None and scenario.lidar and not self._truth.world.empty:
            corners = shapes.fixed_tree(self._truth.world).capsules[:, :4].reshape(-1, 2)
            ends = np.vstack((ends, corners))
        self._area = np.array([ends.min(0) - 1, ends.max(0) + 1]) if bounds is None else bounds
        self._silent_until, self._blind_until, self.metres = 0, 0.0, 0.0
        self.loop.mission.set_goal(scenario.goal, self.loop.now)

    def step(self) -> int:
        """Run one step, and return the length of the schedule."""
        loop, mission, now = self.loop, self.loop.mission, self.loop.now
        goal, cancel, obstacles, resend, loss, outlier, silence = self._random.random(7)
        if silence < _SILENCE:
            self._silent_until = loop.plant.step + round(2 / self._scenario.dt)
        elif silence > 1 - _SILENCE:
            self._blind_until = now + 2
        if outlier < _OUTLIER:
            reading = loop.plant.measurement(now)
            with contextlib.suppress(InputError):
                mission.measure(replace(reading, value=reading.value + 100), now)
        loop.sense(
            lost=loss < _LOSS or loop.plant.step < self._silent_until,
            scan_lost=loss > 1 - _LOSS or now < self._blind_until,
            report_lost=loss > 1 - _LOSS or now < self._blind_until,
        )
        resting = mission.state in (State.IDLE, State.ARRIVED, State.FAILED)
        if goal < (0.2 if resting else _NEW_GOAL):
            mission.set_goal(self._goal(), now)
        elif cancel < _CANCEL:
            mission.cancel(now)
        if obstacles < _NEW_OBSTACLES:
            loop.place(tuple(self._obstacle() for _ in range(self._random.integers(4))))
        elif resend < _RESEND and loop.plant.tracker is None:  # a tracker does so at each step
            mission.set_world(replace(mission.world_at(now)), now)
        loop.think()
        mission.status()
        for outcome in mission.take_outcomes():
            name = outcome.cause.value
            self.outcomes["arrived" if name == "none" else name] += 1
            if name.startswith("start_"):
                self._rescue()
        position, before = self._scenario.robot_model.position, loop.plant.state
        loop.act()
        self.metres += math.dist(position(before), position(loop.plant.state))
        return len(mission.schedule.gain) if mission.schedule else 0

    def _rescue(self) -> None:
        """Carry a robot that ended up inside a fixed obstacle back, as an operator would."""
        if clearance(self._truth, self.loop.plant.state[None]).min() < 0.05:
            pose = self._scenario.robot_model.pose(self._scenario.start.mean)
            self.loop.plant.teleport(pose[:2], pose[2])

    def _goal(self) -> Array:
        if self._scenario.robot_model.has_heading:
            return np.append(self._point(), self._random.uniform(-np.pi, np.pi))
        return self._point()

    def _point(self) -> Array:
        return self._random.uniform(self._area[0], self._area[1], 2)

    def _obstacle(self) -> Obstacle:
        size = 0.05 * float(np.ptp(self._area, axis=0).min()) * self._random.uniform(0.5, 1.5)
        kind, center = self._random.random(), self._point()
        if kind < 0.3:
            return Polygon(center + size * np.array([[-1, -1], [1, -1], [0, 1]]))
        if kind < 0.8:
            return Circle(center, size)
        velocity = self._random.uniform(-0.5, 0.5, 2)
        return Circle(center, size, velocity=velocity, covariance=0.002 * np.eye(2))


def _resident_megabytes() -> float:
    """Return the resident size now; where the system does not tell, its peak."""
    try:
        return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # macOS counts bytes
