"""What a robot means to do among people: keep to its plan, or take a way of its own past them.

The plan knows nothing of people. It is kept while it passes them about as safely as the best way
does, and otherwise serves as the guide. Either is committed to for one step, and then a fallback.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ofcs_ros.mission.motion import ActivePlan, Motion
from ofcs_ros.mission.situation import Situation
from ofcs_ros.planning.people.ways import Guide, Way, WayFinder
from ofcs_ros.planning.scenario import NO_WAYPOINTS
from ofcs_ros.planning.search.margins import Clearances, choose_margins
from ofcs_ros.planning.search.route import route_tree
from ofcs_ros.planning.search.waypoints import legs
from ofcs_ros.planning.wheeled.planner import base_clearances
from ofcs_ros.robots.model import Stop
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world.tree import Tree

#: Seconds by which another way must be safer, for the robot to leave the motion that it has.
_CLEARLY = 0.4
#: A way is calm if its risk costs less than these seconds. A plan is then likely to be kept.
_CALM = 0.15
#: Metres from the goal within which the robot asks for plans whatever the people do, and twice as
#: often. The last seconds of a plan are its approach.
_CLOSING, _APPROACH = 3.0, 3.0
#: Seconds from one plan to the next, and the metres from its guide at which it needs a new one.
_PLAN_PERIOD, _ASTRAY = 0.7, 2.0
#: A robot is stalled that has not gained these metres in these seconds, or less if it is slow.
_GAIN, _STALLED = 0.25, 4.0
#: The share of the allowance under which plain braking will do as the fallback.
_ENOUGH = 0.05
#: How many times more a risk costs when the best way has no certificate.
_CAUTION = 4.0


class Avoidance:
    def __init__(self) -> None:
        #: The way to the next waypoint or the goal, while the robot is on one.
        self.guide: Guide | None = None
        #: The waypoints that are left, and the guides that follow each of them.
        self._waypoints, self._later = NO_WAYPOINTS, list[Guide]()
        #: With no guide: whether it steps aside, and the place that it then returns to.
        self.makes_way = False
        self._place: Guide | None = None
        #: The way of its own that it took last, the finder of that, and the step at which it began.
        self._way: tuple[Way, WayFinder, int] | None = None
        #: A way that it means to keep to, since a plan is to take over from it.
        self._promised: Motion | None = None
        self._margins: Clearances | None = None
        self._tree: tuple[int, Tree] | None = None
        self._guided = (0, 0)  # the step and the world's version of the last request for a plan
        self._progress = (math.inf, 0)  # the least metres to go, and since when

    def follow(self, now: Situation, plan: ActivePlan, step: int) -> None:
        """Take a plan that begins at `step` as the guide."""
        robot, before = now.scenario.robot_model, self.guide
        states = plan.motion.schedule.policy(step, max(plan.goal_step, step + 1)).mean
        points, heading = robot.position(states), None
        if plan.beyond is not None:
            points = np.vstack((points, plan.beyond))
        elif now.scenario.heading_tolerance < math.pi:
            heading = robot.pose(states[-1])[2]
        # A guide ends at the next waypoint, or a way past people would take a short cut.
        *first, last = legs(points, self._waypoints)
        self.guide, *self._later = [*map(Guide.along, first), Guide.along(last, heading)]
        self._place = None
        # A way round something is longer, or one to another goal, and neither is a stall.
        elsewhere = before and math.dist(before.rows[-1, :2], self.guide.rows[-1, :2]) > _GAIN
        if elsewhere or self.guide.rows[0, 4] > self._progress[0] + _ASTRAY:
            self.restart()

    def head_for(self, waypoints: Array) -> None:
        """Take the waypoints that are left, and go on to the guide that leads to the first."""
        self._waypoints = waypoints
        while self.guide is not None and len(self._later) > len(waypoints):
            self.guide = self._later.pop(0)
            self.restart()

    def rest(self) -> None:
        """Forget the way to the goal."""
        self.guide = self._place = self._promised = None

    def restart(self) -> None:
        self._progress = (math.inf, 0)

    @property
    def is_away(self) -> bool:
        """Whether a robot with no guide has left its place."""
        return self._place is not None and self._way is not None

    def stalled(self, step: int, dt: float) -> bool:
        return self._progress[0] < math.inf and (step - self._progress[1]) * dt > _STALLED

    def wants_plan(self, now: Situation) -> bool:
        """Tell whether a robot on a way of its own should ask for a plan."""
        step, version = self._guided
        if self.guide is None:
            return False
        _, aside, left = self.guide.nearest(now.scenario.robot_model.position(now.start.mean))
        if (now.step - step) * now.scenario.dt < _PLAN_PERIOD / (1 + (left < _CLOSING)):
            return False
        calm = self._way is None or self._way[0].danger < _CALM
        return (
            calm
            or left < _CLOSING
            or aside > _ASTRAY
            or version != now.world_version
            or self.stalled(now.step, now.scenario.dt)
        )

    def promise(self, now: Situation, committed: Motion, takeover: int) -> None:
        """Keep to the present way until a plan can take over from it, if that stays safe."""
        self._guided = now.step, now.world_version
        if self._way is None or self._way[2] != now.next_step or takeover <= now.next_step:
            return
        way, finder, step = self._way
        self._promised = self._then(now, committed, step, finder.law(way, takeover - step))

    def intended(self, committed: Motion) -> Motion:
        return self._promised or committed

    def choose(
        self,
        now: Situation,
        committed: Motion,
        plan: Motion | None,
        takeover: int,
        allowance: Array,
    ) -> tuple[Motion | None, bool]:
        """Return a motion to commit to, if one is found, and whether it begins as `plan` does."""
        step, robot = now.next_step, now.scenario.robot_model
        belief, holding = now.forecast(committed.schedule, step), self.guide is None
        finder = WayFinder(
            now.scenario, self._clearances(now), self._fixed(now), now.people,
            (step - now.step) * robot.dt, belief.mean,
            belief.estimate_covariance + belief.error_covariance,
        )  # fmt: skip
        self._promised = self._promised if takeover > step else None
        kept, guide, enough = (
            plan or self._promised,
            self._guide(now, committed),
            _ENOUGH * allowance[0],
        )
        if kept is None and holding and not self.is_away:
            kept = next(now.stops(committed, step))
        danger = (
            math.inf if kept is None else finder.danger(self._path(now, kept, finder, kept is plan))
        )
        before, elapsed = (
            (self._way[0], (step - self._way[2]) * robot.dt) if self._way else (None, 0.0)
        )

        def own(way: Way) -> Motion:
            if not (law := finder.law(way, 1)).steps:
                return next(now.stops(committed, step))
            fallback = finder.fallback(law.law.mean[1], way, guide, enough)
            return self._then(
                now, now.then_stop(committed, step, law, belief), step + 1, fallback, False
            )

        # To leave a plan that is about to arrive costs another approach, and as long among people.
        clearly = _CLEARLY
        if plan is not None and (plan.brake_step - step) * robot.dt < _APPROACH:
            clearly += _APPROACH

        def option(caution: float) -> tuple[Motion, Way | None] | None:
            way = (
                finder.best(guide, holding, before, elapsed, caution)
                if caution * danger > clearly
                else None
            )
            if kept is None or (way is not None and caution * (danger - way.danger) > clearly):
                return None if way is None else (own(way), way)
            if kept.rest_step <= step:
                return kept, None
            start = now.forecast(kept.schedule, step + 1).mean
            return self._then(
                now, kept, step + 1, finder.fallback(start, None, guide, enough)
            ), None

        def risk(chosen: tuple[Motion, Way | None]) -> float:
            return float(now.assess(now.exposed(chosen[0])).risks[0])

        if (chosen := option(1.0)) is None:
            return None, False
        # Over the budget, time counts for less.
        if risk(chosen) > allowance[0] and (cautious := option(_CAUTION)) is not None:
            chosen = min(chosen, cautious, key=risk)
        motion, way = chosen
        if way is not None:
            back = (
                holding
                and way.danger < _CALM
                and not way.commands.any()
                and motion.rest_step <= step
            )
            self._way, self._promised = None if back else (way, finder, step), None
        elif kept is not self._promised:
            self._way = None
        return motion, way is None and kept is plan

    def _then(
        self, now: Situation, motion: Motion, step: int, law: Stop, covered: bool = True
    ) -> Motion:
        """Return `motion` with `law` from `step` on. The step before has faces if `covered`."""
        first = step - (not covered)
        motion = now.followed_by(
            replace(motion, start_step=min(motion.start_step, first)), step, law, first
        )
        return replace(motion, brake_step=motion.rest_step)

    def _path(self, now: Situation, motion: Motion, finder: WayFinder, arrives: bool) -> Array:
        """Return the positions of `motion` from the next step on, as far as they count."""
        end = now.next_step + finder.steps
        end = min(end, max(motion.end_step, now.next_step + 3)) if arrives else end
        if motion is self._promised:
            end = min(end, motion.end_step)
        return now.scenario.robot_model.position(
            now.path(motion.schedule, end)[now.next_step - now.step :]
        )

    def _guide(self, now: Situation, committed: Motion) -> Guide:
        position = now.scenario.robot_model.position(now.start.mean)
        if self.guide is not None:
            gain = min(_GAIN, self._clearances(now).speed * _STALLED / 10)
            if (left := self.guide.nearest(position)[2]) < self._progress[0] - gain:
                self._progress = left, now.step
            return self.guide
        if not self.is_away:
            rest = committed.schedule.policy(committed.rest_step, committed.rest_step + 1).mean[0]
            pose = now.scenario.robot_model.pose(now.start.mean if now.parked else rest)
            self._place = Guide.along(pose[None, :2], pose[2])
        assert self._place is not None
        return self._place

    def _clearances(self, now: Situation) -> Clearances:
        if self._margins is None:
            scenario = unchecked(now.scenario, world=now.world, horizon=None)
            self._margins = base_clearances(scenario) if scenario.base else choose_margins(scenario)
        return self._margins

    def _fixed(self, now: Situation) -> Tree:
        if self._tree is None or self._tree[0] != now.world_version:
            scenario = unchecked(now.scenario, world=now.world, start=now.start)
            self._tree = now.world_version, route_tree(scenario, self._clearances(now))
        return self._tree[1]
