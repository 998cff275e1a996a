"""Quality of service, and subscriptions that hear every kind of publisher."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.duration import Duration
from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

#: Every message counts. A reliable publisher suits best-effort subscribers too.
STREAM = QoSProfile(depth=10)
#: To publish what gets recorded. A fast simulation can be many steps ahead of a listener.
RECORD = QoSProfile(depth=500)
#: Only the latest is worth sending again.
COMMAND = QoSProfile(depth=1)
#: Matches any publisher. The short queue drops old readings before they become a backlog.
SENSOR = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
#: The latest message is the state, and a late subscriber gets it.
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: To read latched topics. A queue is shared by all publishers, so it needs room for each.
LATCHED_STREAM = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)

_REMEMBERED = 64
_CLOSE_NANOSECONDS = 5 * 10**9


def publisher(node: Node, kind: type, topic: str, profile: QoSProfile) -> Any:
    """Create a publisher that adds nothing to the executor's wait set."""
    quiet = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, profile, event_callbacks=quiet)


def subscribe(
    node: Node, kind: type, topic: str, callback: Callable[[Any], None], *profiles: QoSProfile
) -> Sequence[Any]:
    """Subscribe once for each profile, and pass each message on once.

    No single profile will do for a topic such as `map`. A volatile subscription misses what was
    latched before it came, and a latched one does not match a volatile publisher at all.
    """
    passed: deque[tuple[str, int, int]] = deque(maxlen=_REMEMBERED)
    copies: deque[tuple[int, int, int]] = deque(maxlen=_REMEMBERED)

    def once(data: bytes, info: dict[str, Any]) -> None:
        sent, number = info["source_timestamp"], info["publication_sequence_number"] or 0
        # Unpacking hundreds of obstacles takes milliseconds, so a copy is dropped before that.
        if sent and (sent, number, len(data)) in copies:
            return
        copies.append((sent, number, len(data)))
        message = deserialize_message(data, kind)
        source = getattr(message, "source", "")
        # The queues do not keep in step: drop a message that was overtaken too.
        # Jazzy does not say who published it, but one publisher's times and numbers are close.
        for its_source, its_sent, its_number in passed:
            close = 0 <= its_sent - sent < _CLOSE_NANOSECONDS and 0 <= its_number - number < 20
            if close and its_source == source:
                return
        if sent:  # a middleware that gives no time leaves no way to tell copies apart
            passed.append((source, sent, number))
        callback(message)

    return [
        node.create_subscription(
            kind,
            topic,
            once if len(profiles) > 1 else callback,
            profile,
            raw=len(profiles) > 1,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )
        for profile in profiles
    ]


def retire(node: Node, sender: Any) -> None:
    """Destroy a publisher, but not before its last message: the news of its end can overtake it."""
    sender.wait_for_all_acked(Duration(nanoseconds=400_000_000))
    node.destroy_publisher(sender)
