"""The filter for a real base: any number of sensors, each with its own rate and delay."""

from __future__ import annotations

import bisect
import itertools
import math
from dataclasses import dataclass, replace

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
from ofcs_ros.estimation.localiser import Localiser, is_wide
from ofcs_ros.estimation.readings import Estimate, FilterCounts, Observation
from ofcs_ros.robots.base import WANDER_SECONDS
from ofcs_ros.robots.model import RobotModel, VelocityDriven
from ofcs_ros.steering import kalman
from ofcs_ros.steering.checks import Array, InputError, as_array, as_positive
from ofcs_ros.steering.kalman import Belief
from ofcs_ros.steering.problem import System, unchecked

#: The sensors' information is averaged over about this many steps.
_MEMORY = 20
_MOST_SOURCES = 64
#: A gap of this many timeouts between two ticks is a leap of the clock, not a busy machine.
_LEAP = 10
#: A jump of the localiser is followed at once after these seconds of silence. Otherwise it is when
#: the next reading is within these metres of it.
_SELDOM, _REPEATED = 0.3, 0.3
#: In m/s and rad/s, the most that the odometry of a parked robot reads.
_PARKED = 0.05


@dataclass
class Entry:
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
        self, model: FilterModel, law: Law, counts: FilterCounts, robot: VelocityDriven
    ) -> None:
        super().__init__(model, law, counts)
        self._robot, self._states = robot, model.system.states
        self._start = Belief(robot.halted(model.start.mean), model.start.error_covariance)
        self._zero = 0.0  # the time of step 0
        self._history: list[Entry] = []
        self._controls: dict[int, Array] = {}
        self._no_control = np.zeros(model.system.inputs)
        self._stamps: dict[str, float] = {}
        self._information, self._gathered = np.zeros((2, self._states, self._states))
        self._averaged, self._measured = 0, False
        self.localiser = Localiser(model.dt, self.timeout)
        self._lost: str | None = None
        self._doubted_place: Observation | None = None
        #: What a lasting place tells at each step. Odometry carries it from one to the next.
        self._carried_information: Array | None = None

    @property
    def silence(self) -> str:
        return self._lost or super().silence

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

    def pose_at(self, stamp: float, robot: RobotModel) -> Array:
        place = self._place_of(stamp)
        index = bisect.bisect_right(self._history, place, key=lambda entry: entry.place)
        return robot.pose(self._carried(self._history[index - 1], place).mean)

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
        self.localiser.restart()
        self._lost = self._carried_information = None

    def lose_place(self, cause: str) -> None:
        """Stop tracking until a place is read again."""
        if self.estimate is not None:
            self._lost, self.phase = cause, Phase.SILENT

    def places(self, reading: Observation) -> bool:
        """Tell whether `reading` says where the robot is."""
        return bool(self._robot.position(reading.C).any())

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
        if observation.latched and self.estimate is None and stamp < now:
            return replace(observation, stamp=now, value=value, C=C, covariance=noise)
        if abs(now - stamp) > self.timeout:
            side = "old" if stamp < now else "ahead"
            cause = f"is {abs(now - stamp):.3g} s {side}: is the sensor on the planner's clock?"
            raise InputError("measurement.stamp", cause)
        check_later(stamp, self._stamps.get(observation.source, 0.0))
        return replace(observation, stamp=min(stamp, now), value=value, C=C, covariance=noise)

    def observe(self, reading: Observation, now: float) -> None:
        """Use a reading that has passed `screen`. Raise `InputError` if it is an outlier."""
        places, relocks = self.places(reading), self._counts.relocks
        usable = self._without_guess(reading)
        if self.estimate is None:
            if not places:
                return
            self._break, self._zero, self._controls = Break.RESTART, now, {}
            self._law.restart()
            self._start_afresh(0, Entry(-self._robot.delay / self._dt, self._start), usable)
        else:
            try:
                self._insert(self._weighted(usable))
            except InputError as error:
                if not self._believes(error, reading, now):
                    raise
                self._jump(usable)
        if len(self._stamps) >= _MOST_SOURCES:
            self._stamps.clear()
        if self._break is not Break.RESTART or not reading.latched:  # its stamp is not its own
            self._stamps[reading.source] = reading.stamp
        information = usable.C.T @ np.linalg.solve(usable.covariance, usable.C)
        self._measured = True
        if not reading.lasting:
            self._gathered += information
        if places:
            self._carried_information = information if reading.lasting else None
            self.localiser.hear(reading, now, afresh=self._counts.relocks > relocks)
            self._lost, self._doubted_place = None, None
        if self._lost is None:
            self._hear(now)
        else:
            self.heard = now

    def _weighted(self, reading: Observation) -> Observation:
        """Return the reading with the noise that the filter is to assume."""
        if not reading.lasting:
            return reading
        # However often a localiser speaks, it tells no more than once a step.
        seconds = max(reading.stamp - self._stamps.get(reading.source, -math.inf), 1e-6)
        noise = self._place_noise(reading) * max(self._dt / seconds, 1.0)
        return replace(reading, covariance=noise)

    def _without_guess(self, reading: Observation) -> Observation:
        """Give a localiser's wide first guess the noise of the scenario's own sensor."""
        first = self.estimate is None or self.localiser.converging
        if not (first and reading.lasting and is_wide(reading.covariance)):
            return reading
        noise = np.square(self._system.D[-1]).sum(axis=1).max()
        return replace(reading, covariance=noise * np.eye(len(reading.C)))

    def _place_noise(self, reading: Observation) -> Array:
        """Return the covariance of the error of a lasting place."""
        return reading.covariance

    def _believes(self, error: InputError, reading: Observation, now: float) -> bool:
        """Tell whether an outlier means that the filter is what is wrong."""
        if not reading.lasting:
            return self._persists(error, reading.stamp, now)
        # A localiser that speaks seldom may not repeat itself. Any other must.
        before, self._doubted_place = self._doubted_place, reading
        if now - self.localiser.heard > _SELDOM:
            return True
        return before is not None and math.dist(before.value[:2], reading.value[:2]) < _REPEATED

    def _advance(self, now: float) -> None:
        assert self.estimate is not None
        before = self.estimate.step
        if now - self.time_of(before) > _LEAP * self.timeout:
            self.forget()
            return
        if (step := math.floor((now - self._zero) / self._dt + 1e-9)) <= before:
            return
        self._averaged = min(self._averaged + 1, _MEMORY)
        gathered, predicted = self._gathered / (step - before), not self._measured
        if self._carried_information is not None and not predicted:
            gathered = gathered + self._carried_information
        self._information += (gathered - self._information) / self._averaged
        self._gathered, self._measured = np.zeros_like(gathered), False
        self._counts.lost += predicted
        self._settling = max(self._settling - (not predicted), 0)
        self._drop_before(step - (self.timeout + self._robot.delay) / self._dt - 1)
        belief = self._carried(self._history[-1], step)
        seconds = (step - before) * self._dt
        # By the measured motion: a held base gives a localiser no cause to speak.
        self.localiser.move(seconds * self._robot.pose_rate(self._history[-1].belief.mean), seconds)
        odometry_goes_on = self.heard > max(self.localiser.heard + self._dt, now - _SELDOM)
        if self.phase is not Phase.SILENT and odometry_goes_on:
            self._lost = self.localiser.failure(now)
            self.phase = Phase.SILENT if self._lost else self.phase
        self.estimate = Estimate(step, belief.mean, belief.covariance, predicted)

    def _place_of(self, stamp: float) -> float:
        return max((stamp - self._robot.delay - self._zero) / self._dt, self._history[0].place)

    def _insert(self, reading: Observation) -> None:
        history, place = self._history, self._place_of(reading.stamp)
        index = bisect.bisect_right(history, place, key=lambda entry: entry.place)
        prior = self._before(reading, history[index - 1], place)
        belief = self._update(
            prior, reading.C, reading.covariance, reading.value, self._gate_for(reading)
        )
        history.insert(index, Entry(place, belief, reading))
        self._replay(index)

    def _jump(self, reading: Observation) -> None:
        """Start afresh from `reading`. A localiser's is late, and odometry has gone on since."""
        assert self.estimate is not None
        history, place, step = self._history, self._place_of(reading.stamp), self.estimate.step
        place = place if reading.lasting else max(place, history[-1].place)
        index = bisect.bisect_right(history, place, key=lambda entry: entry.place)
        self._start_afresh(step, Entry(place, self._carried(history[index - 1], place)), reading)
        if later := [e for e in history[index:] if e.reading and not self.places(e.reading)]:
            self._history += later
            self._replay(0)
            belief = self._carried(later[-1], step)
            self.estimate = Estimate(step, belief.mean, belief.covariance)

    def _replay(self, index: int) -> None:
        """Use the readings after the entry `index` again."""
        for before, entry in itertools.pairwise(self._history[index:]):
            again = entry.reading
            assert again is not None
            prior = self._before(again, before, entry.place)
            entry.belief = kalman.update(prior, again.C, again.covariance, again.value)[0]

    def _before(self, reading: Observation, entry: Entry, place: float) -> Belief:
        """Return the belief that `reading`, at `place`, is to correct."""
        belief, shifts = self._carried(entry, place), self._robot.shifts
        if reading.lasting:
            earlier = (
                each.place
                for each in reversed(self._history)
                if each.place < place and each.reading and each.reading.lasting
            )
            share = min((place - next(earlier, -math.inf)) * self._dt / WANDER_SECONDS, 1.0)
            wander = share * shifts.T @ self._place_noise(reading) @ shifts
            return Belief(belief.mean, belief.covariance + wander)
        if self.places(reading):
            return belief
        covariance = belief.covariance + self._unforeseen(belief, (place - entry.place) * self._dt)
        control = self._controls.get(math.floor(place), self._no_control)
        if np.abs(reading.value).max() < _PARKED and np.abs(control).max() < 1e-9:
            # A parked robot gets no less certain of its place, however long no pose comes.
            pose = shifts.T @ shifts
            rest = np.eye(self._states) - pose
            covariance = pose @ entry.belief.covariance @ pose + rest @ covariance @ rest
        return Belief(belief.mean, covariance)

    def _unforeseen(self, belief: Belief, seconds: float) -> Array | float:
        """Return the covariance that lets a reading of the velocity overrule the commands."""
        return 0.0

    def _gate_for(self, reading: Observation) -> float:
        return self._gate

    def _start_afresh(self, step: int, prior: Entry, reading: Observation) -> None:
        A = self._system.A[0]
        belief = self._relock(prior.belief, A, reading.C, reading.covariance, reading.value)
        self._history = [Entry(prior.place, belief)]
        self.estimate = Estimate(step, belief.mean, belief.covariance)

    def _drop_before(self, place: float) -> None:
        """No reading older than the timeout is taken, so the history need not reach past that."""
        if old := bisect.bisect_left(self._history, place, key=lambda entry: entry.place):
            self._history[:old] = [Entry(place, self._carried(self._history[old - 1], place))]
            self._controls = {k: u for k, u in self._controls.items() if k + 1 > place}

    def _carried(self, entry: Entry, place: float) -> Belief:
        """Return the entry's belief, predicted to the later `place`."""
        belief, here = entry.belief, entry.place
        while place - here > 1e-9:
            step = math.floor(here)
            share = min(place, step + 1) - here
            system, control = (
                self._system.shifted(self._law.index(step)),
                self._controls.get(step, self._no_control),
            )
            belief = self._robot.predict(belief, system, control, share)
            here = min(place, step + 1)
        return belief
