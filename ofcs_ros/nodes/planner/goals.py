"""The `steer_to_pose` action: each goal of the mission ends in one result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.node import Node
from rclpy.task import Future

from ofcs_ros.action import SteerToPose
from ofcs_ros.msg import Status
from ofcs_ros.nodes.messages.frames import FrameError
from ofcs_ros.nodes.rejections import Rejections
from ofcs_ros.steering.checks import InputError

Result = SteerToPose.Result


class Inactive(Exception):
    """The node takes no goals in its present lifecycle state."""


class GoalServer:
    """Accepts every request, since a rejected one could carry no result code.

    `start` hands a pose to the mission and returns its goal count, and `cancel` stops the robot.
    """

    def __init__(
        self,
        node: Node,
        rejections: Rejections,
        start: Callable[[Any], int],
        cancel: Callable[[], None],
    ) -> None:
        self._node, self._rejections, self._start, self._cancel = node, rejections, start, cancel
        self._running: dict[int, tuple[Any, Future]] = {}
        self._server = ActionServer(
            node,
            SteerToPose,
            "steer_to_pose",
            self._execute,
            cancel_callback=self._on_cancel,
            result_timeout=60,
        )

    @property
    def running(self) -> bool:
        return bool(self._running)

    def report(self, status: Status, pose: Any) -> None:
        if status.goal_count in self._running:
            feedback = SteerToPose.Feedback(
                current_pose=pose,
                state=status.state,
                cause=status.cause,
                distance_remaining=status.distance_remaining,
                remaining_risk=status.remaining_risk,
            )
            self._running[status.goal_count][0].publish_feedback(feedback)

    def end(self, goal_count: int, code: int, message: str) -> None:
        """End the action behind a goal of the mission, if it came from one."""
        if goal_count in self._running:
            self._running.pop(goal_count)[1].set_result(Result(error_code=code, error_msg=message))
            self._node.executor.wake()

    def end_all(self, code: int, message: str) -> None:
        for goal_count in list(self._running):
            self.end(goal_count, code, message)

    def close(self) -> None:
        self._server.destroy()

    async def _execute(self, handle: Any) -> Any:
        result = await self._pursue(handle)
        if result.error_code == Result.NONE:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return result

    async def _pursue(self, handle: Any) -> Any:
        if handle.is_cancel_requested:
            return Result(error_code=Result.CANCELED, error_msg="canceled before it began")
        try:
            goal_count = self._start(handle.request.pose)
        except Inactive as reason:
            return Result(error_code=Result.INACTIVE, error_msg=str(reason))
        except InputError as error:
            self._rejections.report("steer_to_pose", error)
            code = Result.TF_ERROR if isinstance(error, FrameError) else Result.INVALID_GOAL
            return Result(error_code=code, error_msg=str(error))
        # Waiting on a future leaves the one executor thread free.
        ended = Future(executor=self._node.executor)
        self._running[goal_count] = (handle, ended)
        return await ended

    def _on_cancel(self, handle: Any) -> CancelResponse:
        if any(handle == running for running, _ in self._running.values()):
            self._cancel()
        return CancelResponse.ACCEPT
