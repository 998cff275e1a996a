"""What a real base's odometry and localiser report, turned into a mission's observations."""

from __future__ import annotations

import collections
import enum
import math
from dataclasses import dataclass, replace

import numpy as np

from ofcs_ros.estimation.localiser import is_wide, position_error
from ofcs_ros.estimation.readings import Observation
from ofcs_ros.mission.events import State
from ofcs_ros.mission.mission import Mission
from ofcs_ros.robots.model import RobotModel
from ofcs_ros.robots.outline import wrapped
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array, InputError

#: A stated error that falls to this share of its peak has had a correction.
_CORRECTED = 0.99
#: Headings of odometry to remember: a second's worth at any usual rate.
_HEADINGS = 500


class Origin(enum.Enum):
    """What a pose is relative to."""

    STATED = enum.auto()  # the planner's frame, with the error that it states
    ODOMETRY = enum.auto()  # a frame that drifts
    TRANSFORM = enum.auto()  # a localiser's transform, which states no error


@dataclass(frozen=True, eq=False)
class PoseReport:
    stamp: float
    pose: Array  #: x, y, yaw in the planner's frame
    covariance: Array  #: (3, 3), with zeros for an axis that states none
    origin: Origin = Origin.STATED


@dataclass(frozen=True, eq=False)
class TwistReport:
    stamp: float
    twist: Array  #: forward, left, turn in the robot's frame
    covariance: Array  #: (3, 3), positive definite
    measured: np.ndarray  #: (3,), true for the axes that the message has


def body_axes(heading: float) -> Array:
    """Return the forward and left axes, as rows, of a body that is turned by `heading`."""
    cos, sin = math.cos(heading), math.sin(heading)
    return np.array([[cos, sin], [-sin, cos]])


class SensorFeed:
    """A pose that states no error has `position_noise`, or for a `base` its `localisation`.

    Unless `trusting`, every pose has. Each method raises `InputError` if the filter refuses.
    """

    def __init__(
        self, mission: Mission, robot: RobotModel, position_noise: float, trusting: bool = True
    ) -> None:
        self._mission, self._trusting = mission, trusting
        self._base = robot if isinstance(robot, WheeledBase) else None
        errors = np.array(self._base.base.localisation if self._base else (position_noise, 1.0))
        self._usual = errors[[0, 0, 1]] ** 2
        #: The robot's heading in the planner's frame, for a `model`, whose state has none.
        self.heading = 0.0
        #: The latest pose's error of position as its message states it, or 0.
        self.stated_error = 0.0
        #: The pose is in a fixed frame, but its variance shows that nothing corrects it.
        self.uncorrected = False
        self._peak, self._corrected = 0.0, False
        self._kept: PoseReport | None = None
        self._headings: collections.deque[tuple[float, float]] = collections.deque(maxlen=_HEADINGS)
        self._heading_offset = 0.0

    @property
    def awaits_pose(self) -> bool:
        """Whether odometry has come, and there is no pose to start from."""
        return bool(self._headings) and self._kept is None and self._mission.estimate is None

    def pose(self, report: PoseReport, now: float) -> None:
        """Take the pose of a sensor that speaks by the clock, and has no odometry beside it."""
        self._mission.observe(self._place(report), now)
        self._turn(report.pose[2], report.stamp)

    def odometry(self, pose: PoseReport, twist: TwistReport, now: float) -> None:
        """Take both halves of one message."""
        motion = self._motion(twist, pose.pose[2])
        if pose.origin is Origin.STATED and motion is not None and self._only_grows(pose):
            pose = replace(pose, origin=Origin.ODOMETRY)
        place = self._place(pose)
        if motion is None:
            self._mission.observe(place, now)
        elif place.lasting:
            self._mission.observe(motion, now)
            self._mission.observe(place, now)
        else:
            self._mission.observe(_joined(place, motion), now)
        # Only now: the heading of a message that the filter refused is not to be trusted either.
        self._turn(pose.pose[2], pose.stamp)

    def motion(self, twist: TwistReport, yaw: float, now: float) -> None:
        """Take odometry whose pose, with this `yaw`, is in a frame of its own."""
        if self._motion(twist, 0.0) is None:
            raise InputError("twist.covariance", "marks an axis of the base as not measured")
        if self._mission.estimate is None and self._kept is not None:
            # A localiser may not speak again until the robot moves, which needs an estimate.
            self._mission.observe(self._place(replace(self._kept, stamp=now), latched=True), now)
            self._heading_offset = self._kept.pose[2] - yaw
            self._headings.clear()
        motion = self._motion(twist, yaw + self._heading_offset)
        assert motion is not None
        try:
            self._mission.observe(motion, now)
        finally:
            self._headings.append((twist.stamp, yaw))
        self._turn(yaw + self._heading_offset, twist.stamp)
        self._keep_up()

    def localisation(self, report: PoseReport, now: float) -> None:
        """Take the pose of a localiser that goes with `motion`."""
        if self._mission.estimate is not None:
            self._mission.observe(self._place(report, latched=True), now)
            then = min(self._headings, key=lambda each: abs(each[0] - report.stamp))
            self._heading_offset = report.pose[2] - then[1]
        self._kept = report

    def _keep_up(self) -> None:
        """Move the kept pose with the robot, or drop it if nobody knows where that is."""
        if (estimate := self._mission.estimate) is None or self._kept is None:
            return
        pose = (
            self._base.pose(estimate.mean)
            if self._base
            else np.append(estimate.mean[:2], self.heading)
        )
        lost = self._mission.state is State.NO_DATA
        self._kept = None if lost else replace(self._kept, pose=pose)

    def _turn(self, heading: float, stamp: float) -> None:
        if self._base is None:
            self.heading = float(wrapped(np.float64(heading)))
            self._mission.turn(self.heading, stamp)

    def _only_grows(self, report: PoseReport) -> bool:
        """Tell whether this is a filter of velocities alone, whose variance has no bound."""
        error = position_error(report.covariance)
        self._peak = max(self._peak, error)
        self._corrected |= error < _CORRECTED * self._peak
        self.uncorrected = not self._corrected and is_wide(report.covariance)
        return self.uncorrected

    def _place(self, report: PoseReport, latched: bool = False) -> Observation:
        stated, drifts = report.covariance, report.origin is Origin.ODOMETRY
        self.stated_error = position_error(stated)
        # Odometry's variance is of the way since it began, and says nothing of what is near.
        modest = drifts and not self._base and self.stated_error**2 <= self._usual[0]
        if not (self._trusting and (report.origin is Origin.STATED or modest)):
            stated = np.zeros((3, 3))
        variances = stated.diagonal()
        least = self._usual if self._base else self._usual * (variances == 0)
        covariance = stated + np.diag(np.maximum(least - variances, 0.0))
        lasting = bool(self._base) or latched or report.origin is Origin.TRANSFORM
        C = self._base.shifts if self._base else np.eye(2, 4)
        value, covariance = report.pose[: len(C)], covariance[: len(C), : len(C)]
        return Observation(report.stamp, value, C, covariance, "pose", latched, drifts, lasting)

    def _motion(self, report: TwistReport, heading: float) -> Observation | None:
        if self._base:
            used, C = self._base.cmd_vel(np.ones(self._base.axes)) > 0, self._base.twist_rows
        else:
            used = report.measured & [True, True, False]
            C = body_axes(heading)[used[:2]] @ np.eye(2, 4, 2)
        if not (used.any() and report.measured[used].all()):
            return None
        covariance = report.covariance[np.ix_(used, used)]
        return Observation(report.stamp, report.twist[used], C, covariance, "twist")


def _joined(place: Observation, motion: Observation) -> Observation:
    value, count = np.concatenate((place.value, motion.value)), len(place.value)
    covariance = np.zeros((len(value), len(value)))
    covariance[:count, :count], covariance[count:, count:] = place.covariance, motion.covariance
    return replace(place, value=value, C=np.vstack((place.C, motion.C)), covariance=covariance)
