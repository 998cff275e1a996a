"""The package's own actions, and what any action that sets a goal has to say."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ofcs_ros.action import SteerThroughPoses, SteerToPose

#: Its constants are the result codes.
Code = SteerToPose.Result


@dataclass(frozen=True)
class Progress:
    """How a running goal is doing. Times are in seconds."""

    status: Any  # the `Status` message
    pose: Any  # the estimate, as a `PoseStamped`
    #: Not yet passed, with the last.
    poses_remaining: int
    elapsed: float
    time_remaining: float
    #: How often it has gone on after being blocked.
    recoveries: int


class Action(Protocol):
    """Translates between one type of action and the mission."""

    @property
    def name(self) -> str: ...

    @property
    def kind(self) -> Any: ...

    def poses(self, request: Any) -> Sequence[Any]:
        """Return the `PoseStamped` to pass, the goal last."""

    def feedback(self, request: Any, progress: Progress) -> Any: ...

    def result(self, request: Any, code: int, message: str, passed: int) -> Any:
        """`code` is one of `Code`, and `passed` counts the poses that were reached."""


class ToPose:
    name, kind = "steer_to_pose", SteerToPose

    def poses(self, request: Any) -> Sequence[Any]:
        return [request.pose]

    def feedback(self, request: Any, progress: Progress) -> Any:
        status = progress.status
        return self.kind.Feedback(
            current_pose=progress.pose,
            state=status.state,
            cause=status.cause,
            distance_remaining=status.distance_remaining,
            remaining_risk=status.remaining_risk,
        )

    def result(self, request: Any, code: int, message: str, passed: int) -> Any:
        return self.kind.Result(error_code=code, error_msg=message)


class ThroughPoses(ToPose):
    name, kind = "steer_through_poses", SteerThroughPoses

    def poses(self, request: Any) -> Sequence[Any]:
        return request.poses

    def feedback(self, request: Any, progress: Progress) -> Any:
        message = super().feedback(request, progress)
        message.poses_remaining = progress.poses_remaining
        return message
