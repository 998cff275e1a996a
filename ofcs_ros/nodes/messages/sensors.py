"""A real base's `Odometry` and `PoseWithCovarianceStamped`, as reports for the mission."""

from __future__ import annotations

from typing import Any

import numpy as np

from ofcs_ros.mission.sensor_feed import Origin, PoseReport, TwistReport
from ofcs_ros.nodes.messages import incoming
from ofcs_ros.nodes.messages.frames import FrameError, Transform, rotation
from ofcs_ros.steering.checks import Array, InputError, as_array, as_positive

#: Drivers mark an axis that they do not measure with a huge variance: 1e6, 1e9, 1e308.
_UNUSED_VARIANCE = 1e6
#: A particle filter's sums leave entries below this, where the variance is zero.
_ROUNDING = 1e-10
#: Where x, y and yaw are in a 6 x 6 covariance. The other axes may hold anything.
_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])


class StaleTransform(FrameError):
    """A transform that was being renewed, and no longer is."""


def check_fresh(header: Any, frame: Transform, timeout: float) -> None:
    """Raise if the transform is too old for the message. Localisers may date theirs ahead."""
    if frame.stamp and incoming.seconds(header.stamp) - frame.stamp > timeout:
        raise StaleTransform(
            "header.frame_id",
            f"the transform from '{header.frame_id[:100]}' is stale: it is over {timeout:g} s "
            "older than the message. Is the localiser running?",
        )


def is_frame(frame_id: str, name: str) -> bool:
    """Tell whether `frame_id` is `name`, with or without a robot's prefix."""
    return f"/{frame_id}".endswith(f"/{name.lstrip('/')}")


def pose(message: Any, frame: Transform, drifts: bool, heading: bool) -> PoseReport:
    """Return the pose of either message, whose own frame `drifts` or not.

    The variance of the yaw is read only for a robot with a `heading`.
    """
    body = incoming.level_pose("pose.pose", message.pose.pose, frame)
    stated = np.reshape(message.pose.covariance, (6, 6))[_PLANAR]
    unused = stated.diagonal() >= _UNUSED_VARIANCE
    origin = Origin.STATED
    if drifts:
        origin = Origin.TRANSFORM if frame.stamp else Origin.ODOMETRY
    # The variance of a frame that drifts can grow to any size.
    if unused[:2].any() and origin is Origin.STATED:
        raise InputError("pose.covariance", "marks x or y as not measured, and both are needed")
    if heading and unused[2] and origin is Origin.STATED:
        raise InputError("pose.covariance", "marks the yaw as not measured, and a base needs it")
    stated = stated * (np.abs(stated) > _ROUNDING)
    noise, known = _noise("pose.covariance", stated, ~unused & [True, True, heading], 1.0)
    turn = np.eye(3)
    turn[:2, :2] = frame.rotation[:2, :2]
    covariance = turn @ (noise * np.outer(known, known)) @ turn.T
    place = np.append(body.translation[:2], body.yaw)
    return PoseReport(incoming.seconds(message.header.stamp), place, covariance, origin)


def twist(message: Any, deviation: float, heading: bool) -> TwistReport:
    """Return an `Odometry`'s twist, which is in its child frame. `deviation` is the default."""
    stated = np.reshape(message.twist.covariance, (6, 6))[_PLANAR]
    # -1 may also mean that the twist is not filled in.
    measured = ~((stated.diagonal() < 0) | (stated.diagonal() >= _UNUSED_VARIANCE))
    linear, turn = message.twist.twist.linear, message.twist.twist.angular.z
    measured[2] &= heading or bool(np.isfinite(turn))
    values = np.where(measured, [linear.x, linear.y, turn], 0.0)
    as_array("twist.twist.linear", values[:2], (2,))
    as_array("twist.twist.angular", values[2], ())
    noise = _noise("twist.covariance", stated, measured & [True, True, heading], deviation)[0]
    return TwistReport(incoming.seconds(message.header.stamp), values, noise, measured)


def own_yaw(message: Any) -> float:
    """Return the yaw of an `Odometry` in its own frame."""
    return Transform(rotation("pose.pose.orientation", message.pose.pose.orientation)).yaw


def _noise(
    name: str, stated: Array, used: np.ndarray, deviation: float
) -> tuple[Array, np.ndarray]:
    """Return `stated` with `deviation` on the axes that state none, and which of them do."""
    stated = as_array(name, np.where(np.outer(used, used), stated, 0.0), (3, 3))
    known = stated.diagonal() > 0
    noise = np.where(np.outer(known, known), stated, deviation**2 * np.eye(3))
    # As correlations, since the axes' variances can be many orders of magnitude apart.
    scale = np.sqrt(np.outer(noise.diagonal(), noise.diagonal()))
    return as_positive(name, noise / scale, definite=True) * scale, known
