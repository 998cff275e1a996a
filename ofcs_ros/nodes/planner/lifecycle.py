"""What Nav2's tools expect of a lifecycle node, beyond what rclpy gives."""

from __future__ import annotations

from typing import Any

from lifecycle_msgs.srv import ChangeState, GetState
from rclpy.lifecycle import LifecycleNode


def survive_invalid_transitions(node: LifecycleNode) -> None:
    """Refuse a transition that is asked for by id and does not exist. On Jazzy, rclpy raises."""
    service = _service(node, ChangeState)
    change = service.callback

    def guarded(request: Any, response: Any) -> Any:
        try:
            return change(request, response)
        except RuntimeError as error:  # of the state machine: rclpy catches those of callbacks
            node.get_logger().error(f"Transition {request.transition.id} is refused: {error}")
            response.success = False
            return response

    service.callback = guarded


def answer_as_navigator(node: LifecycleNode) -> Any:
    """Return a service with the node's state, where `waitUntilNav2Active` asks for it."""
    answer = _service(node, GetState).callback
    return node.create_service(GetState, "bt_navigator/get_state", answer)


def _service(node: LifecycleNode, kind: type) -> Any:
    return next(service for service in node.services if service.srv_type is kind)
