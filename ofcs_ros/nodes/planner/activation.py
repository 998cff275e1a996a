"""The active planner: it feeds a mission from topics and publishes what comes out."""

from __future__ import annotations

import dataclasses
import secrets
from collections.abc import Sequence
from functools import partial
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import LaserScan

import ofcs_ros.msg as msg
from ofcs_ros.estimation.readings import Estimate
from ofcs_ros.mission.events import State, Status
from ofcs_ros.mission.mission import Mission
from ofcs_ros.nodes import diagnostics, qos
from ofcs_ros.nodes.messages import incoming, outgoing
from ofcs_ros.nodes.messages.frames import Frames
from ofcs_ros.nodes.pace import Allowance
from ofcs_ros.nodes.planner.backdrop import Backdrop
from ofcs_ros.nodes.planner.base import Base, Sensor
from ofcs_ros.nodes.planner.goals import GoalServer
from ofcs_ros.nodes.planner.news import News
from ofcs_ros.nodes.planner.scan_input import TOPIC as SCAN
from ofcs_ros.nodes.planner.scan_input import ScanInput
from ofcs_ros.nodes.planner.view import View
from ofcs_ros.nodes.planner.worker import Worker
from ofcs_ros.nodes.planner.world_inputs import WorldInputs
from ofcs_ros.nodes.rejections import Rejections
from ofcs_ros.nodes.settings import PlannerSettings
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.checks import InputError

#: Of the executor's time, for changes of the world. Beyond it, a burst of them is taken as one.
_WORLD_SHARE = 0.25


@dataclasses.dataclass(frozen=True)
class Configuration:
    """What outlasts an activation: the parts of the node that an activation works with."""

    settings: PlannerSettings
    scenario: Scenario
    frames: Frames
    world_inputs: WorldInputs
    rejections: Rejections
    goals: GoalServer
    worker: Worker
    backdrop: Backdrop
    status: Any  # the publisher


class Activation:
    """Runs one `Mission` on the node's clock. All of it happens on the executor's thread."""

    def __init__(self, node: Node, parts: Configuration, set_off: bool) -> None:
        self._node, self._parts = node, parts
        settings, scenario = parts.settings, parts.scenario
        self._mission = Mission(scenario, settings.for_mission())
        self._policy = qos.publisher(node, msg.Policy, "policy", qos.LATCHED)
        self._estimate = qos.publisher(node, msg.Estimate, "estimate", qos.STREAM)
        self._view = View(node, settings.frame_id, scenario, parts.backdrop)
        self._base: Base | None = None
        if settings.drives_base:
            self._base = Base(node, settings, scenario, parts.frames, self._mission)
        # A plant must not take this activation's policy 1 for that of the one before.
        self._first_id = secrets.randbits(31) << 32
        self._sent = News()
        self._reported = dataclasses.replace(self._mission.counts)
        self._last_reading = (0, 0.0)  # its step and stamp
        self._last_tick = 0.0
        self._world_changed = True
        self._for_world = Allowance(_WORLD_SHARE, scenario.dt)
        self._status = self._mission.status()
        self._state_step = 0
        self._closed = False

        self._sensors: list[Any] = []
        own = Sensor("measurement", msg.Measurement, self._measure)
        for sensor in self._base.sensors if self._base else [own]:
            topic, kind, _, profiles = sensor
            self._guarded_sensor = parts.rejections.guard(topic, partial(self._on_sensor, sensor))
            self._sensors += qos.subscribe(node, kind, topic, self._guarded_sensor, *profiles)
        self._scans: ScanInput | None = None
        if scenario.lidar:
            # When a transform arrives is a matter of timing, on which lockstep must not depend.
            body = None if settings.lockstep else self._body_frame
            self._scans = ScanInput(scenario, self._mission, parts.frames, parts.rejections, body)
            on_scan = parts.rejections.guard(SCAN, self._on_scan)
            (self._lidar,) = qos.subscribe(node, LaserScan, SCAN, on_scan, qos.SENSOR)
        period = scenario.dt / 2
        if self._base:
            period = min(period, 1 / settings.cmd_vel_rate)
        # In lockstep a tick only draws, and that goes on while the world stands still.
        clock = Clock(clock_type=ClockType.STEADY_TIME) if settings.lockstep else None
        self._timer = node.create_timer(period, self._on_tick, clock=clock)
        if set_off:
            self._mission.set_goal(scenario.goal, self.now())
        self._publish_status(self._mission.status())

    def now(self) -> float:
        """Return the time in seconds. It is 0 until the first `/clock`."""
        return 1e-9 * self._node.get_clock().now().nanoseconds

    def set_goal(self, poses: Sequence[Any]) -> int:
        """Head for the last of these `PoseStamped`, past the others."""
        target, waypoints = incoming.itinerary(poses, self._parts.frames)
        if not self._parts.scenario.robot_model.has_heading:
            target = target[:2]
        goal_count = self._mission.set_goal(target, self.now(), waypoints)
        self._sent.pop("progress", None)
        if self._base:
            self._base.take_charge()
        self._after_event()
        return goal_count

    def cancel(self) -> None:
        self._mission.cancel(self.now())
        self._after_event()

    def world_changed(self) -> None:
        self._world_changed = True
        self._after_event()

    def reports(self) -> list[diagnostics.Report]:
        if self._world_changed:  # no tick takes it up while simulated time stands still
            self._after_event()
        mission, now = self._mission, self.now()
        status, counts = mission.status(), dataclasses.replace(mission.counts)
        before, self._reported = self._reported, counts
        timeout = mission.measurement_timeout
        topics = dict.fromkeys(each.topic_name for each in self._sensors)
        topic = " or ".join(topics if now else (*topics, "/clock"))
        # On simulated time that stands still, a late subscriber would otherwise hear nothing.
        self._publish_status(status, again=True)
        self._view.update(mission, status, now)
        return [
            diagnostics.of_mission(status),
            diagnostics.of_solver(counts, before, status),
            diagnostics.of_filter(mission.health(now), counts, timeout, topic),
            *(self._base.reports() if self._base else ()),
            *([self._scans.report(now, self._lidar.topic_name)] if self._scans else ()),
            *([self._tracker_report(now)] if mission.tracks.tracker else ()),
        ]

    def close(self) -> None:
        """Stop the robot, and leave the graph."""
        self._closed = True
        if self._mission.job is not None:
            self._mission.job.deadline.cancel()
        self._policy.publish(msg.Policy(header=self._header(), id=self._first_id))
        if self._base:
            self._base.stop(self.now())
            self._base.close()
        qos.retire(self._node, self._policy)
        self._view.close()
        self._node.destroy_timer(self._timer)
        for subscription in (*self._sensors, *([self._lidar] if self._scans else ())):
            self._node.destroy_subscription(subscription)
        self._node.destroy_publisher(self._estimate)

    def _tracker_report(self, now: float) -> diagnostics.Report:
        stated = self._parts.scenario.tracker is not None
        topic = self._node.resolve_topic_name("obstacles")
        return self._parts.world_inputs.trackers.report(self._mission.tracks, stated, now, topic)

    def _on_sensor(self, sensor: Sensor, message: Any) -> None:
        # A latched message is sent only once, and may come before `/clock`.
        if not (now := self.now()) and qos.LATCHED_STREAM not in sensor.profiles:
            return
        try:
            sensor.take(message, now)
        finally:  # a rejected outlier still gives a predicted estimate
            self._after_event()

    def _on_scan(self, message: LaserScan) -> None:
        if self._scans and (now := self.now()):
            self._scans.receive(message)
            if self._scans.feed(now):
                self._after_event()

    def _body_frame(self) -> str:
        return self._base.body_frame if self._base else self._parts.settings.base_frame_id

    def _measure(self, message: msg.Measurement, now: float) -> None:
        self._parts.frames.check_own(message.header)
        reading = incoming.measurement(message, self._parts.scenario)
        self._mission.measure(reading, now)
        if reading.step == self._last_reading[0]:  # the sender waits, so it missed the answer
            self._sent.pop("estimate", None)
        self._last_reading = (reading.step, reading.stamp)

    def _on_tick(self) -> None:
        if not (now := self.now()):
            return
        if now < self._last_tick:
            self._node.get_logger().warning("Time jumped back; the filter starts afresh")
            self._parts.frames.forget()
            self._parts.world_inputs.shift_clock(now - self._last_tick, now)
        self._last_tick = now
        self._parts.world_inputs.retry()
        self._mission.tick(now)
        if self._base:
            self._base.command(now)
        if self._scans:
            self._scans.feed(now)
        self._after_event()

    def _after_event(self) -> None:
        if self._for_world.left:
            self._update_world()
        self._publish_control()
        self._publish_progress()
        # Last, since the solve then competes for the interpreter.
        self._start_job()

    def _update_world(self) -> None:
        self._world_changed |= self._parts.world_inputs.maps.locate(self._mission.estimate)
        if self._world_changed and (now := self.now()):
            self._world_changed = False
            self._sent.pop("progress", None)
            with self._for_world.spending():
                world = self._parts.world_inputs.world(self._mission.world_at(now), now)
                self._mission.set_world(world, now)

    def _start_job(self) -> None:
        if (job := self._mission.next_job(self.now())) is not None:
            self._parts.worker.submit(job.run, partial(self._on_solved, job))

    def _on_solved(self, job: Any, answer: Any) -> None:
        if not self._closed:
            self._mission.finish(job, answer, self.now())
            self._after_solve()

    def _after_solve(self) -> None:
        self._after_event()

    def _publish_control(self) -> None:
        """Send the policy, and then the estimate that it is to be applied to."""
        mission = self._mission
        number = self._first_id + mission.schedule_id
        if (law := mission.schedule) is not None and self._sent.is_new("policy", number):
            dt, rest = self._parts.scenario.dt, mission.remaining_plan()
            self._policy.publish(outgoing.policy(self._header(), number, law, dt, rest))
        if (belief := mission.estimate) is not None and self._sent.is_new("estimate", belief):
            head = outgoing.header(self._parts.settings.frame_id, self._time_of(belief))
            self._estimate.publish(outgoing.estimate(head, belief, number, law))

    def _publish_progress(self) -> None:
        mission = self._mission
        # A status certifies the rest of the plan, which is too much work for every fast reading.
        progress = (mission.estimate, mission.schedule_id, mission.state, mission.counts.solves)
        if self._sent.is_new("progress", progress):
            self._status = mission.status()
            self._publish_status(self._status)
        for outcome in mission.take_outcomes():
            code = outgoing.result_code(outcome.cause)
            self._parts.goals.end(outcome.goal_count, code, outcome.message)
        self._view.update(mission, self._status, self.now())

    def _publish_status(self, status: Status, again: bool = False) -> None:
        counts, belief = self._mission.counts, self._mission.estimate
        news = (status.state, status.message, status.goal_count, status.step, counts.solves)
        if not self._sent.is_new("status", news) and not again:
            return
        if self._sent.is_new("state", (status.state, status.goal_count)):
            self._state_step = status.step
        model = self._parts.scenario.robot_model
        message = outgoing.status(self._header(), status, counts, model)
        message.state_step = self._state_step
        self._parts.status.publish(message)
        if belief is not None and self._parts.goals.running:
            pose = outgoing.pose(message.header, belief.mean, model)
            left = len(self._mission.waypoints), self._mission.time_remaining()
            self._parts.goals.report(message, pose, *left)
        if self._sent.is_new("log", (status.state, status.cause)):
            words = ": ".join(filter(None, (status.state.value, status.message)))
            if status.state in (State.BLOCKED, State.NO_DATA, State.FAILED):
                self._node.get_logger().warning(words)
            else:
                self._node.get_logger().info(words)

    def _time_of(self, belief: Estimate) -> float:
        step, stamp = self._last_reading
        near = stamp and 0 <= belief.step - step < 1000
        return stamp + (belief.step - step) * self._parts.scenario.dt if near else self.now()

    def _header(self) -> Any:
        return outgoing.header(self._parts.settings.frame_id, self.now())


class LockstepActivation(Activation):
    """An activation whose time is the measurements' stamps, and which answers only when it is done.

    Each step goes through the same events in the same order, however long each one takes: a
    tracker's report, the measurement, the scan with its stamp, the world, the solves, and then the
    policy and the estimate.
    """

    _time = 0.0
    _held: msg.Measurement | None = None
    _scan: LaserScan | None = None

    def now(self) -> float:
        return self._time

    def world_changed(self) -> None:
        self._world_changed = True
        self._resume()

    def _on_scan(self, message: LaserScan) -> None:
        self._scan = message
        self._resume()

    def _resume(self) -> None:
        held, self._held = self._held, None
        if held is not None:
            self._guarded_sensor(held)

    def _on_sensor(self, sensor: Sensor, message: msg.Measurement) -> None:
        if self._parts.worker.busy:  # the plant is only asking again
            return
        if (stamp := incoming.seconds(message.header.stamp)) <= 0:
            raise InputError("header.stamp", "is zero")
        self._held = None if self._has_all_for(message) else message
        if self._held is not None:
            return
        try:
            if stamp == self._time:
                self._sent.pop("estimate", None)
            else:
                self._advance(message, stamp)
        finally:
            self._update_world()
            self._after_solve()

    def _has_all_for(self, message: msg.Measurement) -> bool:
        """Tell whether the obstacles and the scan of this step are in."""
        awaited = incoming.seconds(message.obstacles_stamp)
        if awaited and awaited not in self._parts.world_inputs.stamps.values():
            return False
        scanned = self._scan is not None and self._scan.header.stamp == message.header.stamp
        return scanned or self._scans is None

    def _advance(self, message: msg.Measurement, stamp: float) -> None:
        incoming.measurement(message, self._parts.scenario)  # a malformed one sets no clock
        before, self._time = self._time, stamp
        if stamp < before:
            self._parts.world_inputs.shift_clock(stamp - before, stamp)
            self._mission.tick(stamp)
        if self._parts.scenario.tracker or self._parts.scenario.crowd:
            self._update_world()
        try:
            self._measure(message, stamp)
        finally:
            self._mission.tick(stamp)
            if self._scans:
                self._parts.rejections.guard(SCAN, self._scans.receive)(self._scan)
                self._scans.feed(stamp, at_once=True)

    def _on_tick(self) -> None:
        self._parts.world_inputs.retry()
        self._publish_progress()

    def _after_event(self) -> None:
        self._publish_progress()

    def _after_solve(self) -> None:
        self._start_job()
        if not self._parts.worker.busy:
            self._publish_control()
        self._publish_progress()
