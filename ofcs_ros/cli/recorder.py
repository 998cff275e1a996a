"""A node that starts a mission and listens to it, as any outside program could."""

from __future__ import annotations

import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import rclpy
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import LaserScan
from visualization_msgs.msg import MarkerArray

from ofcs_ros.estimation import readings
from ofcs_ros.msg import Estimate, Measurement, ObstacleArray, Policy, Status
from ofcs_ros.nodes import qos
from ofcs_ros.nodes.messages import incoming, obstacles, scans
from ofcs_ros.nodes.messages.frames import Transform, rotation
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.viz.records import PlanRecord, RunRecord
from ofcs_ros.world.covers import Size
from ofcs_ros.world.obstacles import Obstacle, World
from ofcs_ros.world.predictions import Predictions
from ofcs_ros.world.scan import Scan
from ofcs_ros.world.sightings import ShapeSet, Sighting
from ofcs_ros.world.tracks import Tracks

# Deep queues, because a simulation can run faster than its listener.
_ALL = QoSProfile(depth=2000)
_ALL_LATCHED = QoSProfile(depth=2000, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Recorder:
    """Gathers the first mission that ends. After that it follows only the status.

    What a lidar shows is gathered only `for_figures`, since it costs the planner some time too.
    """

    def __init__(self, node: Node, scenario: Scenario, for_figures: bool = False) -> None:
        #: The latest status, and the one with which the mission ended.
        self.status: Status | None = None
        self.ending: Status | None = None
        #: The statuses at which the state or the goal changed. Whoever reads them clears them.
        self.changes: list[Status] = []
        #: Seconds of each solve, by its number.
        self.solve_seconds: dict[int, float] = {}
        self._node, self._scenario = node, scenario
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        # Ground truth has no step. It shares its stamp with the measurement, which has.
        self._stamps: dict[int, float] = {}
        self._measurements: dict[int, Measurement] = {}
        self._scans: dict[float, LaserScan] = {}
        self._routes: dict[int, Array | None] = {}
        self._truth: dict[float, Array] = {}
        self._estimates: dict[int, Estimate] = {}
        self._policies: dict[int, Policy] = {}
        self._reports: list[tuple[int, float, str, ShapeSet]] = []
        self._tracked: dict[float, ObstacleArray] = {}
        self._lifecycle = node.create_client(ChangeState, "planner/change_state")
        qos.subscribe(node, Status, "status", self._on_status, _ALL_LATCHED)
        self._subscriptions = [
            *qos.subscribe(node, Measurement, "measurement", self._on_measurement, _ALL),
            *qos.subscribe(node, Odometry, "ground_truth", self._on_truth, _ALL),
            *qos.subscribe(node, Estimate, "estimate", self._on_estimate, _ALL),
            *qos.subscribe(node, Policy, "policy", self._on_policy, _ALL_LATCHED),
            *qos.subscribe(
                node, ObstacleArray, "obstacles", self._on_obstacles, _ALL_LATCHED, qos.SENSOR
            ),
        ]
        if for_figures and scenario.lidar:
            self._subscriptions += [
                *qos.subscribe(node, LaserScan, "scan", self._on_scan, _ALL),
                *qos.subscribe(node, MarkerArray, "markers", self._on_markers, _ALL),
            ]

    def spin(self, seconds: float) -> None:
        """Take messages for `seconds`."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            self._executor.spin_once(left)

    def hears_both_nodes(self) -> bool:
        return self.status is not None and self.has_truth(0) and self._lifecycle.service_is_ready()

    def activate_planner(self) -> None:
        """Ask the planner to set off. Its status tells when it has."""
        for transition in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
            self._lifecycle.call_async(ChangeState.Request(transition=Transition(id=transition)))

    def has_truth(self, step: int) -> bool:
        return self._stamps.get(step) in self._truth

    def finish(self) -> RunRecord:
        """Stop recording, and return the run up to its end."""
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        last = self.ending or self.status
        steps, n = (last.step if last else 0) + 1, self._scenario.system.states
        states, estimates = self._true_states(steps), np.full((steps, n), np.nan)
        errors = np.full((steps, n, n), np.nan)
        plans = []
        for step in range(steps):
            if (message := self._estimates.get(step)) is None:
                continue
            belief = incoming.estimate(message, self._scenario)
            estimates[step], errors[step] = belief.mean, belief.covariance
            if (policy := self._policies.pop(message.policy_id, None)) is not None:
                law = incoming.schedule(policy, self._scenario)
                if law.covers(step):
                    rest = slice(step - law.first_step, None)
                    plans.append(PlanRecord(step, law.mean[rest], law.state_covariance[rest]))
        return RunRecord(
            self._scenario,
            states,
            estimates,
            errors,
            tuple(plans),
            self._obstacles(steps),
            readings=tuple(self._readings(steps)),
            routes=tuple(self._routes.items()),
            predictions=dict(self._predictions(steps)),
        )

    def _readings(self, steps: int) -> Iterator[tuple[readings.Measurement, Scan]]:
        for step in range(steps):
            if (scan := self._scans.get(self._stamps.get(step, 0.0))) is not None:
                with contextlib.suppress(InputError):  # the planner refuses it too, and says why
                    measurement = incoming.measurement(self._measurements[step], self._scenario)
                    yield measurement, scans.read(scan, None)

    def _predictions(self, steps: int) -> Iterator[tuple[int, Predictions]]:
        """Follow the reports of the plant's tracker again, as the planner did."""
        tracks = Tracks(self._scenario.tracker)
        for step in range(steps):
            now = (step + 1) * self._scenario.dt
            if (message := self._tracked.get(self._stamps.get(step, 0.0))) is not None:
                tracks.take(obstacles.read(message, Transform()).shapes, set(), now)
            if predictions := tracks.predictions(now):
                yield step, predictions

    def _true_states(self, steps: int) -> Array:
        """Odometry has room for a pose and a twist only. What does not follow from them is NaN."""
        model = self._scenario.robot_model
        states = np.full((steps, self._scenario.system.states), np.nan)
        heard = [step for step in range(steps) if self.has_truth(step)]
        truth = np.reshape([self._truth[self._stamps[step]] for step in heard], (-1, 6))
        poses, twists = truth[:, :3], truth[:, 3:]
        if isinstance(model, WheeledBase):
            poses[:, 2] = np.unwrap(poses[:, 2])
            states[heard] = model.from_twist(poses, twists)
            model.planned_command(states)[:] = np.nan
        else:
            known = np.isnan(model.from_planar(np.full(4, np.nan)))
            planar = np.hstack((poses[:, :2], twists[:, :2]))
            states[heard] = np.where(known, model.from_planar(planar), np.nan)
        return states

    def _obstacles(self, steps: int) -> tuple[tuple[int, tuple[Obstacle, ...]], ...]:
        """Return each whole set of obstacles, where they were at the step that they were seen."""
        world, dt = self._scenario.world, self._scenario.dt
        sets, latest = {0: world.obstacles}, defaultdict[str, Sighting](Sighting)
        step_of = {stamp: step for step, stamp in self._stamps.items()}
        reports = [
            (step_of.get(stamp, heard), name, got) for heard, stamp, name, got in self._reports
        ]
        if self._tracked:
            reports = sorted((*reports, *self._appeared()), key=lambda entry: entry[0])
        for seen, source, report in reports:
            if (step := max(seen, *sets)) < steps:
                now = (step + 1) * dt  # not 0, which is a clock that is not known
                own = world.advanced(step * dt).obstacles
                others = (each.at(now) for name, each in latest.items() if name != source)
                rest = sum(others, own)
                sighting, _ = latest[source].updated(report, now, Size.left_by(rest))
                with contextlib.suppress(InputError):  # the planner refuses it too, and says why
                    sets[step] = World((*rest, *sighting.shapes)).obstacles
                    latest[source] = sighting
        return tuple(sets.items())

    def _appeared(self) -> Iterator[tuple[int, str, ShapeSet]]:
        """Yield the true sets of what has appeared, which a tracker's reports show with noise."""
        appearing, dt = self._scenario.appearing, self._scenario.dt
        for step in sorted({math.ceil(since / dt - 1e-9) for since, _ in appearing}):
            ages = ((step * dt - since, shape) for since, shape in appearing)
            shapes = tuple(shape.moved(shape.velocity * age) for age, shape in ages if age > -1e-9)
            yield step, obstacles.TRACKER_SOURCE, ShapeSet(shapes)

    def _on_status(self, message: Status) -> None:
        before, self.status = self.status, message
        if not before or (before.state, before.goal_count) != (message.state, message.goal_count):
            self.changes.append(message)
        if self.ending is None:
            if message.solves:
                self.solve_seconds[message.solves] = message.solve_seconds
            over = message.state in (Status.ARRIVED, Status.FAILED, Status.IDLE)
            if over and message.goal_count:
                message.step = message.state_step  # a fast run's earlier statuses may be lost
                self.ending = message

    def _on_measurement(self, message: Measurement) -> None:
        self._stamps[message.step] = incoming.seconds(message.header.stamp)
        self._measurements[message.step] = message

    def _on_scan(self, message: LaserScan) -> None:
        self._scans[incoming.seconds(message.header.stamp)] = message

    def _on_markers(self, message: MarkerArray) -> None:
        goal = (self.status.goal.x, self.status.goal.y) if self.status else (0.0, 0.0)
        for marker in message.markers:
            if marker.ns == "route" and not marker.id:
                points = [(point.x, point.y) for point in marker.points]
                if points and math.dist(points[0], goal) < math.dist(points[-1], goal):
                    points.reverse()  # a drawn line has no direction
                self._routes[max(self._estimates, default=0)] = np.array(points) if points else None

    def _on_truth(self, message: Odometry) -> None:
        pose, linear = message.pose.pose, message.twist.twist.linear
        yaw = Transform(rotation("pose.pose.orientation", pose.orientation)).yaw
        turn = message.twist.twist.angular.z
        motion = np.array([pose.position.x, pose.position.y, yaw, linear.x, linear.y, turn])
        self._truth[incoming.seconds(message.header.stamp)] = motion

    def _on_estimate(self, message: Estimate) -> None:
        self._estimates[message.step] = message

    def _on_policy(self, message: Policy) -> None:
        self._policies[message.id] = message

    def _on_obstacles(self, message: ObstacleArray) -> None:
        if message.header.frame_id not in ("", "map"):
            return
        step, stamp = max(self._stamps, default=0), incoming.seconds(message.header.stamp)
        if message.source == obstacles.TRACKER_SOURCE:
            self._tracked[stamp] = message
        else:
            report = obstacles.read(message, Transform())
            self._reports.append((step, stamp, message.source, report))


@contextlib.contextmanager
def recording(scenario: Scenario, for_figures: bool = False) -> Iterator[Recorder]:
    """Join the ROS graph that the environment names."""
    rclpy.init(
        args=["--ros-args", "--disable-external-lib-logs"],
        signal_handler_options=SignalHandlerOptions.NO,
    )
    try:
        node = rclpy.create_node("demo", enable_rosout=False, start_parameter_services=False)
        try:
            yield Recorder(node, scenario, for_figures)
        finally:
            node.destroy_node()
    finally:
        rclpy.try_shutdown()
