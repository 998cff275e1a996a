"""The planner as a lifecycle node.

Configuring loads the scenario, compiles the kernels and starts to gather the world. Activating
starts a mission, and deactivating stops the robot and drops the goal.
"""

from __future__ import annotations

import dataclasses
import gc
from collections.abc import Sequence

from geometry_msgs.msg import PoseStamped
from rclpy.executors import Executor
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn

from ofcs_ros.mission.mission import Mission
from ofcs_ros.msg import Status
from ofcs_ros.nodes import diagnostics, parameters, qos
from ofcs_ros.nodes.messages import outgoing
from ofcs_ros.nodes.messages.actions import Code, ThroughPoses, ToPose
from ofcs_ros.nodes.messages.frames import Frames
from ofcs_ros.nodes.planner.activation import Activation, Configuration, LockstepActivation
from ofcs_ros.nodes.planner.backdrop import Backdrop
from ofcs_ros.nodes.planner.goals import GoalServer, Inactive
from ofcs_ros.nodes.planner.map_input import MapInput
from ofcs_ros.nodes.planner.nav2_support import Navigator, survive_invalid_transitions
from ofcs_ros.nodes.planner.worker import Worker
from ofcs_ros.nodes.planner.world_inputs import WorldInputs
from ofcs_ros.nodes.rejections import Rejections
from ofcs_ros.nodes.settings import PlannerSettings
from ofcs_ros.planning.planner import warm_up
from ofcs_ros.steering.checks import InputError

_NOT_ACTIVE = "the planner is not active"


class PlannerNode(LifecycleNode):
    def __init__(self) -> None:
        super().__init__("planner")
        self._parts: Configuration | None = None
        self._activation: Activation | None = None
        self._set_off = self._warm = False
        self._failure: InputError | None = None
        parameters.declare(self, PlannerSettings, self._why_locked)
        survive_invalid_transitions(self)

        self._rejections = Rejections(self.get_logger())
        self._status = qos.publisher(self, Status, "status", qos.LATCHED)
        self._goals = GoalServer(self, self._rejections, self._start_goal, self._cancel_goal)
        self._goals.serve(ToPose())
        self._goals.serve(ThroughPoses())
        self._navigator = Navigator(self, self._goals)
        self._worker = Worker(self)
        self._backdrop = Backdrop(self)
        on_goal = self._rejections.guard("goal_pose", self._on_goal_pose)
        qos.subscribe(self, PoseStamped, "goal_pose", on_goal, qos.STREAM)
        diagnostics.start(self, self._reports)
        self._publish_inactive()

        if self.get_parameter("autostart").value:
            self.trigger_configure()
            if self._failure is not None:
                raise self._failure
            self.trigger_activate()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        settings = parameters.current(self, PlannerSettings)
        try:
            scenario = settings.load()
            Mission(scenario, settings.for_mission())  # refuses a model that it cannot drive
        except InputError as error:
            self._failure = error
            self.get_logger().error(f"Cannot configure: {error}")
            return TransitionCallbackReturn.FAILURE
        self._failure = None
        if settings.unknown_is_free:
            world = dataclasses.replace(scenario.world, unknown_is_free=True)
            scenario = dataclasses.replace(scenario, world=world)
        if settings.lockstep:
            parameters.use_sim_time(self)
        if not self._warm:
            self.get_logger().info("Loading the solver; the first start compiles it")
            warm_up()
            # Numba has left many more objects that a full collection would visit in mid-mission.
            gc.collect()
            gc.freeze()
            self._warm = True
        self._navigator.wanted = settings.nav2_actions
        self._navigator.update()

        frames = Frames(self, settings.frame_id)
        world_inputs = WorldInputs(
            self,
            scenario.told_world(),
            MapInput(scenario, settings.for_maps(), frames, self.get_logger()),
            frames,
            self._rejections,
            click_radius=settings.click_radius,
            now=self._now,
            changed=self._on_world_changed,
        )
        self._parts = Configuration(
            settings,
            scenario,
            frames,
            world_inputs,
            self._rejections,
            self._goals,
            self._worker,
            self._backdrop,
            self._status,
        )
        self._set_off = not (settings.wait_for_goal or settings.drives_base)
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        assert self._parts is not None
        kind = LockstepActivation if self._parts.settings.lockstep else Activation
        # Only once: whoever stopped the robot does not expect it to go on by itself.
        set_off, self._set_off = self._set_off, False
        self._activation = kind(self, self._parts, set_off)
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        activation, self._activation = self._activation, None
        if activation is not None:
            activation.close()
            self._goals.end_all(Code.INACTIVE, _NOT_ACTIVE)
            self._publish_inactive()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState | None) -> TransitionCallbackReturn:
        self.on_deactivate(state)
        parts, self._parts = self._parts, None
        if parts is not None:
            parts.world_inputs.close()
            parts.frames.close()
            self._backdrop.show(parts.settings.frame_id, None, None, at_once=True)
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def stop(self, executor: Executor) -> None:
        """Stop the robot and answer any action, as the process ends."""
        owed = self._goals.running
        self.on_cleanup(None)
        self._worker.close()
        for _ in range(10 if owed else 0):  # the result goes out through a chain of callbacks
            executor.spin_once(0.02)
        self._goals.close()

    def _why_locked(self) -> str:
        return "is read on configuring; deactivate and clean up first" if self._parts else ""

    def _now(self) -> float:
        return (
            self._activation.now()
            if self._activation
            else 1e-9 * self.get_clock().now().nanoseconds
        )

    def _on_world_changed(self) -> None:
        if self._activation is not None:
            self._activation.world_changed()

    def _on_goal_pose(self, pose: PoseStamped) -> None:
        try:
            self._start_goal([pose])
        except Inactive as reason:
            raise InputError("goal", f"ignored: {reason}") from None

    def _start_goal(self, poses: Sequence[PoseStamped]) -> int:
        if self._activation is None:
            raise Inactive(_NOT_ACTIVE)
        return self._activation.set_goal(poses)

    def _cancel_goal(self) -> None:
        if self._activation is not None:
            self._activation.cancel()

    def _reports(self) -> list[diagnostics.Report]:
        if self._activation is not None:
            reports = self._activation.reports()
        else:
            self._publish_inactive()
            grid = self._parts.world_inputs.maps.map if self._parts else None
            self._backdrop.show(self.get_parameter("frame_id").value, grid, None)
            level = diagnostics.ERROR if self._failure else diagnostics.WARN
            reports = [diagnostics.Report("mission", level, str(self._failure or _NOT_ACTIVE))]
        return [*reports, *self._navigator.update(), diagnostics.of_inputs(self._rejections)]

    def _publish_inactive(self) -> None:
        head = outgoing.header(self.get_parameter("frame_id").value, self._now())
        self._status.publish(outgoing.inactive_status(head, str(self._failure or _NOT_ACTIVE)))
