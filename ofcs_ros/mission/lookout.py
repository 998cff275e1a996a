"""A mission's lidar: it places each scan by the pose at its stamp, and notices silence."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.estimation.estimator import Estimator, Phase
from ofcs_ros.estimation.headings import Headings
from ofcs_ros.robots.base import WANDER_SECONDS
from ofcs_ros.robots.lidar import Lidar
from ofcs_ros.robots.model import RobotModel
from ofcs_ros.robots.outline import placed
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.world import shapes
from ofcs_ros.world.beams import NOTHING, BeamReader, View
from ofcs_ros.world.predictions import Predictions
from ofcs_ros.world.scan import Scan
from ofcs_ros.world.sight import CELL, Sight
from ofcs_ros.world.survey import Survey
from ofcs_ros.world.tracks import STANDING
from ofcs_ros.world.tree import build_tree

#: Metres within which space counts as seen free. An error of heading misplaces what is further.
#: A fast robot gets this many braking distances, up to the second figure.
_SIGHT, _BRAKING_DISTANCES = (5.0, 12.0), 3.0
#: A robot that reaches further than these metres gets as much more.
_SMALL = 1.0
#: Metres beyond that in which surfaces are still noted, for the route.
_BEYOND = 3.0
#: A robot is granted this many standard deviations of room around the disc that it turns in, and
#: these metres at most, where it starts. It has left that place after the last figure.
_START_SIGMAS, _MOST_ROOM, _LEFT = 6.0, 0.4, 0.15
#: Metres around a tracked obstacle, beside its uncertainty, in which a return is taken for it.
_TRACK_MARGIN = 0.08
#: A scan with more zeros than this share may use them for "nothing in range".
_MANY_ZEROS = 0.1


class Lookout:
    def __init__(self, lidar: Lidar, robot: RobotModel, estimator: Estimator) -> None:
        self._lidar, self._robot, self._estimator = lidar, robot, estimator
        self._reader, self.survey = BeamReader(lidar, robot.outline), Survey(lidar.noise)
        limits = robot.limits
        braking = limits.max_speed**2 / (2 * limits.max_acceleration)
        self._reach = float(np.clip(np.nan_to_num(_BRAKING_DISTANCES * braking), *_SIGHT))
        self._reach += max(robot.outline.reach - _SMALL, 0.0)
        #: What has been seen. It is made anew once a step at most, however many scans come.
        self.sight: Sight | None = None
        #: Why there has been no usable scan for too long, if there has not.
        self.silence: str | None = None
        self.headings = Headings()
        self._made = (-1, -math.inf)  # its step and time
        self._start: Array | None = None
        self._left = False
        self._trail: list[tuple[float, ...]] = []
        self._stamp, self._heard = 0.0, math.inf
        self._blind = self._zeros = False

    @property
    def remark(self) -> str:
        """What may keep it from seeing free space."""
        advice = "many of the scan's ranges are 0: if that means no return, set lidar.zero_is_clear"
        return advice if self._zeros else ""

    @property
    def sees(self) -> bool:
        return self.sight is not None and self.silence is None

    def falls_silent(self, now: float) -> bool:
        """Bring `silence` up to date, and tell whether it has only just begun."""
        self._heard, before = min(self._heard, now), self.silence
        if now - self._heard > self._lidar.timeout:
            why = "is blind: no beam with a usable range" if self._blind else "is silent: no scan"
            self.silence = f"the lidar {why} for over {self._lidar.timeout:g} s"
        return before is None and self.silence is not None

    def forget(self) -> None:
        """Drop all that was seen, since the frame that it was placed in has moved."""
        self.survey.clear()
        self._reader.forget()
        self._trail = []
        self.sight, self._start, self._left, self._stamp = None, None, False, 0.0

    def shift_clock(self, seconds: float) -> None:
        self._heard += seconds
        self.forget()

    def doubt(self) -> None:
        """Let routes hope again that what stood in the way has gone."""
        if self.sight is not None:
            self.survey.doubt_surfaces(self.sight.position, 3 * self._robot.outline.reach)

    def take(
        self,
        scan: Scan,
        now: float,
        robot: RobotModel | None = None,
        resting: bool = False,
        people: Predictions | None = None,
    ) -> None:
        """Use a scan, or raise `InputError` to say why not.

        `robot` has its localiser's present error. It is `resting` if no plan moves it.
        The time 0 of `people` is the scan's stamp.
        """
        self._robot = robot or self._robot
        estimator, estimate = self._estimator, self._estimator.estimate
        if abs(now - scan.stamp) > estimator.timeout:
            side = "old" if scan.stamp < now else "ahead"
            cause = f"is {abs(now - scan.stamp):.3g} s {side}: is the lidar on the planner's clock?"
            raise InputError("scan.stamp", cause)
        if scan.stamp <= self._stamp:
            raise InputError("scan.stamp", "is no later than the one before")
        self._stamp = scan.stamp
        if estimate is None or estimator.phase not in (Phase.WAITING, Phase.TRACKING):
            self._heard, self.silence = now, None  # the lidar is not what is missing
            return
        first = self._pose_at(scan.stamp)
        last = self._pose_at(scan.stamp + scan.sweep) if scan.sweep else first
        beams = self._reader.read(scan, first, last, self._reach + _BEYOND, _walking(people))
        self._zeros = not self._lidar.zero_is_clear and (scan.ranges == 0).mean() > _MANY_ZEROS
        self._blind = beams is None
        if beams is None:
            return
        self._heard, self.silence = now, None
        self.survey.add(beams, self._reach)
        if self.sight and estimate.step == self._made[0] and now - self._made[1] < self._robot.dt:
            return
        self._made = estimate.step, now
        if (
            resting
            and self.sight
            and not self.sight.is_seen(placed(self._robot.outline.corners, last)).all()
        ):
            self._start, self._left = None, False  # somebody has driven it there
        self.sight = self._look(last, estimate.covariance, self._reader.view(scan))

    def _pose_at(self, stamp: float) -> Array:
        pose = self._estimator.pose_at(stamp, self._robot)
        return pose if self._robot.has_heading else np.append(pose[:2], self.headings.at(stamp))

    def _look(self, pose: Array, covariance: Array, view: View) -> Sight:
        robot, position = self._robot, pose[:2]
        placing = shapes.largest_deviation(robot.position_covariance(covariance)) ** 2
        # The filter's error moves the robot and a fresh scan alike, and plans count it once.
        variance = self._lidar.noise**2 + CELL**2 / 12
        error = robot.localiser_error.diagonal() if isinstance(robot, WheeledBase) else np.zeros(3)
        localiser, sensor = (
            (max(*error[:2], placing / 2), error[2]),
            placed(view.position[None], pose)[0],
        )
        now = self._made[1]
        self._trail = [row for row in self._trail if 0 <= now - row[3] < 2 * WANDER_SECONDS]
        self._trail.append((*sensor, pose[2] + view.middle, now))
        self._start = position if self._start is None else self._start
        self._left |= math.dist(position, self._start) > _LEFT
        if not self._left:
            room = _START_SIGMAS * math.sqrt(variance + placing + 2 * localiser[0])
            self.survey.assume_free(position, robot.outline.reach + min(room, _MOST_ROOM))
        cells, corner, surfaces, frontier = self.survey.around(position, self._reach)
        owners = np.repeat([shapes.SCANNED, shapes.UNSEEN], [len(surfaces), len(frontier)])
        return Sight(
            cells,
            corner,
            build_tree(np.concatenate((surfaces, frontier)), owners),
            self.survey.surfaces(),
            position,
            pose[2],
            sensor,
            (pose[2] + view.middle, view.half_width),
            variance,
            localiser,
            np.array(self._trail) * [1, 1, 1, -1] + [0, 0, 0, now],
            self._left,
        )


def _walking(people: Predictions | None) -> Array:
    """Return capsules around the tracked obstacles that move. One that stands may be furniture."""
    if people is None:
        return NOTHING
    (here, later), (spread, _) = people.at(np.array([0.0, 1.0]))
    margin = _TRACK_MARGIN + 3 * np.sqrt(spread.trace(axis1=1, axis2=2) / 2)
    capsules = people.capsules + np.column_stack((here, here, margin))
    return capsules[(np.hypot(*(later - here).T) >= STANDING) & (margin < 4 * _TRACK_MARGIN)]
