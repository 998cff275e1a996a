"""The command that goes out to a real base: in its own frame, and never over a limit."""

from __future__ import annotations

import numpy as np

from ofcs_ros.mission.sensor_feed import body_axes
from ofcs_ros.robots.limits import ALL, within
from ofcs_ros.robots.model import RobotModel
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array


class CommandLimiter:
    """Plans keep to the limits. This is for a base that has turned since, or a sudden stop.

    A command that leads by `lag` seconds may be ahead of the base by what it gains in that time.
    """

    def __init__(self, robot: RobotModel, lag: float = 0.0) -> None:
        self._robot, self._lag = robot, lag
        self._reached, self._time = np.zeros(3), 0.0

    def twist(self, velocity: Array, heading: float, now: float) -> Array:
        """Return (forward, left, turn) for the `Mission.velocity` of `now`."""
        robot, seconds = self._robot, max(now - self._time, 0.0)
        span = ALL * (seconds + self._lag)
        if isinstance(robot, WheeledBase):
            wanted, most = robot.cmd_vel(velocity), span * robot.cmd_vel(robot.command_limits[2])
            twist = wanted.clip(self._reached - most, self._reached + most)
        else:
            linear = within(body_axes(heading) @ velocity, ALL * robot.limits.max_speed)
            twist = np.append(linear, 0.0)
            change, limit = twist - self._reached, robot.limits.max_acceleration
            if np.abs(change).max() / limit > span:
                twist = self._reached + within(change, limit * span)
        share = seconds / (seconds + self._lag) if self._lag else 1.0
        self._reached, self._time = (1 - share) * self._reached + share * twist, now
        return twist
