"""The newest belief and the newest world, and the one function that certifies a motion in them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ofcs_ros.mission.motion import Motion, Rows
from ofcs_ros.mission.schedule import Schedule, scheduled
from ofcs_ros.planning.safety.corridor import NO_FACES, Corridor, face_rows
from ofcs_ros.planning.safety.linearised import absolute, feedback_only, in_deviations
from ofcs_ros.planning.safety.people import fit_to_tracks
from ofcs_ros.planning.safety.refit import fit_corridor, fit_to_moving, refit_corridor
from ofcs_ros.planning.safety.rows import limit_rows
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.model import Stop
from ofcs_ros.steering.certificate import evaluate, tails
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.plan import Plan, Policy
from ofcs_ros.steering.problem import HalfSpaces, Problem, Start, System, at, unchecked
from ofcs_ros.world.obstacles import World
from ofcs_ros.world.predictions import Predictions

#: A sum of tails is held below this, so that the ledger stays finite.
_MOST_RISK = 1e6


@dataclass(frozen=True, eq=False)
class Assessment:
    """A motion's moments and tails from the situation's step on."""

    plan: Plan
    #: The sums of the tails of its state rows and of its input rows.
    risks: Array
    #: Its mean breaks a state row, so no allowance is enough.
    doomed: bool
    #: The part of its state risk that is from tracked obstacles after the next decision.
    revocable: float = 0.0


@dataclass(frozen=True, eq=False)
class Situation:
    """What is known at `step`. It never changes, so a solve can be priced in it later."""

    scenario: Scenario
    step: int
    #: The belief after this step's measurement; unless `measured`, the one before it.
    start: Start
    measured: bool
    #: This step's input, if that is fixed already.
    control: Array | None
    #: The model, with the sensor that plans can count on.
    system: System
    world: World
    world_version: int
    #: The faces of the step that has just ended. Its last point is the present state.
    past: Corridor = NO_FACES
    #: The robot is a base that stands with no command.
    parked: bool = False
    #: The tracked obstacles, which `world` leaves out. Time 0 is this step.
    people: Predictions | None = None
    _assessed: dict[Motion, Assessment] = field(default_factory=dict, init=False, repr=False)
    _exposed: dict[Motion, Motion] = field(default_factory=dict, init=False, repr=False)

    @property
    def next_step(self) -> int:
        """The first step whose input can still be chosen."""
        return self.step + (self.control is not None)

    def before_measurement(self, start: Start) -> Situation:
        """Return this situation with the belief `start`, and no input fixed."""
        return replace(self, start=start, measured=False, control=None, parked=False)

    def assess(self, motion: Motion) -> Assessment:
        """Return the certificate of `motion`: the tails of its rows, given all that is known."""
        if motion not in self._assessed:
            state, inputs = (
                rows.shifted(self.step) for rows in (motion.rows.state, motion.rows.inputs)
            )
            plan = self._propagate(motion.schedule, motion.end_step, state, inputs)[0]
            risks = np.fmin([plan.state_risk, plan.input_risk], _MOST_RISK)
            doomed = not plan.state_tails.max(initial=0.0) < 0.5
            self._assessed[motion] = Assessment(plan, risks, doomed)
        return self._assessed[motion]

    def forecast(self, schedule: Schedule, step: int) -> Start:
        """Return the belief before the measurement at `step`, under `schedule` until then."""
        if step == self.step:
            return self.start
        (plan, system), k = self._propagate(schedule, step), step - self.step - 1
        A, B, G = at(system.A, k), at(system.B, k), at(system.G, k)
        closed = A + B @ plan.gain[-1]
        spread = closed @ plan.estimate_covariance[-2] @ closed.T
        error = A @ plan.error_covariance[-2] @ A.T + G @ G.T
        return unchecked(
            self.start,
            mean=plan.mean[-1],
            estimate_covariance=(spread + spread.T) / 2,
            error_covariance=(error + error.T) / 2,
        )

    def path(self, schedule: Schedule, end: int) -> Array:
        """Return the mean states from this step up to `end`."""
        return self._propagate(schedule, end)[0].mean

    def world_at(self, step: int) -> World:
        return self.world.advanced((step - self.step) * self.scenario.dt)

    # Making motions. Each that is returned has rows for this situation's world.

    def current(self, motion: Motion, until: int = 0) -> Motion:
        """Return `motion` itself if its rows are for this world and reach `until`, or else anew."""
        end = max(motion.end_step, until, self.step + 1)
        fresh = motion.rows.world_version == self.world_version and not motion.rows.among_people
        if end == motion.end_step and fresh:
            return motion
        if end > motion.end_step:
            resting = self.parked and motion.rest_step <= self.next_step
            start = end if resting else motion.start_step
            return self.covered(
                replace(motion, start_step=start, end_step=end, limited_step=end), motion.end_step
            )
        return self.covered(motion, end)

    def renewed(self, motion: Motion, until: int = 0) -> Motion:
        """Like `current`, for a motion that is not committed: its rows are always made anew."""
        current = self.current(motion, until)
        return self.covered(motion, motion.end_step) if current is motion else current

    def stops(self, motion: Motion, step: int, until: int = 0) -> Iterator[Motion]:
        """Yield motions that follow `motion` until `step` and then stop, the gentlest first.

        They are certified up to the step `until` at least.
        """
        schedule, model = motion.schedule, self.scenario.robot_model
        belief = self.forecast(schedule, step)
        path = (
            schedule.policy(step, motion.rest_step) if self.step < step < motion.rest_step else None
        )
        system = self.system.shifted(schedule.index(step))
        for stop in model.stops(system, belief.mean, path):
            yield self.followed_by(motion, step, stop, step, until, belief)

    def followed_by(
        self,
        motion: Motion,
        step: int,
        stop: Stop,
        kept_until: int,
        until: int = 0,
        belief: Start | None = None,
    ) -> Motion:
        """Return `motion` with `stop` from `step` on, and rows up to `until` at least."""
        stopping = self.then_stop(
            motion, step, stop, belief or self.forecast(motion.schedule, step)
        )
        end = max(stopping.end_step, until)
        stands = (
            self.parked
            and not stop.steps
            and (step <= self.next_step or motion.rest_step <= self.next_step)
        )
        start = end if stands else min(motion.start_step, step)
        stopping = replace(stopping, start_step=start, end_step=end, limited_step=end)
        return self.covered(stopping, min(kept_until, motion.end_step))

    def exposed(self, motion: Motion) -> Motion:
        """Return a motion that `covered` made, with rows for the tracked obstacles too."""
        if self.people is None:
            return motion
        if motion in self._exposed:
            return self._exposed[motion]
        assessment = self.assess(motion)
        # From rest on, each step is priced as it comes.
        coasting = math.ceil(self.scenario.robot_model.coasting / self.scenario.dt - 1e-9)
        steps = slice(max(motion.rest_step + coasting, self.next_step + 1) - self.step + 1)
        mean, covariance = assessment.plan.mean[steps], assessment.plan.state_covariance[steps]
        rows = face_rows(
            self.scenario, fit_to_tracks(self.scenario, self.people, mean, covariance), mean
        )
        added = tails(rows, mean, covariance)
        state = HalfSpaces.join([motion.rows.state, unchecked(rows, step=rows.step + self.step)])
        exposed = replace(motion, rows=replace(motion.rows, state=state, among_people=True))
        risks = np.fmin(assessment.risks + np.array([added.sum(), 0.0]), _MOST_RISK)
        doomed = assessment.doomed or not added.max(initial=0.0) < 0.5
        self._assessed[exposed] = Assessment(
            assessment.plan, risks, doomed, float(added[rows.step > 1].sum())
        )
        self._exposed[motion] = exposed
        return exposed

    def then_stop(self, motion: Motion, step: int, stop: Stop, belief: Start) -> Motion:
        """Return `motion` with `stop` from `step` on. Its rows are still to be `covered`."""
        covariance = belief.estimate_covariance + belief.error_covariance
        law = scheduled(stop.law, covariance, step, step - motion.schedule.index(step))
        robot = self.scenario.robot_model
        rolls = stop.steps or (robot.saturates and not robot.stands(belief.mean))
        settling = math.ceil(robot.settling / robot.dt - 1e-9) if rolls else 0
        return replace(
            motion,
            schedule=motion.schedule.then(self.step, law),
            brake_step=step,
            rest_step=step + stop.steps,
            end_step=max(step + stop.steps + settling, self.step + 1),
        )

    def covered(self, motion: Motion, kept_until: int) -> Motion:
        """Return `motion` with new rows. Its corridor is good for the steps before `kept_until`."""
        scenario, old, end = self.scenario, motion.rows, motion.end_step
        first = min(max(self.step, motion.start_step), end)
        # A late measurement takes predicted steps back, and the old faces may not reach there.
        seam = min(max(kept_until, first), end) if old.first_step <= first else first
        kept, fresh = old.corridor.between(first, seam), NO_FACES
        stale = old.world_version != self.world_version
        robot, mean, waiting = scenario.robot_model, None, NO_FACES
        if self.world.empty:
            kept = NO_FACES
        elif stale or seam < end or robot.has_heading or self.step < first:
            plan = self._propagate(motion.schedule, end)[0]
            mean, covariance = plan.mean, plan.state_covariance
            head, tail = (
                slice(first - self.step, seam - self.step + 1),
                slice(seam - self.step, None),
            )
            if self.step < first:
                parked = slice(first - self.step + 1)
                waiting = fit_to_moving(scenario, self.world, mean[parked], covariance[parked])
            if stale and first < seam:
                known = old.world.advanced((first - old.first_step) * scenario.dt)
                kept = refit_corridor(
                    scenario,
                    self.world_at(first),
                    mean[head],
                    covariance[head],
                    kept.later(-first),
                    known,
                ).later(first)
            fresh = fit_corridor(scenario, self.world_at(seam), mean[tail], covariance[tail]).later(
                seam
            )
        corridor = Corridor.join(self.past, waiting.later(self.step), kept, fresh)
        limited = (
            min(motion.limited_step, end) if first < end and not robot.saturates else first - 1
        )
        state, inputs = limit_rows(scenario, first, limited, motion.schedule.origin)
        if len(corridor.step) and (mean is not None or not robot.has_heading):
            state = HalfSpaces.join([state, face_rows(scenario, corridor, mean, self.step)])
        rows = Rows(first, self.world_at(first), self.world_version, corridor, state, inputs)
        return replace(motion, rows=rows)

    def _propagate(
        self,
        schedule: Schedule,
        end: int,
        state: HalfSpaces | None = None,
        inputs: HalfSpaces | None = None,
    ) -> tuple[Plan, System]:
        """Return the moments and tails from this step on, and the model that they are for."""
        scenario, start, end = self.scenario, self.start, max(end, self.step + 1)
        horizon, system = end - self.step, self._system_along(schedule, end)
        policy = schedule.policy(self.step, end)
        if self.control is not None:
            policy = Policy(policy.mean, policy.feedforward.copy(), policy.gain.copy())
            policy.feedforward[0], policy.gain[0] = self.control, 0.0
        problem = unchecked(
            _BLANK,
            horizon=horizon,
            system=system,
            cost=scenario.cost,
            start=start,
            state_constraints=_NO_ROWS if state is None else state,
            input_constraints=_NO_ROWS if inputs is None else inputs,
        )
        if (about := scenario.robot_model.linearise(system, start.mean, policy)) is not None:
            problem, policy = in_deviations(problem, about), feedback_only(policy.gain)
        filtered = _filtered(problem.system, start, horizon) if self.measured else None
        plan = evaluate(problem, policy, filtered)
        return plan if about is None else absolute(plan, about), problem.system

    def _system_along(self, schedule: Schedule, end: int) -> System:
        if not self.step < schedule.origin <= end:
            return self.system.shifted(schedule.index(self.step))
        # The stacks start again on the way.
        indices = np.array([schedule.index(step) for step in range(self.step, end + 1)])
        stacks = vars(self.system).items()
        return unchecked(self.system, **{k: v[np.minimum(indices, len(v) - 1)] for k, v in stacks})


_BLANK, _NO_ROWS = object.__new__(Problem), HalfSpaces.empty(1)


def _filtered(system: System, start: Start, horizon: int) -> tuple[Array, Array]:
    """Return `filter_covariances` from a belief that has this step's measurement in it."""
    A, G, now = system.A[0], system.G[0], start.error_covariance
    ahead = unchecked(start, error_covariance=A @ now @ A.T + G @ G.T)
    error, injected = filter_covariances(system.shifted(1), ahead, horizon - 1)
    return np.concatenate((now[None], error)), np.concatenate((0 * now[None], injected))
