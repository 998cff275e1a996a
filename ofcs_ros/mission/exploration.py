"""When a mission in a partly known world plans further, and what it remembers in between."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np

from ofcs_ros.mission.commitment import Commitment
from ofcs_ros.mission.jobs import Answer
from ofcs_ros.mission.lookout import Lookout
from ofcs_ros.mission.situation import Situation
from ofcs_ros.planning import causes
from ofcs_ros.planning.outcome import Cause
from ofcs_ros.planning.partial.planner import Advance, Course
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Result

#: A plan is braking for its end once it stays under this share of its highest speed.
_CRUISING = 0.9
#: The next plan is to take over these seconds before that.
_EARLY = 0.3
#: Seconds from one plan to the next: the least, and the most while the goal is not in sight.
_SOONEST, _LATEST = 0.2, 0.7
#: A robot turns on the spot where its corners swing this many times as fast as it drives. The last
#: radians of that are left to the next plan.
_ON_THE_SPOT, _SLIGHT_TURN = 1.5, 0.7
#: Attempts from rest that are quick, since each scan shows a gap a little differently. Then
#: one in this many is thorough.
_QUICK_ATTEMPTS, _THOROUGH_EVERY = 3, 6
#: A robot that stays within these metres for these seconds is blocked, whatever plans it makes.
_NOWHERE, _LINGERING = 0.6, 12.0
#: Nor is it progress to come where it has left this many marks, up to two in each pass. It keeps
#: this many.
_VISITS, _PLACES = 6, 200
#: Seconds for which a robot is blocked before it doubts what it remembers. Each time they double.
_PATIENCE = 3.0


class Exploration:
    def __init__(self) -> None:
        self._closed: tuple[Array, ...] = ()
        self._reopened = False
        #: Where it has been since the last waypoint, and the step at which it last got anywhere.
        self._places: deque[Array] = deque(maxlen=_PLACES)
        self._progress = 0
        self._attempts = 0  # from rest, since the last plan
        self._asked = -math.inf  # the step of the last job
        self._blocked_since, self._patience = math.inf, _PATIENCE

    def due(self, commitment: Commitment, now: Situation, lead: int) -> bool:
        """Tell whether a robot under way needs a new plan, which takes `lead` steps to make."""
        plan, dt = commitment.plan, now.scenario.dt
        if plan is None or now.step <= self._asked:
            return False
        robot, step = now.scenario.robot_model, now.step + lead
        mean = plan.motion.schedule.policy(now.step, max(plan.goal_step, now.step + 1)).mean
        speeds = np.linalg.norm(robot.velocity(mean), axis=1)
        # A turn on the spot is seen through. Each new plan might choose another way to make it.
        swings = np.abs(np.diff(robot.pose(mean)[:, 2])) * robot.outline.reach
        turning = swings[lead:][swings[lead:] > _ON_THE_SPOT * dt * speeds[lead + 1 :]].sum()
        if plan.beyond is not None and turning > _SLIGHT_TURN * robot.outline.reach:
            return False
        if now.world.sight is not None and not commitment.complete:
            return True
        seconds = (now.step - self._asked) * dt
        if plan.beyond is None or seconds < _SOONEST - 1e-9:
            return False
        if step >= plan.goal_step or (now.world.sight and seconds > _LATEST):
            return True
        braking = now.step + np.flatnonzero(speeds >= _CRUISING * speeds.max())[-1]
        return bool(step + _EARLY / dt >= braking or not speeds.any())

    def course(self, commitment: Commitment, now: Situation, step: int) -> Course:
        """Return what the plan that is now asked for, from `step` on, should know."""
        self._asked, motion = now.step, commitment.intended
        if not now.world.partly_known:
            return Course()
        motion = commitment.plan.motion if commitment.plan else motion
        if step >= motion.rest_step:
            self._attempts += 1
            thorough = (
                self._attempts % _THOROUGH_EVERY == _QUICK_ATTEMPTS + 1 or not now.world.sight
            )
            return Course(closed=self._closed, thorough=thorough)
        robot = now.scenario.robot_model
        start = now.forecast(commitment.intended.schedule, step).mean
        ahead = motion.schedule.policy(step, motion.rest_step).mean
        path = route = robot.position(ahead - ahead[0] + start)
        if commitment.plan and commitment.plan.beyond is not None:
            route = np.vstack((path, commitment.plan.beyond[1:]))
        return Course(path, route, self._closed)

    @property
    def still_trying(self) -> bool:
        """Whether the last attempt was a quick one, whose failure says little."""
        return self._attempts <= _QUICK_ATTEMPTS

    def judged(self, answer: Answer, now: Situation) -> Answer:
        """Learn from a plan's answer. Refuse one that goes nowhere, after too many of those."""
        planned, plan, robot = answer.planned, answer.result.plan, now.scenario.robot_model
        if isinstance(planned, Advance):
            self._closed, position = planned.closed, robot.position(now.start.mean)
            if not self._places or math.dist(position, self._places[-1]) > _NOWHERE:
                self._progress = now.step if self._visits(position) < _VISITS else self._progress
                self._places.append(position)
            back = (
                plan and planned.beyond is not None and self._visits(robot.position(plan.mean[-1]))
            )
            if back and (now.step - self._progress) * robot.dt > _LINGERING:
                message = f"the robot finds no way on from {causes.place(self._places[-1])}"
                result = Result("infeasible", message)
                return replace(
                    answer,
                    result=result,
                    planned=replace(planned, result=result, cause=Cause.NO_ROUTE),
                )
        if planned and plan:
            self._blocked_since, self._attempts = math.inf, 0
        return answer

    def moved_on(self) -> None:
        """Forget where the robot has been, since it may have to pass there again."""
        self._places.clear()

    def _visits(self, position: Array) -> int:
        return sum(math.dist(position, place) < _NOWHERE for place in self._places)

    def wait(self, now: float, lookout: Lookout | None) -> None:
        """Let a robot that stays blocked try the closed gaps again, or else doubt its memory."""
        self._blocked_since = min(self._blocked_since, now)
        if now - self._blocked_since < self._patience:
            return
        doubts = self._reopened or not self._closed
        if doubts and lookout:
            lookout.doubt()
        self._closed, self._blocked_since, self._reopened = (), now, not doubts
        self._patience *= 2
        self.moved_on()
