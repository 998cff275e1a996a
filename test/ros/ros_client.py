"""An outside client of the nodes: it records their topics, and sends what a user would."""

import contextlib
import itertools
import math
import os
import time
from collections import defaultdict

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, PoseStamped, Vector3
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from ros_processes import PATIENCE

from ofcs_ros.action import SteerToPose
from ofcs_ros.msg import Estimate, Obstacle, ObstacleArray, Status

VOLATILE = QoSProfile(depth=1000)
LATCHED = QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
#: For publishers. With a full queue, Fast DDS asks for the acknowledgement at once, not in 3 s.
ONE_VOLATILE = QoSProfile(depth=1)
ONE_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_NUMBERS = itertools.count()


def seconds(stamp):
    return stamp.sec + 1e-9 * stamp.nanosec


def pose(x, y, frame="map", yaw=0.0):
    message = PoseStamped()
    message.header.frame_id = frame
    message.pose.position = Point(x=float(x), y=float(y))
    message.pose.orientation.z, message.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return message


def circle(x, y, radius, velocity=(0, 0)):
    moving = Vector3(x=float(velocity[0]), y=float(velocity[1]))
    return Obstacle(center=Point(x=float(x), y=float(y)), radius=float(radius), velocity=moving)


def polygon(*corners):
    return Obstacle(vertices=[Point(x=float(x), y=float(y)) for x, y in corners])


@contextlib.contextmanager
def participant(domain):
    """Yield an rclpy context, with a node that keeps its DDS participant alive."""
    context = rclpy.Context()
    quiet = SignalHandlerOptions.NO
    rclpy.init(args=[], context=context, domain_id=domain, signal_handler_options=quiet)
    name = f"keeper_{os.getpid()}_{next(_NUMBERS)}"
    node = rclpy.create_node(name, context=context, start_parameter_services=False)
    try:
        yield context
    finally:
        node.destroy_node()
        rclpy.shutdown(context=context, uninstall_handlers=False)


class Client:
    """Callbacks run only inside `wait_until`, on the caller's thread.

    `seen[topic]` lists the messages so far. `watch` holds node processes that must stay alive.
    Without `domain`, it is the environment's. Clients that share a `context` from `participant`
    need not wait to be discovered.
    """

    def __init__(self, namespace="", domain=None, watch=(), context=None):
        self.watch = list(watch)
        self.seen = defaultdict(list)
        self._stack = contextlib.ExitStack()
        self._context = context or self._stack.enter_context(participant(domain))
        name = f"client_{os.getpid()}_{next(_NUMBERS)}"
        self.node = rclpy.create_node(
            name, namespace=namespace, context=self._context, start_parameter_services=False
        )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._publishers, self._services, self._actions = {}, {}, {}
        self.record(Status, "status", LATCHED)
        self.record(Odometry, "ground_truth")
        self.record(Estimate, "estimate")
        self.record(ObstacleArray, "obstacles", LATCHED)
        self.record(DiagnosticArray, "/diagnostics")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        for action in self._actions.values():
            action.destroy()
        self._executor.shutdown()
        self.node.destroy_node()
        self._stack.close()

    def record(self, kind, topic, profile=VOLATILE):
        messages = self.seen[topic]
        return self.node.create_subscription(kind, topic, messages.append, profile)

    def spin_until(self, condition, timeout):
        """Return what `condition` returns once that is true, or None after `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            if (left := deadline - time.monotonic()) <= 0:
                return None
            for process in self.watch:
                assert process.alive, f"a node ended:\n{process.log}"
            self._executor.spin_once(min(left, 0.05))
        return value

    def wait_until(self, condition, what="the condition", timeout=PATIENCE):
        value = self.spin_until(condition, timeout)
        assert value, f"waited in vain for {what}\n{self.story()}"
        return value

    def story(self):
        logs = "\n".join(process.log[-3000:] for process in self.watch)
        return f"last status: {self.seen['status'][-1:]}\n{logs}"

    # What has been heard

    @property
    def status(self):
        return self.wait_until(lambda: self.seen["status"], "a status")[-1]

    def wait_for_state(self, *states):
        self.wait_until(lambda: self.status.state in states, f"a state in {states}")
        return self.status

    def trajectory(self, since=0):
        """Return the true states (x, y, vx, vy), from the message number `since` on."""
        return np.array([_state(message) for message in self.seen["ground_truth"][since:]])

    @property
    def state(self):
        return _state(self.wait_until(lambda: self.seen["ground_truth"], "the true state")[-1])

    def wait_steps(self, count):
        until = len(self.seen["ground_truth"]) + count
        self.wait_until(lambda: len(self.seen["ground_truth"]) >= until, f"{count} more steps")

    def diagnostic(self, name):
        """Return the latest entry such as `planner: filter`, with its values as a dict."""
        full = f"{self.node.get_namespace()}/{name}".lstrip("/")

        def latest():
            entries = (entry for a in reversed(self.seen["/diagnostics"]) for entry in a.status)
            return next((entry for entry in entries if entry.name == full), None)

        entry = self.wait_until(latest, f"diagnostics named {full}")
        return entry, {pair.key: pair.value for pair in entry.values}

    def rejected(self, topic, node="planner"):
        return int(self.diagnostic(f"{node}: inputs")[1].get(f"rejected {topic}", 0))

    # What can be sent

    def publisher(self, kind, topic, profile=ONE_VOLATILE, listener="planner"):
        """Return a publisher, once the node called `listener` is there to hear it."""
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(kind, topic, profile)
        sender = self._publishers[topic]

        def heard():
            readers = self.node.get_subscriptions_info_by_topic(sender.topic_name)
            return sender.get_subscription_count() and any(r.node_name == listener for r in readers)

        if listener:
            self.wait_until(heard, f"{listener} to listen on {topic}")
        return sender

    def send(self, topic, message, listener="planner"):
        """Publish, and return once the message is in its listener's queue."""
        sender = self.publisher(type(message), topic, listener=listener)
        sender.publish(message)
        assert sender.wait_for_all_acked(Duration(seconds=int(PATIENCE))), self.story()

    def send_until(self, topic, message, condition, listener="planner"):
        deadline = time.monotonic() + PATIENCE
        self.send(topic, message, listener)
        while not self.spin_until(condition, 0.1):
            assert time.monotonic() < deadline, f"{topic} had no effect\n{self.story()}"
            self.send(topic, message, listener)

    def send_goal(self, x, y, frame="map", yaw=0.0):
        """Publish a goal, and wait until the planner has taken it."""
        self.wait_until(lambda: self.status.state != Status.INACTIVE, "an active planner")
        before = self.status.goal_count
        self.send("goal_pose", pose(x, y, frame, yaw))
        self.wait_until(lambda: self.status.goal_count > before, "the goal to be taken")

    def send_obstacles(self, *obstacles, source=""):
        self.send("obstacles", ObstacleArray(obstacles=list(obstacles), source=source))

    def start_action(self, goal, feedback=None):
        """Send a pose to the action, and return its handle and the future of its result."""
        return self.request(SteerToPose, "steer_to_pose", feedback, pose=goal)

    def request(self, kind, name, feedback=None, **fields):
        if name not in self._actions:
            self._actions[name] = ActionClient(self.node, kind, name)
        self.wait_until(self._actions[name].server_is_ready, "the action server")
        handle = self.result(self._actions[name].send_goal_async(kind.Goal(**fields), feedback))
        assert handle.accepted
        return handle, handle.get_result_async()

    def result(self, future):
        self.wait_until(future.done, "an answer")
        return future.result()

    def call(self, kind, name, **fields):
        if name not in self._services:
            self._services[name] = self.node.create_client(kind, name)
        self.wait_until(self._services[name].service_is_ready, f"the service {name}")
        return self.result(self._services[name].call_async(kind.Request(**fields)))

    def lifecycle_state(self):
        return self.call(GetState, "planner/get_state").current_state.label

    def transition(self, label="", number=0):
        transition = Transition(label=label, id=number)
        return self.call(ChangeState, "planner/change_state", transition=transition).success

    def set_parameters(self, node="planner", **values):
        changes = [
            Parameter(name, value=value).to_parameter_msg() for name, value in values.items()
        ]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=changes).results

    def unconfigure(self):
        if self.lifecycle_state() == "active":
            assert self.transition("deactivate")
        if self.lifecycle_state() == "inactive":
            assert self.transition("cleanup")

    def activate(self):
        """Start a planner without `autostart`, once the plant is heard: that can take seconds."""
        self.wait_until(lambda: self.seen["ground_truth"], "the plant")
        self.wait_for_state(Status.INACTIVE)
        assert self.transition("configure") and self.transition("activate"), self.story()

    def reconfigure(self, **parameters):
        """Give the running planner a fresh start, which is far quicker than a new process."""
        self.unconfigure()
        assert all(result.successful for result in self.set_parameters(**parameters))
        self.wait_for_state(Status.INACTIVE)
        assert self.transition("configure") and self.transition("activate"), self.story()
        self.wait_until(lambda: self.status.state != Status.INACTIVE, "an active planner")


def _state(odometry):
    position, velocity = odometry.pose.pose.position, odometry.twist.twist.linear
    return np.array([position.x, position.y, velocity.x, velocity.y])
