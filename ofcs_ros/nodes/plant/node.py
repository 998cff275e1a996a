"""The simulated robot and its world as a node."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.executors import Executor
from rclpy.node import Node
from rosgraph_msgs.msg import Clock as ClockMessage

import ofcs_ros.msg as msg
from ofcs_ros.mission.schedule import Schedule
from ofcs_ros.nodes import diagnostics, parameters, qos
from ofcs_ros.nodes.messages import incoming, outgoing
from ofcs_ros.nodes.messages.frames import Frames
from ofcs_ros.nodes.messages.obstacles import TRACKER_SOURCE
from ofcs_ros.nodes.plant.lidar import LidarOutput
from ofcs_ros.nodes.plant.view import View
from ofcs_ros.nodes.rejections import Rejections
from ofcs_ros.nodes.settings import PlantSettings
from ofcs_ros.sim.plant import plant_type
from ofcs_ros.sim.tracker import is_tracked
from ofcs_ros.steering.checks import InputError

#: The name under which the plant publishes obstacles, so that it replaces nobody else's.
SOURCE = "plant"
#: Simulated time starts here, since a zero stamp means "not set".
_EPOCH = 1.0
#: In lockstep, a measurement that has had no answer for this long is sent again.
_ASK_AGAIN_SECONDS = 0.25


class PlantNode(Node):
    """Each step it applies u[k], computed from the estimate of step k, and sends y[k + 1]."""

    def __init__(self) -> None:
        super().__init__("plant")
        parameters.declare(self, PlantSettings)
        settings = self._settings = parameters.current(self, PlantSettings)
        scenario = self._scenario = settings.load()
        if settings.lockstep:
            parameters.use_sim_time(self)
        simulated = self.get_parameter("use_sim_time").value
        if settings.speed != 1 and not simulated:
            raise InputError("speed", "other than 1 needs use_sim_time:=true, on both nodes")
        self._keeps_time = settings.lockstep or (simulated and settings.publish_clock)

        self._plant = plant_type(scenario)(
            scenario, settings.seed, noise_scale=settings.noise_scale, watchdog=settings.watchdog
        )
        self._periods = 0  # of simulated time, which also passes while the world stands still
        self._started = False
        self._appeared = -1
        self._obstacles_stamp = outgoing.stamp(0.0)
        self._law: Schedule | None = None
        self._policy_ids: deque[int] = deque(maxlen=16)  # of the latest that have arrived
        self._standing_in = False
        self._answer: tuple[int, int] | None = None  # the latest estimate's step and policy
        self._paced = False
        self._sent_at = self._answered_at = self._alone_since = time.monotonic()

        self._frames = Frames(self, settings.frame_id)
        self._rejections = Rejections(self.get_logger())
        self._view = View(self, settings.frame_id, scenario, self._plant)
        self._measurement = qos.publisher(self, msg.Measurement, "measurement", qos.RECORD)
        self._truth = qos.publisher(self, Odometry, "ground_truth", qos.RECORD)
        self._obstacles = qos.publisher(self, msg.ObstacleArray, "obstacles", qos.LATCHED)
        self._lidar: LidarOutput | None = None
        if scenario.lidar:
            self._lidar = LidarOutput(self, self._plant, scenario, settings.frame_id)
        self._time = None
        if simulated and settings.publish_clock:
            self._time = qos.publisher(self, ClockMessage, "/clock", qos.STREAM)
        self._listen(msg.Policy, "policy", self._on_policy, qos.LATCHED_STREAM, qos.STREAM)
        self._listen(msg.Estimate, "estimate", self._on_estimate, qos.SENSOR)
        self._listen(PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, qos.STREAM)
        diagnostics.start(self, self._reports)
        self._start_timers()

    def stop(self, executor: Executor) -> None:
        self._view.close()
        self._frames.close()

    def _listen(self, kind: type, topic: str, take: Callable[[Any], None], *profiles: Any) -> None:
        qos.subscribe(self, kind, topic, self._rejections.guard(topic, take), *profiles)

    def _start_timers(self) -> None:
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        period = self._scenario.dt / self._settings.speed
        if self._settings.lockstep:
            self._pace = self.create_timer(period, self._on_paced, clock=steady)
            self.create_timer(_ASK_AGAIN_SECONDS, self._ask_again, clock=steady)
            return
        # The executor runs timers before subscriptions, and guards after them. Going through a
        # guard lets an estimate that is already waiting count for this step.
        due = self.create_guard_condition(self._on_period)
        if self._keeps_time:
            self.create_timer(period, due.trigger, clock=steady)
        else:
            self.create_timer(self._scenario.dt, due.trigger)

    def _now(self) -> float:
        if self._keeps_time:
            return _EPOCH + self._periods * self._scenario.dt
        return 1e-9 * self.get_clock().now().nanoseconds

    def _on_policy(self, message: msg.Policy) -> None:
        self._frames.check_own(message.header)
        law = incoming.schedule(message, self._scenario)
        self._plant.receive_schedule(law)
        self._law, self._standing_in = law, False
        self._policy_ids.append(message.id)
        self._step_if_answered()

    def _on_estimate(self, message: msg.Estimate) -> None:
        self._frames.check_own(message.header)
        self._plant.receive_estimate(incoming.estimate(message, self._scenario))
        self._bridge_lost_policy(message)
        self._answer = (message.step, message.policy_id)
        self._answered_at = time.monotonic()
        self._view.update()
        self._step_if_answered()

    def _bridge_lost_policy(self, estimate: msg.Estimate) -> None:
        """Do not fly on by a policy that a stop or a detour has replaced without our hearing."""
        law, stand_in = self._law, None
        if law is None or not 0 <= self._plant.step - estimate.step <= 1:
            return
        if estimate.policy_id not in self._policy_ids and law.covers(self._plant.step):
            stand_in = incoming.stand_in(estimate, self._scenario, law.origin)
        if stand_in or self._standing_in:
            self._plant.receive_schedule(stand_in or law)
            self._standing_in = stand_in is not None

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        pose = incoming.goal(message.pose.pose, self._frames.transform(message.header))
        self._plant.teleport(pose[:2], pose[2])
        self._view.forget_trail()

    def _on_period(self) -> None:
        self._started = self._started or self._plant.ready or self._waited_in_vain()
        if self._started:
            self._plant.advance()
        self._periods += 1
        self._publish()

    def _waited_in_vain(self) -> bool:
        if self.count_publishers(self.resolve_topic_name("status")):
            self._alone_since = time.monotonic()
        return time.monotonic() - self._alone_since > self._settings.start_timeout

    def _on_paced(self) -> None:
        self._pace.cancel()
        self._paced = True
        self._step_if_answered()

    @property
    def _answered(self) -> bool:
        """Whether this step's estimate and the policy that it names are both in."""
        return bool(self._policy_ids) and self._answer == (self._plant.step, self._policy_ids[-1])

    def _step_if_answered(self) -> None:
        if self._paced and self._answered:
            self._started, self._paced = True, False
            self._pace.reset()
            self._on_period()

    def _ask_again(self) -> None:
        if not self._answered and time.monotonic() - self._sent_at >= _ASK_AGAIN_SECONDS / 2:
            self._publish()

    def _publish(self) -> None:
        self._sent_at = time.monotonic()
        head = outgoing.header(self._settings.frame_id, now := self._now())
        if self._time is not None:
            self._time.publish(ClockMessage(clock=head.stamp))
        self._publish_obstacles(head)
        measurement = outgoing.measurement(head, self._plant.measurement(now))
        if self._settings.lockstep:
            measurement.obstacles_stamp = self._obstacles_stamp
        self._measurement.publish(measurement)
        if self._lidar:
            self._lidar.publish(now)
        child, state = self._settings.base_frame_id, self._plant.state
        self._truth.publish(outgoing.odometry(head, child, state, self._scenario.robot_model))
        # The robot is drawn when its estimate comes, so that the two move together.
        if time.monotonic() - self._answered_at > 1.5 * self._scenario.dt / self._settings.speed:
            self._view.update()

    def _publish_obstacles(self, head: Any) -> None:
        """Send those that have appeared. An empty set comes first, to clear a run before.

        A tracker's report takes them along: a measurement names only one message to wait for.
        """
        scenario, elapsed = self._scenario, self._plant.step * self._scenario.dt
        shapes = [
            shape.moved(shape.velocity * (elapsed - at))
            for at, shape in scenario.appearing
            if at <= elapsed + 1e-9 and not is_tracked(scenario, shape)
        ]
        if (report := self._plant.report()) is not None:
            if head.stamp != self._obstacles_stamp:  # the same again would count as a new report
                self._obstacles_stamp = head.stamp
                self._obstacles.publish(
                    outgoing.obstacles(head, TRACKER_SOURCE, (*shapes, *report))
                )
        elif scenario.appearing and len(shapes) != self._appeared:
            self._appeared, self._obstacles_stamp = len(shapes), head.stamp
            self._obstacles.publish(outgoing.obstacles(head, SOURCE, shapes))

    def _reports(self) -> list[diagnostics.Report]:
        level, message = diagnostics.OK, "following the policy"
        if not self._started:
            level, message = diagnostics.WARN, "waiting for the planner"
        elif self._plant.braking:
            level, message = diagnostics.WARN, "braking: no valid policy or no recent estimate"
        robot = diagnostics.Report("robot", level, message, {"step": self._plant.step})
        return [robot, diagnostics.of_inputs(self._rejections)]
