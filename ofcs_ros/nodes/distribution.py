"""Whether the ROS 2 at hand is one that the nodes run on."""

from __future__ import annotations

import importlib.util
import os
from pathlib import Path

_TOO_OLD = ("foxy", "galactic", "humble", "iron")


def problem() -> str:
    """Return what to tell the user of a ROS 2 that is too old, or nothing."""
    found = importlib.util.find_spec("rclpy")
    if found is None or found.origin is None:
        return ""
    rclpy = Path(found.origin)
    # ROS_DISTRO alone will not do: images set it, and ROS 2 from the wheels runs in them.
    name = os.environ.get("ROS_DISTRO", "").lower()
    is_sourced = name in _TOO_OLD and not any(rclpy.parents[1].glob("ros_*rclpy-*.dist-info"))
    if not is_sourced and rclpy.with_name("event_handler.py").exists():  # since Iron
        return ""
    return (
        f"this is ROS 2 {name.capitalize() if is_sourced else 'Humble or older'}, and ofcs_ros"
        " needs Jazzy or Kilted. In a terminal with no ROS 2 sourced, `make demo` installs Kilted"
        " into the checkout"
    )
