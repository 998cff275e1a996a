"""A simulated tracker. It reports what moves, with noise, and knows only where things have been."""

from __future__ import annotations

import numpy as np

from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.sim.crowd import Replay
from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world.crowd import SAME_TIME, Recording
from ofcs_ros.world.obstacles import Circle, Obstacle

#: Seconds over which a person's velocity is taken.
WINDOW = 0.4


class SimulatedTracker:
    """It reports the crowd and, with a `tracker` section, the moving obstacles that are not hidden.

    An uncertain obstacle is reported about its mean, and keeps its covariance.
    """

    def __init__(
        self,
        scenario: Scenario,
        crowd: Replay | None,
        random: np.random.Generator,
        noise_scale: float = 1.0,
    ) -> None:
        self._crowd, self._random, self._dt = crowd, random, scenario.dt
        self._person = Circle(np.zeros(2), crowd.radius if crowd else 0.0)
        section = scenario.tracker
        sigmas = (section.position_noise, section.velocity_noise) if section else (0.0, 0.0)
        self._noise = noise_scale * np.reshape(sigmas, (2, 1, 1))
        every = (*((0.0, shape) for shape in scenario.world.obstacles), *scenario.appearing)
        self._movers = [entry for entry in every if is_tracked(scenario, entry[1])]

    def report(self, seconds: float) -> tuple[Obstacle, ...]:
        """Return what it reports at the world's time `seconds`. Each call draws new noise."""
        movers = [(since, shape) for since, shape in self._movers if since <= seconds + 1e-9]
        errors = self._noise * self._random.standard_normal((2, len(movers), 2))
        shapes = [
            unchecked(o.moved(o.velocity * (seconds - since) + offset), velocity=o.velocity + slip)
            for (since, o), offset, slip in zip(movers, *errors, strict=True)
        ]
        if self._crowd is not None:
            recording, time = self._crowd.recording, self._crowd.start + seconds
            seen = observe(recording, recording.present(time, time), time, self._dt)
            places, velocities = seen + self._noise * self._random.standard_normal(seen.shape)
            still = (~velocities.any(axis=1)).tolist()
            shapes += [
                unchecked(self._person, center=place, velocity=velocity, fixed=fixed)
                for place, velocity, fixed in zip(places, velocities, still, strict=True)
            ]
        return tuple(shapes)


def is_tracked(scenario: Scenario, shape: Obstacle) -> bool:
    """Tell whether a mission hears of this obstacle of the scenario only through the tracker."""
    return scenario.tracker is not None and bool(shape.velocity.any())


def has_reports(scenario: Scenario) -> bool:
    return scenario.tracker is not None or scenario.crowd is not None


def observe(recording: Recording, walks: Indices, times: Array | float, period: float) -> Array:
    """Return the positions and the velocities, (2, walks, 2), of reports without noise.

    A velocity is the backward difference over `WINDOW`, or back to the person's first report,
    which itself has none. The slope between two rows would give away the row to come.
    """
    watched = period * np.floor((times - recording.enters[walks] + SAME_TIME) / period)
    window = watched.clip(0, WINDOW)
    now, before = recording.at(walks, times), recording.at(walks, times - window)
    return np.stack((now, (now - before) / np.where(window > 0, window, 1.0)[:, None]))
