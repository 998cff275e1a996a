"""The filter for the scenario's own sensor, whose sender counts the steps."""

from __future__ import annotations

import collections
import math

import numpy as np

from ofcs_ros.estimation.estimator import (
    Break,
    Estimator,
    FilterModel,
    Law,
    Phase,
    check_later,
    check_stamp,
)
from ofcs_ros.estimation.readings import Estimate, FilterCounts, Measurement, check_step
from ofcs_ros.robots.model import RobotModel
from ofcs_ros.steering import kalman
from ofcs_ros.steering.checks import Array, InputError, as_array
from ofcs_ros.steering.kalman import Belief
from ofcs_ros.steering.problem import System, at, unchecked

#: The share of measurements that arrive is averaged over about 1 / this many steps.
_FORGETTING = 0.05
#: From this share on, the sensor counts as the modelled one.
_COMPLETE = 0.97
#: Periods that a measurement may have been on its way.
_IN_TRANSIT = 1.5
_LONGEST_GAP = 1000  # steps that are predicted one by one


class SteppedEstimator(Estimator):
    """Everything after the last measurement, the *anchor*, is prediction and can be taken back.

    So a measurement that is merely late is used like any other.
    """

    def __init__(self, model: FilterModel, law: Law, counts: FilterCounts, prior: Array) -> None:
        super().__init__(model, law, counts)
        self._start = Belief(prior, model.start.error_covariance)
        self._anchor = Estimate(0, prior, self._start.covariance)
        self._stamp, self._value = 0.0, np.zeros(0)
        self._arrival_rate, self._obeyed = 1.0, True
        #: The step and the mean of the measured estimates, for the timeout and a second more.
        self._recent: collections.deque[tuple[int, Array]] = collections.deque(
            maxlen=min(math.ceil((self.timeout + 1) / model.dt), _LONGEST_GAP)
        )
        self._size = model.system.measurements
        self._noise = model.system.D @ model.system.D.transpose(0, 2, 1)

    @property
    def oldest_step(self) -> int:
        return self._anchor.step

    @property
    def nominal(self) -> bool:
        return self._obeyed and self._arrival_rate >= _COMPLETE and self.estimate is self._anchor

    def control(self, estimate: Estimate) -> Array:
        return self._law.control(estimate.step, estimate.mean)

    def time_of(self, step: int) -> float:
        return self.heard + (step - self._anchor.step) * self._dt

    def pose_at(self, stamp: float, robot: RobotModel) -> Array:
        """Reckon back from the latest estimate, so that a scan lies right about the robot."""
        pose = robot.pose(self._anchor.mean)
        if self.phase is Phase.WAITING:
            return pose
        steps, means = zip(*self._recent, strict=True)
        # Nothing else needs a measurement's stamp to be on the planner's clock, and it may not be.
        taken = (
            self._stamp if 0 <= self.heard - self._stamp <= _IN_TRANSIT * self._dt else self.heard
        )
        start = self._anchor.step + (stamp - taken - robot.delay) / self._dt
        # The velocity is linear between steps, and constant beyond those that are known.
        count = 2 * math.ceil(abs(start - steps[-1])) or 1
        middles = start + (steps[-1] - start) * (np.arange(count) + 0.5) / count
        recent = max(len(steps) - count // 2 - 1, 0)
        rates = np.array([robot.pose_rate(mean) for mean in means[recent:]])
        rate = np.array([np.interp(middles, steps[recent:], axis).mean() for axis in rates.T])
        return pose - self._dt * (steps[-1] - start) * rate

    def sensed(self, system: System) -> System:
        """A sensor that loses a share of its readings informs about as much as a noisier one."""
        if self._arrival_rate >= _COMPLETE:
            return system
        return unchecked(system, D=system.D / math.sqrt(self._arrival_rate))

    def _advance(self, now: float) -> None:
        """Predict the steps whose measurement is half a period overdue, up to the timeout."""
        overdue = min(now - self.heard, self.timeout) / self._dt - 0.5
        due = self._anchor.step + int(min(overdue, _LONGEST_GAP))
        while self.estimate is not None and self.estimate.step < due:
            self.estimate = self._coast(self.estimate)

    def measure(self, measurement: Measurement, now: float) -> None:
        """Use a measurement, or raise `InputError` to say why not."""
        system, step, stamp = self._system, measurement.step, measurement.stamp
        check_stamp(stamp)
        check_step("measurement.step", step)
        value = as_array("measurement.y", measurement.value, (self._size,))
        applied = measurement.applied
        if applied is not None:
            applied = as_array("measurement.applied_input", applied, (system.inputs,))
        if self.estimate is None:
            belief = self._restart(step, value)
        else:
            try:
                check_later(stamp, self._stamp)
                belief = self._follow(step, stamp, value, applied)
            except InputError as error:
                if not self._persists(error, stamp, now):
                    # The plant's step is real even if its reading is not, and needs an estimate.
                    if error.field == "measurement.y" and step == self.estimate.step + 1:
                        self.estimate = self._coast(self.estimate)
                    raise
                if error.field == "measurement.y":
                    belief = self._jump(self._predict(step, None), step, value)
                else:
                    belief = self._restart(step, value)
        self.estimate = self._anchor = Estimate(step, belief.mean, belief.covariance)
        self._stamp, self._value = stamp, value
        while self._recent and (self._recent[-1][0] >= step or self._break):
            self._recent.pop()
        self._recent.append((step, belief.mean))
        self._hear(now)

    def _follow(self, step: int, stamp: float, value: Array, applied: Array | None) -> Belief:
        anchor, dt = self._anchor, self._dt
        gap = step - anchor.step
        if gap == 0 and np.array_equal(value, self._value):
            return Belief(anchor.mean, anchor.covariance)  # the sender is waiting at this step
        if not 1 <= gap <= 10 + 2 * (stamp - self._stamp) / dt:
            raise InputError("measurement.step", f"is {step}, which cannot follow {anchor.step}")
        if gap > _LONGEST_GAP or (gap - 1) * dt > self.timeout:
            # The robot has been braking by itself, with inputs that nobody told us.
            belief = self._jump(self._predict(step, None), step, value)
        else:
            belief = self._corrected(self._predict(step, applied), step, value)
            self._settling = max(self._settling - 1, 0)
        # One long gap says little about the next steps, so it counts as a short one.
        kept = self._arrival_rate * (1 - _FORGETTING) ** min(gap, 4)
        self._arrival_rate = kept + _FORGETTING
        self._counts.lost += gap - 1
        self.phase = Phase.TRACKING
        return belief

    def _predict(self, step: int, applied: Array | None) -> Belief:
        """Return the belief before the measurement at `step`."""
        last = self._anchor
        for _ in range(min(step - last.step, _LONGEST_GAP) - 1):
            last = self._coast(last)
        control = self.control(last)
        if applied is not None:
            wanted = zip(applied.tolist(), control.tolist(), strict=True)
            self._obeyed = all(math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-9) for a, b in wanted)
            control = applied
        return self._carried(Belief(last.mean, last.covariance), last.step, control)

    def _corrected(self, prior: Belief, step: int, value: Array) -> Belief:
        k = self._law.index(step)
        return self._update(prior, at(self._system.C, k), at(self._noise, k), value)

    def _carried(self, belief: Belief, step: int, control: Array) -> Belief:
        system, k = self._system, self._law.index(step)
        return kalman.predict(belief, at(system.A, k), at(system.B, k), at(system.G, k), control)

    def _coast(self, last: Estimate) -> Estimate:
        before = Belief(last.mean, last.covariance)
        belief = self._carried(before, last.step, self.control(last))
        return Estimate(last.step + 1, belief.mean, belief.covariance, predicted=True)

    def _restart(self, step: int, value: Array) -> Belief:
        """Take up a new count of steps. The scenario's start is believed only where it fits."""
        self._break = Break.RESTART
        self._law.restart()
        self._settling, self._arrival_rate, self._obeyed = 0, 1.0, True
        if step == 0:
            try:
                belief = self._corrected(self._start, 0, value)
            except InputError:
                self._innovations.pop()
            else:
                self.phase = Phase.WAITING
                return belief
        return self._jump(self._start, step, value)

    def _jump(self, prior: Belief, step: int, value: Array) -> Belief:
        system, k = self._system, self._law.index(step)
        if not np.abs(prior.covariance).max() + np.abs(prior.mean).max() < 1e30:
            prior = self._start  # an unstable system was predicted for too long
        return self._relock(prior, at(system.A, k), at(system.C, k), at(self._noise, k), value)
