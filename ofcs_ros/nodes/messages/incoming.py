"""Messages to library data. A malformed one raises `InputError`, naming its field.

Only what belongs to the wire format is checked here. The library's own constructors and the
mission check the values, for files and messages alike.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ofcs_ros.estimation.readings import Estimate, Measurement
from ofcs_ros.mission.schedule import Schedule
from ofcs_ros.nodes.messages.frames import Frames, Transform, rotation
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.lengths import as_coordinates
from ofcs_ros.robots.outline import placed
from ofcs_ros.steering.checks import Array, InputError, as_array
from ofcs_ros.world.limits import MAX_WAYPOINTS
from ofcs_ros.world.obstacles import OccupancyMap

#: The cosine of the largest tilt at which a map or a base still counts as level.
_LEVEL = math.cos(math.radians(30))


def seconds(stamp: Any) -> float:
    return stamp.sec + 1e-9 * stamp.nanosec


def point(name: str, message: Any, frame: Transform) -> Array:
    """Return x and y of a `geometry_msgs/Point`."""
    return frame.place(_xyz(name, message))


def goal(pose: Any, frame: Transform) -> Array:
    """Return (x, y, yaw) of a `geometry_msgs/Pose`."""
    placed = frame.of(_pose("pose", pose))
    return np.append(placed.translation[:2], placed.yaw)


def itinerary(poses: Sequence[Any], frames: Frames) -> tuple[Array, list[Array]]:
    """Return (x, y, yaw) of the last `PoseStamped`, and the positions of those before it."""
    if not 0 < len(poses) <= MAX_WAYPOINTS + 1:
        raise InputError("poses", f"expected 1 to {MAX_WAYPOINTS + 1:,}, got {len(poses):,}")
    waypoints = [
        point(f"poses[{index}].pose.position", each.pose.position, frames.transform(each.header))
        for index, each in enumerate(poses[:-1])
    ]
    return goal(poses[-1].pose, frames.transform(poses[-1].header)), waypoints


def level_pose(name: str, message: Any, frame: Transform) -> Transform:
    """Return a `geometry_msgs/Pose` that must lie in the planner's plane."""
    pose = frame.of(_pose(name, message))
    if pose.rotation[2, 2] < _LEVEL:
        cause = "is tilted by more than 30 degrees from the planner's plane"
        raise InputError(f"{name}.orientation", cause)
    return pose


def occupancy_map(message: Any, frame: Transform) -> tuple[OccupancyMap, Array]:
    """Return the map in its own frame, and that frame's (x, y, yaw) in the planner's."""
    info = message.info
    if len(message.data) != info.width * info.height:
        size = f"{info.width} x {info.height} = {info.width * info.height}"
        raise InputError("data", f"has {len(message.data)} cells, but width x height is {size}")
    origin = level_pose("info.origin", info.origin, frame)
    cells = np.frombuffer(message.data, np.int8).reshape(info.height, info.width)
    own = _pose("info.origin", info.origin)
    if own.rotation[2, 2] < _LEVEL:  # only the two together are level
        own = origin
    x, y, _ = own.translation
    # Taken from the origin's two poses, so that the map lands on it under a slight tilt too.
    turn = np.array([0.0, 0.0, origin.yaw - own.yaw])
    turn[:2] = origin.translation[:2] - placed(np.array([[x, y]]), turn)[0]
    return OccupancyMap(cells, info.resolution, (x, y, own.yaw)), turn


def measurement(message: Any, scenario: Scenario) -> Measurement:
    """A base's y is its pose, and then the command as it stands."""
    system = scenario.system
    size = system.measurements + (system.inputs if scenario.base else 0)
    y = as_array("y", message.y, (size,))
    applied = None
    if message.applied_input:
        applied = as_array("applied_input", message.applied_input, (system.inputs,))
    return Measurement(seconds(message.header.stamp), message.step, y, applied)


def estimate(message: Any, scenario: Scenario) -> Estimate:
    n = scenario.system.states
    covariance = _shaped("error_covariance", message.error_covariance, (n, n), optional=True)
    return Estimate(
        message.step, _shaped("state", message.state, (n,)), covariance, message.predicted
    )


def stand_in(message: Any, scenario: Scenario, origin: int) -> Schedule | None:
    """Return a law that applies an `Estimate`'s control, at its step and one more."""
    if not message.control:
        return None
    n, m = scenario.system.states, scenario.system.inputs
    control = np.tile(_shaped("control", message.control, (m,)), (2, 1))
    zeros = np.zeros
    return Schedule(
        message.step, zeros((3, n)), control, zeros((2, m, n)), zeros((3, n, n)), origin
    )


def schedule(message: Any, scenario: Scenario) -> Schedule:
    """Return the law of a `Policy`. Sizes and a period that are left at 0 are the scenario's."""
    n, m = scenario.system.states, scenario.system.inputs
    for name, expected in (("state_size", n), ("input_size", m), ("dt", scenario.dt)):
        given = getattr(message, name)
        if given != 0 and not math.isclose(given, expected, rel_tol=1e-6):
            raise InputError(name, f"expected {expected:g}, as in the scenario, got {given:g}")
    steps = math.ceil(len(message.feedforward) / m)
    return Schedule(
        first_step=message.first_step,
        feedforward=_shaped("feedforward", message.feedforward, (steps, m)),
        gain=_shaped("gain", message.gain, (steps, m, n)),
        mean=_shaped("mean", message.mean, (steps + 1, n), optional=not steps),
        state_covariance=_shaped(
            "state_covariance", message.state_covariance, (steps + 1, n, n), optional=True
        ),
        origin=message.origin,
    )


def _xyz(name: str, message: Any) -> Array:
    return as_coordinates(name, (message.x, message.y, message.z), (3,))


def _pose(name: str, message: Any) -> Transform:
    turn = rotation(f"{name}.orientation", message.orientation)
    return Transform(turn, _xyz(f"{name}.position", message.position))


def _shaped(name: str, flat: Any, shape: tuple[int, ...], optional: bool = False) -> Array:
    if optional and not len(flat):
        return np.zeros(shape)
    if len(flat) != math.prod(shape):
        sizes = " x ".join(map(str, shape))
        raise InputError(name, f"expected {sizes} entries, got {len(flat)}")
    return as_array(name, np.reshape(flat, shape), shape)
