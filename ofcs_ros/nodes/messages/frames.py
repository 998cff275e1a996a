"""Bring data from other frames into the node's own, or refuse it by name."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.time import Time

from ofcs_ros.steering.checks import Array, InputError, as_array

try:
    import tf2_ros
except ImportError:
    tf2_ros = None


class FrameError(InputError):
    """Data in a frame that cannot be related to ours, at least not yet."""


@dataclass(frozen=True, eq=False)
class Transform:
    """A rigid motion in space, of which the planner keeps what lies in its plane."""

    rotation: Array = field(default_factory=lambda: np.eye(3))
    translation: Array = field(default_factory=lambda: np.zeros(3))
    #: The time up to which it is known. 0 if it is static.
    stamp: float = 0.0

    @property
    def yaw(self) -> float:
        return math.atan2(self.rotation[1, 0], self.rotation[0, 0])

    def place(self, points: Array) -> Array:
        """Return x and y of one point or of rows of points."""
        return (points @ self.rotation.T + self.translation)[..., :2]

    def of(self, inner: Transform) -> Transform:
        """Return the motion that applies `inner` first."""
        translation = self.rotation @ inner.translation + self.translation
        return Transform(self.rotation @ inner.rotation, translation)


def rotation(name: str, quaternion: Any) -> Array:
    """Return the rotation matrix of a `geometry_msgs/Quaternion`, which need not be normalised."""
    q = as_array(name, [quaternion.x, quaternion.y, quaternion.z, quaternion.w], (4,))
    if (length := np.linalg.norm(q)) < 1e-6:
        raise InputError(name, "is a zero quaternion; w = 1 means no rotation")
    x, y, z, w = q / length
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 * w * cross + 2 * cross @ cross


def _motion(message: Any, stamp: float = 0.0) -> Transform:
    shift = message.translation
    return Transform(
        rotation("transform.rotation", message.rotation),
        as_array("transform.translation", [shift.x, shift.y, shift.z], (3,)),
        stamp,
    )


class Frames:
    """Looks up transforms into the frame `name`, where `tf2_ros` is installed."""

    def __init__(self, node: Node, name: str) -> None:
        self.name = name
        self._buffer = self._listener = None
        if tf2_ros is not None:
            self._buffer = tf2_ros.Buffer()
            self._listener = tf2_ros.TransformListener(self._buffer, node)

    @property
    def listening(self) -> bool:
        return self._buffer is not None

    def check_own(self, header: Any) -> None:
        """Raise unless the header is in our frame, for data that no transform applies to."""
        if header.frame_id.lstrip("/") not in ("", self.name.lstrip("/")):
            raise FrameError("header.frame_id", f"is '{header.frame_id[:100]}', not '{self.name}'")

    def transform(self, header: Any) -> Transform:
        """Return the motion from the header's frame to ours. It never waits."""
        source = header.frame_id.lstrip("/")  # ROS 1 bags write "/map"
        if source in ("", self.name.lstrip("/")):
            return Transform()
        cause = f"is '{source[:100]}', not '{self.name}'"
        if self._buffer is None:
            raise FrameError("header.frame_id", f"{cause}, and tf2_ros is not installed")
        # A message often overtakes its transform, or is older than the buffer: take the latest.
        stamp = max(header.stamp.sec, 0) * 10**9 + header.stamp.nanosec
        target = self.name.lstrip("/")
        try:
            found = self._buffer.lookup_transform(target, source, Time())
        except tf2_ros.TransformException as error:
            cause = f"{cause}, and there is no transform: {error}"
            raise FrameError("header.frame_id", cause) from None
        # Only the latest tells a static transform, by its stamp of 0.
        latest = Time.from_msg(found.header.stamp).nanoseconds
        if stamp < latest:
            with contextlib.suppress(tf2_ros.TransformException):
                found = self._buffer.lookup_transform(target, source, Time(nanoseconds=stamp))
        return _motion(found.transform, 1e-9 * latest)

    def between(self, source: str, target: str) -> Transform | None:
        """Return the latest motion from one frame to another, if tf2 is there and knows it."""
        source, target = source.lstrip("/"), target.lstrip("/")
        if self._buffer is None or not (source and target):
            return None
        try:
            return _motion(self._buffer.lookup_transform(target, source, Time()).transform)
        except tf2_ros.TransformException:
            return None

    def forget(self) -> None:
        """Drop the transforms that a jump back in time has put in the future."""
        if self._buffer is not None:
            self._buffer.clear()

    def close(self) -> None:
        if self._listener is not None:
            self._listener.unregister()
