"""Nav2's two navigation actions, in the form that the installed `nav2_msgs` gives them.

Kilted differs from Jazzy in three ways: the poses come wrapped in `nav_msgs/Goals`, each has a
status, and the actions have error codes of their own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from rclpy.duration import Duration

from ofcs_ros.nodes.messages.actions import Action, Code, Progress

try:
    from nav2_msgs import action as actions
    from nav2_msgs import msg as messages
except ImportError:
    actions = messages = None

#: Nav2's navigator passes on the codes of its planner and controller, which have these names.
#: Any other failure is UNKNOWN.
CODE_NAMES = {
    Code.NONE: "NONE",
    Code.CANCELED: "NONE",
    Code.TF_ERROR: "TF_ERROR",
    Code.GOAL_OCCUPIED: "GOAL_OCCUPIED",
    Code.GOAL_OUTSIDE_MAP: "GOAL_OUTSIDE_MAP",
    Code.START_OCCUPIED: "START_OCCUPIED",
    Code.START_OUTSIDE_MAP: "START_OUTSIDE_MAP",
    Code.NO_ROUTE: "NO_VALID_PATH",
    Code.INFEASIBLE: "NO_VALID_PATH",
    Code.BASE_NOT_FOLLOWING: "FAILED_TO_MAKE_PROGRESS",
}
_MOST_RECOVERIES, _MOST_SECONDS, _MOST_METRES = 2**15 - 1, 2**31 - 1, 1e30


def installed(logger: Any) -> list[Action]:
    """Return both actions, or none without `nav2_msgs`."""
    if actions is None:
        return []
    return [
        _ToPose("navigate_to_pose", actions.NavigateToPose, actions.ComputePathToPose, logger),
        _ThroughPoses(
            "navigate_through_poses",
            actions.NavigateThroughPoses,
            actions.ComputePathThroughPoses,
            logger,
        ),
    ]


class _ToPose:
    def __init__(self, name: str, kind: Any, planning: Any, logger: Any) -> None:
        self.name, self.kind, self._logger = name, kind, logger
        self._codes = (kind.Result, planning.Result, actions.FollowPath.Result)

    def poses(self, request: Any) -> Sequence[Any]:
        if request.behavior_tree:
            self._logger.warning(f"{self.name}: behavior_tree is ignored; this planner runs none")
        return self._poses(request)

    def feedback(self, request: Any, progress: Progress) -> Any:
        return self.kind.Feedback(
            current_pose=progress.pose,
            navigation_time=_duration(progress.elapsed),
            estimated_time_remaining=_duration(progress.time_remaining),
            number_of_recoveries=min(progress.recoveries, _MOST_RECOVERIES),
            distance_remaining=min(progress.status.distance_remaining, _MOST_METRES),
        )

    def result(self, request: Any, code: int, message: str, passed: int) -> Any:
        name = CODE_NAMES.get(code, "UNKNOWN")
        number = next(getattr(codes, name) for codes in self._codes if hasattr(codes, name))
        return self.kind.Result(error_code=number, error_msg=message)

    def _poses(self, request: Any) -> Sequence[Any]:
        return [request.pose]


class _ThroughPoses(_ToPose):
    def feedback(self, request: Any, progress: Progress) -> Any:
        message = super().feedback(request, progress)
        message.number_of_poses_remaining = progress.poses_remaining
        if hasattr(message, "waypoint_statuses"):
            passed = len(self._poses(request)) - progress.poses_remaining
            message.waypoint_statuses = self._statuses(request, passed)
        return message

    def result(self, request: Any, code: int, message: str, passed: int) -> Any:
        result = super().result(request, code, message, passed)
        if hasattr(result, "waypoint_statuses"):
            result.waypoint_statuses = self._statuses(request, passed)
            for status in result.waypoint_statuses[passed:] if result.error_code else ():
                status.waypoint_status = status.FAILED
                status.error_code, status.error_msg = result.error_code, message
        return result

    def _poses(self, request: Any) -> Sequence[Any]:
        return getattr(request.poses, "goals", request.poses)

    def _statuses(self, request: Any, passed: int) -> list[Any]:
        kind = messages.WaypointStatus
        return [
            kind(
                waypoint_status=kind.COMPLETED if index < passed else kind.PENDING,
                waypoint_index=index,
                waypoint_pose=pose,
            )
            for index, pose in enumerate(self._poses(request))
        ]


def _duration(seconds: float) -> Any:
    return Duration(seconds=min(max(seconds, 0.0), _MOST_SECONDS)).to_msg()
