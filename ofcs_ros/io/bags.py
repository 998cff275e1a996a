"""Commands and odometry from a ROS 1 or ROS 2 recording, as arrays. No ROS is needed."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from ofcs_ros.steering.checks import Array, InputError

_COMMAND_TYPES = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")
_ODOMETRY_TYPES = ("nav_msgs/msg/Odometry",)
_CLOCK_TYPES = ("rosgraph_msgs/msg/Clock",)
#: Where x, y and yaw have their variances in a message's 6 by 6 covariance.
_PLANAR_VARIANCES = [0, 7, 35]
#: No place on Earth is further from an origin, in metres. A larger number is damage.
_LARGEST_VALUE = 1e8


@dataclass(frozen=True)
class Odometry:
    """One topic's messages in the order of their arrival. Times are in seconds."""

    topic: str
    received: Array  #: (n,), on the recorder's clock
    stamps: Array  #: (n,), from the headers
    pose: Array  #: (n, 3): x, y, yaw
    twist: Array  #: (n, 3): vx, vy, wz in the body frame
    pose_variance: Array  #: (n, 3), as the messages state it
    twist_variance: Array  #: (n, 3), likewise


@dataclass(frozen=True)
class Commands:
    """One topic's velocity commands in the order of their arrival."""

    topic: str
    received: Array  #: (n,), on the recorder's clock
    stamps: Array  #: (n,), from the headers; 0 for a plain Twist
    twist: Array  #: (n, 3): vx, vy, wz


@dataclass(frozen=True)
class Recording:
    commands: Commands
    odometry: Odometry
    clock: Array  #: (n, 2): when each `/clock` message arrived, and its time. May be empty


def read_odometry(path: str | Path, topic: str | None = None) -> Odometry:
    """Return the odometry of a bag. `topic` is needed only if the choice is ambiguous."""
    with _opened(Path(path)) as bag:
        return _odometry(bag, _odometry_topic(bag, topic))


def read_recording(
    path: str | Path, command_topic: str | None = None, odometry_topic: str | None = None
) -> Recording:
    """Return the commands and the odometry of a bag. Naming one topic may settle the other."""
    with _opened(Path(path)) as bag:
        if odometry_topic is not None:
            odometry_topic = _odometry_topic(bag, odometry_topic)
        command_topic = _command_topic(bag, command_topic, beside=odometry_topic)
        odometry_topic = _odometry_topic(bag, odometry_topic, beside=command_topic)
        ticks = [(at, _seconds(tick.clock)) for at, tick in bag.messages("/clock", _CLOCK_TYPES)]
        return Recording(
            _commands(bag, command_topic),
            _odometry(bag, odometry_topic),
            np.reshape(ticks, (-1, 2)),
        )


class _Bag:
    """An open recording.

    The few types read here are the same in every release, so stock definitions decode them.
    A bag then needs none of its own, and those of its other topics cannot get in the way.
    """

    def __init__(self, path: Path, reader: rosbag1.Reader | rosbag2.Reader) -> None:
        self.name = str(path)
        self._reader = reader
        self._decode = _decoder(isinstance(reader, rosbag1.Reader))

    def topics(self, types: Sequence[str]) -> list[str]:
        """Return the topics that have messages of one of these types."""
        links = self._reader.connections
        return sorted({link.topic for link in links if link.msgtype in types and link.msgcount})

    def messages(self, topic: str, types: Sequence[str]) -> Iterator[tuple[float, Any]]:
        """Yield each message of `topic` with the time of its arrival."""
        links = [x for x in self._reader.connections if x.topic == topic and x.msgtype in types]
        if not links:  # the reader would take that to mean every topic
            return
        found, listed = 0, sum(link.msgcount for link in links)
        with _damage_reported(self.name):
            for link, nanoseconds, data in self._reader.messages(links):
                found += 1
                yield nanoseconds / 1e9, self._decode(data, link.msgtype)
        if found < listed:
            cause = f"truncated or damaged: {topic} has {found} of its {listed} messages"
            raise InputError(self.name, cause)


@functools.cache
def _decoder(is_ros1: bool) -> Callable[[bytes, str], Any]:
    if is_ros1:
        return get_typestore(Stores.ROS1_NOETIC).deserialize_ros1
    return get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr


@contextlib.contextmanager
def _damage_reported(name: str) -> Iterator[None]:
    """Damage surfaces as whatever error a decompressor, SQLite or a parser makes of it."""
    try:
        yield
    except PermissionError:
        raise InputError(name, "cannot be read: permission denied") from None
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            name,
            f"truncated, damaged or not a bag ({detail}). If the recorder was cut off, try "
            "`ros2 bag reindex`, `mcap recover` or `rosbag reindex`",
        ) from error


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[_Bag]:
    name = str(path)
    if not path.exists():
        raise InputError(name, "no such file or folder")
    if path.name == "metadata.yaml":
        path = path.parent
    if path.is_dir():
        if not (path / "metadata.yaml").is_file():
            cause = "not a bag: the folder has no metadata.yaml. Name a .mcap, .db3 or .bag file"
            raise InputError(name, cause)
    elif not path.is_file() or path.suffix not in (".mcap", ".db3", ".bag"):
        raise InputError(name, "not a bag: expected a ROS 2 folder, or a .mcap, .db3 or .bag file")
    with _damage_reported(name):
        is_ros1 = path.is_file() and path.suffix == ".bag"
        reader = rosbag1.Reader(path) if is_ros1 else rosbag2.Reader(path)
        reader.open()
    with contextlib.closing(reader):
        yield _Bag(path, reader)


def _command_topic(bag: _Bag, named: str | None, beside: str | None = None) -> str:
    return _choose(bag, "commands", _COMMAND_TYPES, "cmd_vel", named, beside)


def _odometry_topic(bag: _Bag, named: str | None, beside: str | None = None) -> str:
    return _choose(bag, "odometry", _ODOMETRY_TYPES, "odom", named, beside)


def _choose(
    bag: _Bag, what: str, types: Sequence[str], usual: str, named: str | None, beside: str | None
) -> str:
    """Narrow the topics of these types to the namespace of `beside`, then to the usual name."""
    topics = bag.topics(types)
    if not topics:
        kinds = " or ".join(kind.replace("/msg", "") for kind in types)
        cause = f"no {what}: it has no message of type {kinds}. Record cmd_vel and odom together"
        raise InputError(bag.name, cause)
    if named is not None:
        for topic in topics:
            if topic.strip("/") == named.strip("/"):
                return topic
        raise InputError(bag.name, f"no {what} on {named}, only on {', '.join(topics)}")
    if beside is not None:
        topics = [t for t in topics if _namespace(t) == _namespace(beside)] or topics
    if len({_namespace(topic) for topic in topics if usual in topic}) <= 1:
        topics = [topic for topic in topics if topic.rpartition("/")[2] == usual] or topics
    topics = [topic for topic in topics if usual in topic] or topics
    if len(topics) > 1:
        option = "--" + usual.replace("_", "-")
        cause = f"several topics have {what}: {', '.join(topics)}. Choose one with {option}"
        raise InputError(bag.name, cause)
    return topics[0]


def _namespace(topic: str) -> str:
    """Return the outermost namespace, which is the robot's if there are several."""
    first, separator, _ = topic.strip("/").partition("/")
    return first if separator else ""


def _commands(bag: _Bag, topic: str) -> Commands:
    rows = [
        (at, _seconds(message.header.stamp), *_planar(message.twist))
        if hasattr(message, "header")
        else (at, 0.0, *_planar(message))
        for at, message in bag.messages(topic, _COMMAND_TYPES)
    ]
    table = np.array(rows)
    _check_numbers(bag, topic, table[:, 2:])
    return Commands(topic, table[:, 0], table[:, 1], table[:, 2:])


def _odometry(bag: _Bag, topic: str) -> Odometry:
    rows = []
    for at, message in bag.messages(topic, _ODOMETRY_TYPES):
        place, turn = message.pose.pose.position, message.pose.pose.orientation
        rows.append(
            (
                *(at, _seconds(message.header.stamp)),
                *(place.x, place.y, turn.x, turn.y, turn.z, turn.w),
                *_planar(message.twist.twist),
                *message.pose.covariance[_PLANAR_VARIANCES],
                *message.twist.covariance[_PLANAR_VARIANCES],
            )
        )
    times, values, pose_variance, twist_variance = np.split(np.array(rows), [2, 11, 14], axis=1)
    _check_numbers(bag, topic, values)
    x, y, z, w = values[:, 2:6].T
    yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    pose = np.column_stack([values[:, :2], yaw])
    return Odometry(
        topic, times[:, 0], times[:, 1], pose, values[:, 6:], pose_variance, twist_variance
    )


def _check_numbers(bag: _Bag, topic: str, values: Array) -> None:
    bad = np.flatnonzero(~(np.abs(values) < _LARGEST_VALUE).all(axis=1))
    if len(bad):
        raise InputError(
            bag.name,
            f"{topic} has NaN, infinite or absurd values in {len(bad)} of {len(values)} messages, "
            f"first in message {bad[0] + 1}",
        )


def _planar(twist: Any) -> tuple[float, float, float]:
    return twist.linear.x, twist.linear.y, twist.angular.z


def _seconds(time: Any) -> float:
    return time.sec + time.nanosec / 1e9
