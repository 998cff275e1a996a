"""The action servers. All set the one mission's goal, and each goal ends in one result."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.node import Node
from rclpy.task import Future

from ofcs_ros.msg import Status
from ofcs_ros.nodes.messages import incoming
from ofcs_ros.nodes.messages.actions import Action, Code, Progress
from ofcs_ros.nodes.messages.frames import FrameError
from ofcs_ros.nodes.rejections import Rejections
from ofcs_ros.steering.checks import InputError

#: Seconds that a server stays after a request or a result, for its client to ask for the result.
_LINGER = 0.9


class Inactive(Exception):
    """The node takes no goals in its present lifecycle state."""


@dataclass
class _Running:
    action: Action
    handle: Any
    ended: Future
    poses: int
    passed: int = 0
    #: The stamp of its first status: in lockstep the node's clock is not the mission's.
    began: float = 0.0
    blocked: bool = False
    recoveries: int = 0


class GoalServer:
    """Accepts every request, since a rejected one could carry no result code.

    `start` hands poses to the mission and returns its goal count, and `cancel` stops the robot.
    """

    def __init__(
        self,
        node: Node,
        rejections: Rejections,
        start: Callable[[Sequence[Any]], int],
        cancel: Callable[[], None],
    ) -> None:
        self._node, self._rejections, self._start, self._cancel = node, rejections, start, cancel
        self._running: dict[int, _Running] = {}
        self._last_end = (0, Code.NONE, "")
        self._busy_at = -math.inf
        self._servers: dict[str, ActionServer] = {}

    @property
    def running(self) -> bool:
        return bool(self._running)

    def serve(self, action: Action) -> None:
        self._servers[action.name] = ActionServer(
            self._node,
            action.kind,
            action.name,
            partial(self._execute, action),
            goal_callback=self._on_request,
            cancel_callback=self._on_cancel,
            result_timeout=60,
        )

    def withdraw(self, names: Sequence[str]) -> bool:
        """Stop serving these actions, unless one still owes a result. Tell whether it did."""
        running = any(goal.action.name in names for goal in self._running.values())
        if running or time.monotonic() - self._busy_at < _LINGER:
            return False
        for name in names:
            self._servers.pop(name).destroy()
        return True

    def close(self) -> None:
        for server in self._servers.values():
            server.destroy()

    def report(self, status: Status, pose: Any, waypoints: int, seconds: float) -> None:
        """Send feedback. `waypoints` are still to be passed, and `seconds` to be driven."""
        if (goal := self._running.get(status.goal_count)) is None:
            return
        if status.state in (Status.PLANNING, Status.MOVING, Status.BLOCKED, Status.NO_DATA):
            goal.passed = goal.poses - 1 - waypoints
        if status.state in (Status.MOVING, Status.BLOCKED):
            goal.recoveries += goal.blocked and status.state == Status.MOVING
            goal.blocked = status.state == Status.BLOCKED
        now = incoming.seconds(status.header.stamp)
        goal.began = min(goal.began or now, now)
        left, elapsed = goal.poses - goal.passed, now - goal.began
        progress = Progress(status, pose, left, elapsed, seconds, goal.recoveries)
        goal.handle.publish_feedback(goal.action.feedback(goal.handle.request, progress))

    def end(self, goal_count: int, code: int, message: str) -> None:
        """End the action behind a goal of the mission, if it came from one."""
        self._last_end = (goal_count, code, message)
        if (goal := self._running.pop(goal_count, None)) is not None:
            self._busy_at = time.monotonic()
            goal.ended.set_result((code, message, goal.poses if code == Code.NONE else goal.passed))
            self._node.executor.wake()

    def end_all(self, code: int, message: str) -> None:
        for goal_count in list(self._running):
            self.end(goal_count, code, message)

    async def _execute(self, action: Action, handle: Any) -> Any:
        code, message, passed = await self._pursue(action, handle)
        if code == Code.NONE:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return action.result(handle.request, code, message, passed)

    async def _pursue(self, action: Action, handle: Any) -> tuple[int, str, int]:
        if handle.is_cancel_requested:
            return Code.CANCELED, "canceled before it began", 0
        poses = action.poses(handle.request)
        self._last_end = (0, Code.NONE, "")
        try:
            goal_count = self._start(poses)
        except Inactive as reason:
            return Code.INACTIVE, str(reason), 0
        except InputError as error:
            self._rejections.report(action.name, error)
            code = Code.TF_ERROR if isinstance(error, FrameError) else Code.INVALID_GOAL
            return code, str(error), 0
        # Waiting on a future leaves the one executor thread free.
        ended = Future(executor=self._node.executor)
        self._running[goal_count] = _Running(action, handle, ended, len(poses))
        if self._last_end[0] == goal_count:  # it ended as it was set
            self.end(*self._last_end)
        return await ended

    def _on_request(self, request: Any) -> GoalResponse:
        self._busy_at = time.monotonic()
        return GoalResponse.ACCEPT

    def _on_cancel(self, handle: Any) -> CancelResponse:
        if any(handle == goal.handle for goal in self._running.values()):
            self._cancel()
        return CancelResponse.ACCEPT
