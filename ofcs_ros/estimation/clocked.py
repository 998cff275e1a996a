"""The filter for a real base: any number of sensors, each with its own rate and delay."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass

import numpy as np

from ofcs_ros.estimation.estimator import (
    Break,
    Estimator,
    FilterModel,
    Law,
    check_later,
    check_stamp,
)
from ofcs_ros.estimation.readings import Estimate, FilterCounts, Observation
from ofcs_ros.robots.double_integrator import DoubleIntegrator
from ofcs_ros.steering import kalman
from ofcs_ros.steering.checks import Array, InputError, as_array, as_positive
from ofcs_ros.steering.kalman import Belief
from ofcs_ros.steering.problem import System, at, unchecked

#: The sensors' information is averaged over about this many steps.
_MEMORY = 20
_MOST_SOURCES = 64
#: A gap of this many timeouts between two ticks is a leap of the clock, not a busy machine.
_LEAP = 10


@dataclass
class _Entry:
    """The belief after `reading`, at `place`: a time in steps."""

    place: float
    belief: Belief
    reading: Observation | None = None


class ClockedEstimator(Estimator):
    """Steps follow the clock, and each reading is used at its stamp.

    The readings of the last `timeout` seconds are kept, so that those which overtook a late one
    can be used again after it.
    """

    def __init__(
        self, model: FilterModel, law: Law, counts: FilterCounts, robot: DoubleIntegrator
    ) -> None:
        super().__init__(model, law, counts)
        self._robot, self._states = robot, model.system.states
        self._start = Belief(
            robot.at_rest(robot.position(model.start.mean)), model.start.error_covariance
        )
        self._zero = 0.0  # the time of step 0
        self._history: list[_Entry] = []
        self._controls: dict[int, Array] = {}
        self._no_control = np.zeros(model.system.inputs)
        self._stamps: dict[str, float] = {}
        self._information, self._gathered = np.zeros((2, self._states, self._states))
        self._averaged = 0

    @property
    def oldest_step(self) -> int:
        return self.estimate.step if self.estimate else 0

    @property
    def nominal(self) -> bool:
        return False

    def control(self, estimate: Estimate) -> Array:
        return self._controls.get(estimate.step, self._no_control)

    def apply(self, step: int, control: Array) -> None:
        """Take `control` as the input during `step`. Without one, the base keeps its speed."""
        self._controls[step] = control

    def time_of(self, step: int) -> float:
        return self._zero + step * self._dt

    def sensed(self, system: System) -> System:
        """The scenario's sensor, weakened where a step's readings had less information C' V^-1 C.

        It is never strengthened. Fast sensors repeat their errors, and plans that took each
        reading for new would pass obstacles by millimetres.
        """
        stated = np.linalg.solve(system.D[-1], system.C[-1])
        back = np.linalg.pinv(stated)
        shares, directions = np.linalg.eigh(back.T @ self._information @ back)
        if shares[0] >= 1:
            return system
        C = np.sqrt(shares.clip(0, 1))[:, None] * directions.T @ stated
        return unchecked(system, C=C[None], D=np.eye(len(C))[None])

    def forget(self) -> None:
        super().forget()
        self._stamps.clear()

    def screen(self, observation: Observation, now: float) -> Observation:
        """Return a well-formed observation as arrays, or raise `InputError` to say why not."""
        stamp = observation.stamp
        check_stamp(stamp)
        C = as_array("measurement.C", observation.C, (None, self._states))
        if not len(C) or not C.any(axis=1).all():
            raise InputError("measurement.C", "is empty, or has a row of zeros")
        value = as_array("measurement.y", observation.value, (len(C),))
        noise = as_array("measurement.covariance", observation.covariance, (len(C), len(C)))
        noise = as_positive("measurement.covariance", noise, definite=True)
        if abs(now - stamp) > self.timeout:
            side = "old" if stamp < now else "ahead"
            cause = f"is {abs(now - stamp):.3g} s {side}: is the sensor on the planner's clock?"
            raise InputError("measurement.stamp", cause)
        check_later(stamp, self._stamps.get(observation.source, 0.0))
        return Observation(min(stamp, now), value, C, noise, observation.source)

    def observe(self, reading: Observation, now: float) -> None:
        """Use a reading that has passed `screen`. Raise `InputError` if it is an outlier."""
        if self.estimate is None:
            self._break, self._zero, self._controls = Break.RESTART, now, {}
            self._law.restart()
            self._start_afresh(0, _Entry(0.0, self._start), reading)
        else:
            try:
                self._insert(reading)
            except InputError as error:
                if not self._persists(error, reading.stamp, now):
                    raise
                place = max(self._place_of(reading), self._history[-1].place)
                prior = _Entry(place, self._carried(self._history[-1], place))
                self._start_afresh(self.estimate.step, prior, reading)
        if len(self._stamps) >= _MOST_SOURCES:
            self._stamps.clear()
        self._stamps[reading.source] = reading.stamp
        self._gathered += reading.C.T @ np.linalg.solve(reading.covariance, reading.C)
        self._hear(now)

    def _advance(self, now: float) -> None:
        assert self.estimate is not None
        before = self.estimate.step
        if now - self.time_of(before) > _LEAP * self.timeout:
            self.forget()
            return
        if (step := math.floor((now - self._zero) / self._dt + 1e-9)) <= before:
            return
        self._averaged = min(self._averaged + 1, _MEMORY)
        self._information += (self._gathered / (step - before) - self._information) / self._averaged
        predicted = not self._gathered.any()
        self._gathered = np.zeros_like(self._gathered)
        self._counts.lost += predicted
        self._settling = max(self._settling - (not predicted), 0)
        self._drop_before(step - self.timeout / self._dt - 1)
        belief = self._carried(self._history[-1], step)
        self.estimate = Estimate(step, belief.mean, belief.covariance, predicted)

    def _place_of(self, reading: Observation) -> float:
        return max((reading.stamp - self._zero) / self._dt, self._history[0].place)

    def _insert(self, reading: Observation) -> None:
        history, place = self._history, self._place_of(reading)
        index = bisect.bisect_right(history, place, key=lambda entry: entry.place)
        prior = self._carried(history[index - 1], place)
        belief = self._update(prior, reading.C, reading.covariance, reading.value)
        history.insert(index, _Entry(place, belief, reading))
        for before, entry in zip(history[index:], history[index + 1 :], strict=False):
            again = entry.reading
            assert again is not None
            prior = self._carried(before, entry.place)
            entry.belief = kalman.update(prior, again.C, again.covariance, again.value)[0]

    def _start_afresh(self, step: int, prior: _Entry, reading: Observation) -> None:
        A = self._system.A[0]
        belief = self._relock(prior.belief, A, reading.C, reading.covariance, reading.value)
        self._history = [_Entry(prior.place, belief)]
        self.estimate = Estimate(step, belief.mean, belief.covariance)

    def _drop_before(self, place: float) -> None:
        """No reading older than the timeout is taken, so the history need not reach past that."""
        if old := bisect.bisect_left(self._history, place, key=lambda entry: entry.place):
            self._history[:old] = [_Entry(place, self._carried(self._history[old - 1], place))]
            self._controls = {k: u for k, u in self._controls.items() if k + 1 > place}

    def _carried(self, entry: _Entry, place: float) -> Belief:
        """Return the entry's belief, predicted to the later `place`."""
        belief, here = entry.belief, entry.place
        while place - here > 1e-9:
            step = math.floor(here)
            share = min(place, step + 1) - here
            A, B = self._robot.transition(share * self._dt)
            G = at(self._system.G, self._law.index(step)) * math.sqrt(share)
            belief = kalman.predict(belief, A, B, G, self._controls.get(step, self._no_control))
            here = min(place, step + 1)
        return belief
