"""Carries the committed motion out: it joins the filter, the reports, the decision and the base.

It knows nothing of goals that are waiting or of who solves what. That is `Mission`'s part.
"""

from __future__ import annotations

import numpy as np

from ofcs_ros.estimation.clocked import ClockedEstimator
from ofcs_ros.estimation.estimator import Break, Phase
from ofcs_ros.estimation.readings import Estimate, Measurement, Observation
from ofcs_ros.estimation.stepped import SteppedEstimator
from ofcs_ros.mission import handover
from ofcs_ros.mission.arrival import Ending, after_plan, off_plan, where_held
from ofcs_ros.mission.commitment import Commitment
from ofcs_ros.mission.dead_time import DeadTime
from ofcs_ros.mission.events import Counts, MissionSettings
from ofcs_ros.mission.faults import Fault, FaultWatch
from ofcs_ros.mission.jobs import Job
from ofcs_ros.mission.ledger import Ledger
from ofcs_ros.mission.lookout import Lookout
from ofcs_ros.mission.motion import ActivePlan, Motion, no_motion
from ofcs_ros.mission.reports import WorldTracker
from ofcs_ros.mission.schedule import Schedule
from ofcs_ros.mission.sensing import equipment, under_localiser
from ofcs_ros.mission.situation import Assessment, Situation
from ofcs_ros.mission.timeline import Timeline
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.double_integrator import DoubleIntegrator
from ofcs_ros.robots.model import RobotModel
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.steering.problem import Goal, unchecked
from ofcs_ros.world.scan import Scan


class Executive:
    def __init__(
        self, scenario: Scenario, settings: MissionSettings, counts: Counts, prior: Array | None
    ) -> None:
        # Tracked obstacles are kept apart, so whatever moves in the world keeps its velocity.
        self._scenario, self._counts = unchecked(scenario, tracker=None), counts
        self.timeline, self.reports = (
            Timeline(scenario.system),
            WorldTracker(
                scenario.told_world(), scenario.dt, scenario.lidar is not None, scenario.tracker
            ),
        )
        self.estimator, self.drive = equipment(scenario, settings, self.timeline, counts, prior)
        self.lookout = (
            Lookout(scenario.lidar, self.robot, self.estimator) if scenario.lidar else None
        )
        self.commitment = Commitment(Ledger(scenario.risk), self._blank())
        self._dead_time = DeadTime(scenario.robot_model)
        self._published = self.commitment.motion.schedule
        self._situation: tuple[object, Situation] | None = None
        self._decided: object = None
        self._faults = FaultWatch(self.estimator, self.drive, self.lookout, self.reports.tracks)
        #: Whether a robot with nowhere to go may step aside.
        self.makes_way = False
        #: The plan whose first steps a held base is asked to creep along.
        self._way: ActivePlan | None = None

    @property
    def schedule(self) -> Schedule | None:
        absent = self.estimator.phase in (Phase.ABSENT, Phase.WAITING)
        return None if absent else self.timeline.schedule

    @property
    def robot(self) -> RobotModel:
        """The robot as plans have it now: turned, or with its localiser's error."""
        return self._scenario.robot_model

    @property
    def trouble(self) -> str | None:
        return self.drive.trouble if self.drive else None

    @property
    def silence(self) -> str | None:
        """Why the lidar or the tracker keeps the robot from moving, if one does."""
        return (self.lookout.silence if self.lookout else None) or self._faults.untracked

    @property
    def must_brake(self) -> bool:
        """Whether the robot is faster than a plan may start, or rolls with no command."""
        estimate, drive = self.estimator.estimate, self.drive
        if estimate is None or self.commitment.plan or self.estimator.phase is Phase.SETTLING:
            return False
        if drive and not drive.commanding:
            return not drive.parked(estimate)
        robot = self._scenario.robot_model
        limits = [] if robot.saturates else robot.state_limits()
        return any(limit.normal @ estimate.mean > limit.offset for limit in limits)

    @property
    def can_plan(self) -> bool:
        ready = self.estimator.phase in (Phase.WAITING, Phase.TRACKING)
        ready &= self.silence is None and (self.lookout is None or self.lookout.sees)
        return ready and not self.must_brake and self._way is None

    # Readings and time

    def measure(self, measurement: Measurement, now: float) -> None:
        if not isinstance(self.estimator, SteppedEstimator):
            raise RuntimeError("with MissionSettings(own_clock=True), use observe")
        try:
            self.estimator.measure(measurement, now)
        except InputError:
            self._counts.rejected += 1
            raise

    def observe(self, observation: Observation, now: float) -> None:
        if not isinstance(self.estimator, ClockedEstimator) or self.drive is None:
            raise RuntimeError("observe needs MissionSettings(own_clock=True)")
        try:
            reading = self.estimator.screen(observation, now)
            self.drive.watch(reading)
            self.estimator.observe(reading, now)
        except InputError:
            self._counts.rejected += 1
            raise

    def scan(self, scan: Scan, now: float) -> None:
        if self.lookout is None:
            raise InputError("scan", "needs a `lidar` section in the scenario")
        estimate = self.estimator.estimate
        resting = estimate is not None and estimate.step >= self.commitment.motion.end_step - 1
        resting &= not self.commitment.ledger.is_open
        self.lookout.take(
            scan, now, self.robot, resting, self.reports.tracks.predictions(scan.stamp)
        )
        self.reports.see(self.lookout.sight)

    def turn(self, heading: float, stamp: float) -> None:
        """Take the heading of a base that a `model` stands for. Its limits turn with it.

        They stay as they are while it moves, since its motion was certified against them.
        """
        robot, drive = self._scenario.robot_model, self.drive
        if self.lookout:
            self.lookout.headings.note(stamp, heading)
        if (
            drive
            and isinstance(robot, DoubleIntegrator)
            and not (drive.commanding or self.commitment.plan)
        ):
            drive.robot = robot.turned(heading)
            self._scenario = unchecked(self._scenario, robot_model=drive.robot)

    def advance(self, now: float) -> None:
        """Move on to the step that is due, and fix a base's command for it."""
        estimator, before = self.estimator, self.estimator.estimate
        estimator.advance(now)
        estimate = estimator.estimate
        if (
            self.drive
            and isinstance(estimator, ClockedEstimator)
            and estimate
            and estimate is not before
        ):
            motion = self.commitment.motion if estimator.phase is Phase.TRACKING else None
            control = self.drive.begin(estimate, estimator.time_of(estimate.step), motion)
            estimator.apply(estimate.step, control)

    def step_is_due(self, now: float) -> bool:
        """Tell whether the next step, and its decision, is about to come anyway."""
        estimate, dt = self.estimator.estimate, self._scenario.dt
        return (
            estimate is not None and abs(now - self.estimator.time_of(estimate.step + 1)) < dt / 20
        )

    def shift_clock(self, seconds: float) -> None:
        self.reports.shift_clock(seconds)
        self.estimator.forget()
        if self.lookout:
            self.lookout.shift_clock(seconds)

    def situation(self, now: float) -> Situation:
        """Return what is known now: the same object until the estimate or the world changes."""
        estimator, estimate = self.estimator, self._estimate
        waiting = estimator.phase is Phase.WAITING
        time = now if waiting else estimator.time_of(estimate.step)
        self.reports.synchronise(estimate.step, time, exactly=waiting)
        if (
            self._situation is None
            or self._situation[1].start.error_covariance is not estimate.covariance
        ):
            self._count_on_localiser()
        key = estimate, self.reports.version, self.reports.tracks.count, waiting
        if self._situation is None or self._situation[0] != key:
            situation = self._new_situation(estimator.control(estimate))
            if waiting:
                # The first plan is for every first estimate that the scenario allows.
                situation = situation.before_measurement(self._scenario.start)
            self._situation = key, situation
        return self._situation[1]

    # The motion

    def take_fault(self, now: float) -> Fault | None:
        """Return what has gone wrong since the last call, after reacting to it."""
        if (fault := self._faults.take(now)) is None:
            return None
        phase, broke = self.estimator.phase, fault.broke
        self.commitment.ledger.close()
        self._dead_time.forget(path_too=fault.broke is not None)
        self.commitment.plan = self._way = self._situation = None
        if self.drive and (phase is Phase.ABSENT or broke is Break.RESTART):
            self.drive.reset()
            self.reports.detach()
        if fault.broke is not None:
            self.commitment.start_afresh(self._blank())
            if self.lookout:
                self.lookout.forget()
                self.reports.see(None)
        if phase is not Phase.ABSENT:
            self._brake(now, at_once=broke is not None)
        return fault

    def decide(self, now: float, takeover: int = 0) -> None:
        """Make the decision that is due, and publish its motion."""
        phase, commitment = self.estimator.phase, self.commitment
        if phase in (Phase.ABSENT, Phase.WAITING):
            return
        situation = self.situation(now)
        self._dead_time.charge(commitment.ledger, situation)
        sound = phase is Phase.TRACKING and not (self.trouble or self.silence)
        commitment.avoidance.makes_way = self.makes_way and sound
        if self._decided == (situation, commitment.motion, commitment.plan, takeover):
            return
        if phase is Phase.SETTLING:
            # Each reading tells more of the velocity, so the stop is made anew each time.
            self._brake(now, at_once=True)
        elif self._way is not None:
            self._creep(situation, self._way)
        else:
            commitment.decide(situation, self.estimator.nominal, takeover)
        self._publish(situation.next_step)
        self._decided = situation, commitment.motion, commitment.plan, takeover

    def prepare_takeover(self, now: float, lead: int, target: Array) -> tuple[bool, int]:
        """Commit to the `lead` steps until a new plan towards the position `target` can start.

        Return whether the robot is at rest already, and the step at which that plan starts.
        """
        situation, commitment = self.situation(now), self.commitment
        if self.estimator.phase is Phase.WAITING:
            return True, 0
        at_rest, step = situation.step >= commitment.motion.rest_step, situation.step + lead
        handover.prepare(
            commitment, situation, step, target, self.estimator.nominal, not self.trouble
        )
        self._publish(situation.next_step)
        if commitment.among_people(situation):
            self._decided = situation, commitment.motion, commitment.plan, step
        return at_rest, step

    def offer(self, job: Job, plan: ActivePlan, now: float) -> bool:
        """Let a finished plan into the decision. Return whether it is the active one now."""
        situation, commitment = self.situation(now), self.commitment
        if self.drive and self.drive.held:
            self._way, self._decided = plan, None
            return False
        taken = handover.offer(commitment, situation, job, plan, self.estimator.nominal)
        self._publish(situation.next_step)
        if commitment.among_people(situation):
            self._decided = situation, commitment.motion, commitment.plan, 0
        self.estimator.release(now)
        return taken

    def still_leads_to(self, job: Job) -> bool:
        return handover.leads_to(self.commitment, self._estimate.step, job)

    def halt(self, now: float) -> None:
        """Give the active plan up, and stop."""
        self.commitment.plan = self._way = None
        if self.commitment.avoidance.guide or not self.makes_way:
            self.commitment.avoidance.rest()
        self.estimator.release(now)
        self.decide(now)

    def new_mission(self) -> None:
        self.commitment.ledger.clear()
        self.commitment.avoidance.restart()
        self._dead_time.forget()
        self._way = None
        if self.drive and not self.drive.held:
            self.drive.excuse()

    def end_mission(self, now: float) -> None:
        self.halt(now)
        self.commitment.ledger.close()
        if self.drive and self.drive.held:
            self.drive.excuse()
            self._faults.held = False
            if self.estimator.estimate is not None:
                self._brake(now)

    # Progress

    def stalled(self, patience: float = 1.0) -> bool:
        """Tell whether people keep the robot from gaining ground. `patience` scales the wait."""
        estimate = self.estimator.estimate
        return estimate is not None and self.commitment.avoidance.stalled(
            estimate.step, self._scenario.dt / patience
        )

    def lost_plan(self, now: float) -> bool:
        """Tell whether the active plan has been left, or is too risky to be repaired."""
        commitment = self.commitment
        if commitment.plan is None or commitment.complete:
            return commitment.plan is None and not commitment.weaving
        assessment = self.situation(now).assess(commitment.plan.motion)
        return assessment.doomed or bool(assessment.risks[0] > commitment.alarm)

    def ending(self, goal: Goal, on_plan: bool) -> Ending:
        estimate, scenario = self.estimator.estimate, self._scenario
        if estimate is None or self.estimator.phase is not Phase.TRACKING:
            return Ending.NOT_YET
        if self.drive and self.drive.held:
            return where_held(scenario, goal, estimate)
        plan, parks = self.commitment.plan, self.drive or scenario.base
        if on_plan and self.commitment.weaving:
            return off_plan(scenario, goal, estimate, self._parked(estimate) if parks else None)
        if plan is None or not on_plan or plan.beyond is not None or estimate.step < plan.goal_step:
            return Ending.NOT_YET
        return after_plan(scenario, goal, estimate, plan, self._parked(estimate) if parks else None)

    def remaining(self, at_rest_too: bool = False) -> Assessment | None:
        """Return the certificate of the committed motion, unless the robot is at rest."""
        if self.schedule is None or self._situation is None:
            return None
        situation, motion = self._situation[1], self.commitment.motion
        end = motion.end_step if at_rest_too else motion.rest_step
        return situation.assess(motion) if situation.step < end else None

    @property
    def _estimate(self) -> Estimate:
        assert self.estimator.estimate is not None
        return self.estimator.estimate

    def _count_on_localiser(self) -> None:
        robot, estimator = self._scenario.robot_model, self.estimator
        if isinstance(robot, WheeledBase) and isinstance(estimator, ClockedEstimator):
            robot, news = under_localiser(robot, estimator.localiser)
            self._scenario = unchecked(self._scenario, robot_model=robot)
            self.reports.version += news

    def _blank(self) -> Motion:
        return no_motion(self.timeline.schedule, self._scenario)

    def _parked(self, estimate: Estimate) -> bool:
        if self.drive:
            return self.drive.parked(estimate)
        return self._scenario.robot_model.stands(estimate.mean)

    def _new_situation(self, control: Array | None) -> Situation:
        scenario, estimate, robot = self._scenario, self._estimate, self._scenario.robot_model
        step, parked = estimate.step, self._parked(estimate)
        start = unchecked(
            scenario.start,
            mean=robot.halted(estimate.mean) if parked else estimate.mean,
            estimate_covariance=np.zeros_like(estimate.covariance),
            error_covariance=estimate.covariance,
        )
        return Situation(
            scenario, step, start, True, control, self.estimator.sensed(scenario.system),
            self.reports.at_step(step), self.reports.version,
            self.commitment.motion.rows.corridor.between(step - 1, step), parked,
            self.reports.people_at(step),
        )  # fmt: skip

    def _brake(self, now: float, at_once: bool = False) -> None:
        """Brake from the next step, or `at_once` if this step's estimate has not gone out."""
        situation = self.situation(now)
        if at_once and self.drive is None:
            situation, self._situation = self._new_situation(None), None
        self.commitment.brake(situation)
        self._publish(situation.next_step)

    def _creep(self, situation: Situation, way: ActivePlan) -> None:
        """Ask a held base to creep along `way`: only by moving can it show that it is free."""
        assert self.drive is not None
        assert way.warm.plan is not None
        creep = self.drive.creep(situation.start.mean, way.warm.plan.mean)
        if not self.commitment.probe(situation, creep, way):
            self._way = None

    def _publish(self, step: int) -> None:
        schedule, oldest = self.commitment.motion.schedule, self.estimator.oldest_step
        if schedule is not self._published:
            self._published = schedule
            self.timeline.switch(oldest, step, schedule)
        self.timeline.renew(oldest, self._estimate.step)
