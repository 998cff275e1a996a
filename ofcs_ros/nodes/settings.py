"""The parameters of both nodes."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.mission.events import MissionSettings
from ofcs_ros.nodes.parameters import setting
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.checks import InputError
from ofcs_ros.steering.plan import Options
from ofcs_ros.world.map_feed import MapRules


@dataclass(frozen=True)
class NodeSettings:
    scenario: str = setting("default", "A scenario file, or the name of a shipped scenario.")
    frame_id: str = setting("map", "The fixed frame of the scenario and of all that is published.")
    base_frame_id: str = setting("base_link", "The robot's body frame.")
    lockstep: bool = setting(
        False,
        "Hold each step until the planner has finished solving, so that a seed repeats exactly."
        " Set it on both nodes. It turns use_sim_time on.",
    )

    def load(self) -> Scenario:
        if not self.frame_id:
            raise InputError("frame_id", "is empty")
        return load_scenario(self.scenario or "default")


@dataclass(frozen=True)
class PlannerSettings(NodeSettings):
    autostart: bool = setting(True, "Configure and activate without a lifecycle manager.")
    wait_for_goal: bool = setting(
        False,
        "Do not set off to the scenario's goal. A base on cmd_vel always waits to be given one.",
    )
    nav2_actions: bool = setting(
        True, "Where nav2_msgs is installed, serve navigate_to_pose and navigate_through_poses."
    )
    solver: str = setting(
        "auto",
        "auto tries the Riccati solver and falls back to Clarabel.",
        choices=("auto", "riccati", "clarabel", "cvxpy"),
    )
    replan: bool = setting(MissionSettings.replan, "Solve again at every step.")
    solve_timeout: float = setting(
        MissionSettings.solve_timeout,
        "Give up on a solve after this many seconds.",
        between=(1e-3, 3600),
    )
    blocked_timeout: float = setting(
        0.0, "Give a goal up after being blocked this many seconds; 0 is never.", between=(0, 86400)
    )
    make_way: bool = setting(
        MissionSettings.make_way,
        "Step aside for tracked obstacles while blocked, or holding at the goal.",
    )
    measurement_timeout: float = setting(
        MissionSettings.measurement_timeout,
        "Stop after this many seconds without a usable measurement.",
        between=(0.01, 60),
    )
    gate: float = setting(
        MissionSettings.gate,
        "Reject a measurement this many standard deviations from its prediction.",
        between=(3, 1e6),
    )
    unknown_is_free: bool = setting(
        False, "Drive through unknown map cells. The scenario can allow that too."
    )
    map_free_threshold: int = setting(
        MapRules.free, "A cell on map is free up to this occupancy.", between=(0, 99)
    )
    map_occupied_threshold: int = setting(
        MapRules.occupied, "A cell on map is occupied from this occupancy.", between=(1, 100)
    )
    map_kind: str = setting(
        "auto",
        "What map holds. Of a Nav2 costmap only the lethal cells are obstacles.",
        choices=("auto", "occupancy", "costmap"),
    )
    map_live: str = setting(
        "auto",
        "The map grows or moves, so a goal may lie off it. auto: from the second map on.",
        choices=("auto", "true", "false"),
    )
    map_blind_margin: float = setting(
        MapRules.blind_margin,
        "If the robot stands on unknown cells, those within these metres of its body are free.",
        between=(0, 2),
    )
    click_radius: float = setting(
        0.3, "Radius in metres of an obstacle dropped on clicked_point.", between=(0.01, 100)
    )
    sensor: str = setting(
        "measurement",
        "What to listen to: measurement, or for a base that takes cmd_vel, odometry on odom, a"
        " PoseWithCovarianceStamped on pose, or odometry_and_pose: the motion from odom and the"
        " place from a localiser's pose.",
        choices=("measurement", "odometry", "pose", "odometry_and_pose"),
    )
    odom_frame_id: str = setting("odom", "The frame that drifts, with or without a prefix.")
    trust_pose_covariance: bool = setting(
        True,
        "Count on the error that a pose states. If false, plans count on base.localisation alone,"
        " or for a model on position_noise.",
    )
    transform_timeout: float = setting(
        0.5,
        "Stop when the transform of a pose is this many seconds older than the pose.",
        between=(0.01, 3600),
    )
    position_noise: float = setting(
        0.05, "Standard deviation in m of a position that states none.", between=(1e-6, 100)
    )
    velocity_noise: float = setting(
        0.05, "Standard deviation in m/s of a twist that states none.", between=(1e-6, 100)
    )
    cmd_vel_type: str = setting(
        "twist_stamped", "The message on cmd_vel.", choices=("twist_stamped", "twist")
    )
    cmd_vel_rate: float = setting(50.0, "Commands a second on cmd_vel.", between=(1, 500))
    base_lag: float = setting(
        MissionSettings.base_lag,
        "Time constant in s with which the base follows cmd_vel. The command leads by as much.",
        between=(0, 2),
    )

    @property
    def drives_base(self) -> bool:
        return self.sensor != "measurement"

    def load(self) -> Scenario:
        scenario = super().load()
        if self.drives_base and self.lockstep:
            raise InputError("lockstep", "needs the simulated plant, with sensor: measurement")
        self.for_maps()  # refuses thresholds in the wrong order
        return scenario

    def for_maps(self) -> MapRules:
        return MapRules(
            self.map_free_threshold,
            self.map_occupied_threshold,
            costmap=None if self.map_kind == "auto" else self.map_kind == "costmap",
            live=None if self.map_live == "auto" else self.map_live == "true",
            blind_margin=self.map_blind_margin,
        )

    def for_mission(self) -> MissionSettings:
        return MissionSettings(
            options=Options(self.solver, time_limit=self.solve_timeout),  # type: ignore[arg-type]
            replan=self.replan,
            own_clock=self.drives_base,
            measurement_timeout=self.measurement_timeout,
            gate=self.gate,
            base_lag=self.base_lag,
            solve_timeout=self.solve_timeout,
            blocked_timeout=self.blocked_timeout or math.inf,
            make_way=self.make_way,
        )


@dataclass(frozen=True)
class PlantSettings(NodeSettings):
    seed: int = setting(0, "Seed of the start state and of all noise.", between=(0, 2**63 - 1))
    speed: float = setting(
        1.0,
        "Simulated seconds a second; in lockstep, at most. Other than 1 it needs use_sim_time.",
        between=(0.01, 1000),
    )
    publish_clock: bool = setting(
        True, "With use_sim_time, publish /clock. Otherwise follow another node's."
    )
    noise_scale: float = setting(
        1.0, "Multiplies the noise, to try a model that is wrong.", between=(0, 100)
    )
    watchdog: float = setting(
        0.5, "Brake after this many seconds without an estimate.", between=(0.01, 60)
    )
    start_timeout: float = setting(
        10.0,
        "The world stands still until the planner answers. Start anyway after this many seconds"
        " without a planner on the graph, except in lockstep.",
        between=(0, 86400),
    )
