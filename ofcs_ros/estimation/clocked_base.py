"""The extended Kalman filter for a real base: a pose and a velocity, each at its own stamp."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ofcs_ros.estimation.clocked import ClockedEstimator, Entry
from ofcs_ros.estimation.estimator import Break, FilterModel, Law
from ofcs_ros.estimation.readings import Estimate, FilterCounts, Observation
from ofcs_ros.robots.outline import wrapped
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering import kalman
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.steering.kalman import Belief
from ofcs_ros.steering.problem import System, unchecked

#: A pose this many standard deviations off is a jump, or a glitch.
_JUMP_SIGMAS = 5.0
#: Odometry's error of velocity is taken to lie in this range, whatever its message states.
_TWIST_ERROR = (0.01, 0.05)
#: With no command, a velocity below this is a bias, which would turn a parked robot in time.
_TWIST_BIAS = 0.02
#: A velocity is plausible up to this many times its limit, and 1 m/s or rad/s more.
_PLAUSIBLE = 3.0


class ClockedBaseEstimator(ClockedEstimator):
    """An observation is either the pose (the robot's `shifts`) or the velocity (its `twist_rows`).

    Up to the last reading, the velocity is odometry's, whatever was commanded: a base may be
    pushed, held or driven by somebody else. From there on it is the model's.
    """

    def __init__(
        self, model: FilterModel, law: Law, counts: FilterCounts, robot: WheeledBase
    ) -> None:
        super().__init__(model, law, counts, robot)
        self._base, self._noise = robot, model.system.D[0] ** 2

    def sensed(self, system: System) -> System:
        """A localiser that speaks every few steps informs as much as a noisier one at each."""
        steps = self.localiser.interval / self._dt
        return system if steps < 1.1 else unchecked(system, D=system.D * math.sqrt(steps))

    def screen(self, observation: Observation, now: float) -> Observation:
        reading = super().screen(observation, now)
        rows = self._base.shifts if self.places(reading) else self._base.twist_rows
        if not np.array_equal(reading.C, rows):
            raise InputError("measurement.C", "must read a base's pose, or its velocity")
        reading = replace(reading, lasting=self.places(reading))
        if self.estimate is None or not reading.lasting:
            return reading
        yaw = self._history[-1].belief.mean[2]
        return replace(
            reading, value=np.append(reading.value[:2], yaw + wrapped(reading.value[2] - yaw))
        )

    def _weighted(self, reading: Observation) -> Observation:
        if not self.places(reading):
            variances = reading.covariance.diagonal().clip(*np.square(_TWIST_ERROR))
            command = self._base.planned_command(self._history[-1].belief.mean)
            parked = np.abs(command).max() < 1e-9 and np.abs(reading.value).max() < _TWIST_BIAS
            return replace(
                reading, value=reading.value * (not parked), covariance=np.diag(variances)
            )
        return super()._weighted(reading)

    def _place_noise(self, reading: Observation) -> Array:
        """What a localiser states beyond this is a lasting error, which plans allow for apart."""
        return self._noise

    def _unforeseen(self, belief: Belief, seconds: float) -> Array:
        return self._base.unforeseen(belief.mean, seconds)

    def _gate_for(self, reading: Observation) -> float:
        return _JUMP_SIGMAS if self.places(reading) else math.inf

    def _update(
        self, prior: Belief, C: Array, noise: Array, value: Array, gate: float = math.inf
    ) -> Belief:
        """A base can be stopped dead, so only a velocity that it cannot have is an outlier."""
        if gate < math.inf:
            return super()._update(prior, C, noise, value, gate)
        if (np.abs(value) > _PLAUSIBLE * self._base.command_limits[1] + 1.0).any():
            raise InputError(
                "measurement.y",
                f"is a velocity far over the robot's limits, {np.abs(value).max():.3g}",
            )
        miss = value - C @ prior.mean
        sudden = miss**2 > _JUMP_SIGMAS**2 * (C @ prior.covariance @ C.T + noise).diagonal()
        covariance = prior.covariance + C.T @ np.diag(sudden * miss**2) @ C
        return kalman.update(Belief(prior.mean, covariance), C, noise, value)[0]

    def _believes(self, error: InputError, reading: Observation, now: float) -> bool:
        return reading.lasting and super()._believes(error, reading, now)

    def _start_afresh(self, step: int, prior: Entry, reading: Observation) -> None:
        """Take the pose as it is. The velocity is in the robot's own frame, and stays."""
        mean, covariance = prior.belief.mean.copy(), prior.belief.covariance.copy()
        mean[:3], covariance[:3], covariance[:, :3] = reading.value, 0.0, 0.0
        covariance[:3, :3] = self._noise
        self._break = self._break or Break.JUMP
        self._counts.relocks += 1
        self._history = [Entry(prior.place, Belief(mean, covariance))]
        belief = self._carried(self._history[0], step)
        self.estimate = Estimate(step, belief.mean, belief.covariance)
