"""Messages to library data. A malformed one raises `InputError`, naming its field.

Only what belongs to the wire format is checked here. The library's own constructors and the
mission check the values, for files and messages alike.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ofcs_ros.estimation.readings import Estimate, Measurement, Observation
from ofcs_ros.mission.schedule import Schedule
from ofcs_ros.nodes.messages.frames import Transform, rotation
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.lengths import as_coordinates
from ofcs_ros.steering.checks import Array, InputError, as_array, as_positive
from ofcs_ros.world.obstacles import OccupancyMap

#: Drivers mark an axis that they do not measure with a huge variance: 1e6, 1e9, 1e308.
_UNUSED_VARIANCE = 1e6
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


def occupancy_map(message: Any, frame: Transform) -> OccupancyMap:
    info = message.info
    if len(message.data) != info.width * info.height:
        size = f"{info.width} x {info.height} = {info.width * info.height}"
        raise InputError("data", f"has {len(message.data)} cells, but width x height is {size}")
    origin = frame.of(_pose("info.origin", info.origin))
    _check_level("info.origin.orientation", origin)
    cells = np.frombuffer(message.data, np.int8).reshape(info.height, info.width)
    x, y, _ = origin.translation
    return OccupancyMap(cells, info.resolution, (x, y, origin.yaw))


def measurement(message: Any, scenario: Scenario) -> Measurement:
    """A base's y is its pose, and then the command as it stands."""
    system = scenario.system
    size = system.measurements + (system.inputs if scenario.base else 0)
    y = as_array("y", message.y, (size,))
    applied = None
    if message.applied_input:
        applied = as_array("applied_input", message.applied_input, (system.inputs,))
    return Measurement(seconds(message.header.stamp), message.step, y, applied)


def observation(
    message: Any, frame: Transform, position_noise: float, velocity_noise: float
) -> tuple[Observation, float]:
    """Return what an `Odometry` or a `PoseWithCovarianceStamped` tells, and the base's yaw.

    The two noises are standard deviations, for a message that states none.
    """
    body = frame.of(_pose("pose.pose", message.pose.pose))
    _check_level("pose.pose.orientation", body)
    stated = _planar(message.pose.covariance)
    if (stated.diagonal() >= _UNUSED_VARIANCE).any():
        raise InputError("pose.covariance", "marks x or y as not measured, and both are needed")
    turn = frame.rotation[:2, :2]
    position = turn @ _noise("pose.covariance", stated, position_noise) @ turn.T
    rows, values, velocity = np.eye(2, 4), body.translation[:2], np.zeros((0, 0))

    if hasattr(message, "twist"):
        stated = _planar(message.twist.covariance)
        # -1 may also mean that the twist is not filled in, and the position alone is enough.
        used = ~((stated.diagonal() < 0) | (stated.diagonal() >= _UNUSED_VARIANCE))
        if used.any():
            linear = message.twist.twist.linear
            twist = as_array("twist.twist.linear", np.array([linear.x, linear.y])[used], (None,))
            # The twist is in the child frame, so it measures the velocity along the body's axes.
            axes = body.rotation[:2, :2].T[used]
            rows = np.vstack((rows, np.hstack((np.zeros_like(axes), axes))))
            values = np.concatenate((values, twist))
            velocity = _noise("twist.covariance", stated[np.ix_(used, used)], velocity_noise)

    covariance = np.zeros((len(rows), len(rows)))
    covariance[:2, :2], covariance[2:, 2:] = position, velocity
    return Observation(seconds(message.header.stamp), values, rows, covariance), body.yaw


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


def _check_level(name: str, pose: Transform) -> None:
    if pose.rotation[2, 2] < _LEVEL:
        raise InputError(name, "is tilted by more than 30 degrees from the planner's plane")


def _planar(covariance: Array) -> Array:
    """Return the x and y block of a 6 x 6 covariance. The other axes may hold anything."""
    return np.array(covariance).reshape(6, 6)[:2, :2]


def _noise(name: str, stated: Array, deviation: float) -> Array:
    """Return `stated`, with `deviation` on each axis whose variance is zero or negative."""
    stated = as_array(name, stated, stated.shape)
    known = stated.diagonal() > 0
    noise = np.where(np.outer(known, known), stated, deviation**2 * np.eye(len(stated)))
    return as_positive(name, noise, definite=True)


def _shaped(name: str, flat: Any, shape: tuple[int, ...], optional: bool = False) -> Array:
    if optional and not len(flat):
        return np.zeros(shape)
    if len(flat) != math.prod(shape):
        sizes = " x ".join(map(str, shape))
        raise InputError(name, f"expected {sizes} entries, got {len(flat)}")
    return as_array(name, np.reshape(flat, shape), shape)
