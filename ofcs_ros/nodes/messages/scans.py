"""`sensor_msgs/LaserScan` to a `Scan` and back, and a lidar's mount from its transform."""

from __future__ import annotations

import math
from array import array
from typing import Any

import numpy as np
from sensor_msgs.msg import LaserScan

from ofcs_ros.nodes.messages import incoming, outgoing
from ofcs_ros.nodes.messages.frames import Transform
from ofcs_ros.robots.lidar import as_mount
from ofcs_ros.steering.checks import InputError
from ofcs_ros.world.scan import Scan

#: A lidar's (x, y, yaw) on the robot, and whether it is upside down.
Mount = tuple[tuple[float, float, float], bool]

#: Drivers differ on whether `angle_max` has a beam, and they round the count either way.
_SPARE_BEAMS = 2.01
#: Degrees. At this tilt a range is 1.5% longer than the distance in the plane.
_MOST_TILT = 10.0


def read(message: Any, mount: Mount | None) -> Scan:
    scan = Scan(
        incoming.seconds(message.header.stamp),
        message.angle_min,
        message.angle_increment,
        message.ranges,
        message.range_min,
        message.range_max,
        message.time_increment,
        mount,
    )
    count = len(scan.ranges)
    last = scan.angle_min + (count - 1) * scan.angle_increment
    if not abs(message.angle_max - last) <= _SPARE_BEAMS * abs(scan.angle_increment):
        cause = f"is {message.angle_max:.4g}, but the last of the {count} ranges is at {last:.4g}"
        raise InputError("angle_max", f"{cause}, by angle_min and angle_increment")
    return scan


def mount_of(frame: Transform) -> Mount:
    """Return the mount that the transform from a scan's frame to the robot's stands for."""
    up = float(frame.rotation[2, 2])
    if (tilt := math.degrees(math.acos(min(abs(up), 1.0)))) > _MOST_TILT:
        cause = f"is tilted by {tilt:.0f} degrees on the robot, and {_MOST_TILT:g} is the most"
        raise InputError("header.frame_id", cause)
    x, y, _ = frame.translation
    return as_mount("header.frame_id", (x, y, frame.yaw)), up < 0


def write(frame: str, scan: Scan, period: float) -> LaserScan:
    return LaserScan(
        header=outgoing.header(frame, scan.stamp),
        angle_min=scan.angle_min,
        angle_max=scan.angle_min + (len(scan.ranges) - 1) * scan.angle_increment,
        angle_increment=scan.angle_increment,
        time_increment=scan.time_increment,
        scan_time=period,
        range_min=scan.range_min,
        range_max=scan.range_max,
        ranges=array("f", scan.ranges.astype(np.float32).tobytes()),
    )
