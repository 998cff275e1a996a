"""What Nav2's clients and its lifecycle manager expect of the node."""

from __future__ import annotations

from typing import Any

from lifecycle_msgs.srv import ChangeState, GetState
from rclpy.lifecycle import LifecycleNode

from ofcs_ros.nodes import diagnostics
from ofcs_ros.nodes.messages import nav2
from ofcs_ros.nodes.planner.goals import GoalServer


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


class Navigator:
    """Stands in for Nav2's navigator, but not beside one: both would act on each goal."""

    def __init__(self, node: LifecycleNode, goals: GoalServer) -> None:
        self.wanted = False
        self._node, self._goals = node, goals
        self._actions = nav2.installed(node.get_logger())
        #: Where `waitUntilNav2Active` asks. It exists while the actions are served.
        self._state: Any = None

    def update(self) -> list[diagnostics.Report]:
        """Take up the actions, or leave them."""
        node, serving = self._node, self._state is not None
        names = [action.name for action in self._actions]
        topics = (f"{node.resolve_topic_name(name)}/_action/status" for name in names)
        taken = self.wanted and any(node.count_publishers(topic) > serving for topic in topics)
        due = self.wanted and bool(names) and not taken
        if due and not serving:
            for action in self._actions:
                self._goals.serve(action)
            answer = _service(node, GetState).callback
            self._state = node.create_service(GetState, "bt_navigator/get_state", answer)
        elif serving and not due and self._goals.withdraw(names):
            node.destroy_service(self._state)
            self._state = None
        words = "Nav2's actions are left to another node, which serves them already"
        return [diagnostics.Report("nav2", diagnostics.WARN, words)] if taken else []


def _service(node: LifecycleNode, kind: type) -> Any:
    return next(service for service in node.services if service.srv_type is kind)
