"""Library data to messages."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Twist, Vector3
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from std_msgs.msg import Header

import ofcs_ros.msg as msg
from ofcs_ros.action import SteerToPose
from ofcs_ros.estimation.readings import Estimate, Measurement
from ofcs_ros.mission.events import Counts, ResultCode, Status
from ofcs_ros.mission.schedule import Schedule
from ofcs_ros.mission.sensor_feed import body_axes
from ofcs_ros.robots.model import RobotModel
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Plan
from ofcs_ros.world.obstacles import Circle, Obstacle, OccupancyMap


def stamp(seconds: float) -> Time:
    whole = math.floor(seconds)
    carry, nanoseconds = divmod(round((seconds - whole) * 1e9), 10**9)
    return Time(sec=whole + carry, nanosec=nanoseconds)


def header(frame: str, seconds: float) -> Header:
    return Header(frame_id=frame, stamp=stamp(seconds))


def point(position: Array) -> Point:
    x, y = map(float, position)
    return Point(x=x, y=y)


def quaternion(yaw: float) -> Quaternion:
    return Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))


def pose(head: Header, state: Array, model: RobotModel) -> PoseStamped:
    return PoseStamped(header=head, pose=_pose(state, model))


def result_code(cause: ResultCode) -> int:
    return getattr(SteerToPose.Result, cause.name)


def measurement(head: Header, reading: Measurement) -> msg.Measurement:
    message = msg.Measurement(header=head, step=reading.step, y=_flat(reading.value))
    if reading.applied is not None:
        message.applied_input = _flat(reading.applied)
    return message


def estimate(head: Header, belief: Estimate, policy_id: int, law: Schedule | None) -> msg.Estimate:
    covered = law is not None and law.covers(belief.step)
    return msg.Estimate(
        header=head,
        step=int(belief.step),
        state=_flat(belief.mean),
        error_covariance=_flat(belief.covariance),
        predicted=bool(belief.predicted),
        policy_id=policy_id,
        control=_flat(law.control(belief.step, belief.mean)) if law and covered else [],
    )


def policy(head: Header, number: int, law: Schedule, dt: float, rest: Plan | None) -> msg.Policy:
    """`rest` is what is left of the certified plan, if `law` follows one."""
    return msg.Policy(
        header=head,
        id=number,
        first_step=int(law.first_step),
        origin=int(law.origin),
        dt=dt,
        state_size=law.gain.shape[2],
        input_size=law.gain.shape[1],
        gain=_flat(law.gain),
        feedforward=_flat(law.feedforward),
        mean=_flat(law.mean),
        state_covariance=_flat(law.state_covariance),
        state_risk=float(rest.state_risk) if rest else 0.0,
        input_risk=float(rest.input_risk) if rest else 0.0,
    )


def status(head: Header, now: Status, counts: Counts, model: RobotModel) -> msg.Status:
    return msg.Status(
        header=head,
        state=getattr(msg.Status, now.state.name),
        state_name=now.state.value,
        error_code=result_code(now.cause),
        cause=now.message,
        step=int(now.step),
        goal_count=now.goal_count,
        goal=Point() if now.goal is None else point(model.position(now.goal)),
        distance_remaining=float(now.distance),
        risk_bound=float(now.risk_bound),
        remaining_risk=float(now.remaining_risk),
        solver=counts.solver,
        solve_seconds=float(counts.solve_seconds),
        solves=counts.solves,
        fallbacks=counts.fallbacks,
    )


def inactive_status(head: Header, cause: str) -> msg.Status:
    code = SteerToPose.Result.INACTIVE
    return msg.Status(
        header=head, state=msg.Status.INACTIVE, state_name="inactive", error_code=code, cause=cause
    )


def path(frame: str, start: float, means: Iterable[Array], model: RobotModel) -> Path:
    """Each pose is stamped with the time at which the robot is to be there."""
    first = start + model.delay
    poses = [pose(header(frame, first + k * model.dt), mean, model) for k, mean in enumerate(means)]
    return Path(header=header(frame, start), poses=poses)


def odometry(head: Header, child_frame: str, state: Array, model: RobotModel) -> Odometry:
    """A robot without a heading has a child frame with the axes of the fixed one."""
    message = Odometry(header=head, child_frame_id=child_frame)
    message.pose.pose = _pose(state, model)
    rates = model.pose_rate(state)
    message.twist.twist = twist(body_axes(model.pose(state)[2]) @ rates[:2], rates[2])
    return message


def twist(linear: Array, turn: float) -> Twist:
    forward, left = map(float, linear)
    return Twist(linear=Vector3(x=forward, y=left), angular=Vector3(z=float(turn)))


def obstacles(head: Header, source: str, shapes: Iterable[Obstacle]) -> msg.ObstacleArray:
    return msg.ObstacleArray(header=head, source=source, obstacles=list(map(_obstacle, shapes)))


def occupancy_grid(head: Header, grid: OccupancyMap) -> OccupancyGrid:
    message = OccupancyGrid(header=head, data=array("b", grid.cells.tobytes()))
    message.info.height, message.info.width = grid.cells.shape
    message.info.resolution = grid.resolution
    x, y, yaw = grid.origin
    message.info.origin = Pose(position=Point(x=x, y=y), orientation=quaternion(yaw))
    return message


def _pose(state: Array, model: RobotModel) -> Pose:
    place = model.pose(state)
    return Pose(position=point(place[:2]), orientation=quaternion(place[2]))


def _obstacle(shape: Obstacle) -> msg.Obstacle:
    vx, vy = map(float, shape.velocity)
    message = msg.Obstacle(velocity=Vector3(x=vx, y=vy), covariance=shape.covariance.flatten())
    if isinstance(shape, Circle):
        message.center, message.radius = point(shape.center), shape.radius
    else:
        message.vertices = [point(vertex) for vertex in shape.vertices]
    return message


def _flat(values: Array) -> array:
    """A message takes an `array` as it is, where it would check a list entry by entry."""
    return array("d", np.asarray(values, np.float64).tobytes())
