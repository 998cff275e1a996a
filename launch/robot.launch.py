"""The planner alone, driving a base through cmd_vel. docs/robot/first-goal.md is the guide."""

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
)
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from ofcs_ros.nodes import launching
from ofcs_ros.nodes.process import BAD_INPUT

UNSET = "If empty, as in params_file or by the node's default."
# Arguments that set the parameter of the same name.
PARAMETERS = {
    "frame_id": "The fixed frame: odom, or map if the robot is localised.",
    "cmd_vel_type": "twist_stamped or twist.",
    "autostart": "false leaves the planner to a lifecycle manager.",
}
TOPICS = ("odom", "pose", "cmd_vel", "map", "scan")


def generate_launch_description():
    share = FindPackageShare("ofcs_ros")
    rviz = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(PathJoinSubstitution([share, "launch", "rviz.launch.py"])),
        launch_arguments={"view": LaunchConfiguration("view", default="robot")}.items(),
    )
    return LaunchDescription(
        [
            # No default: another robot's size and limits must not be taken by oversight.
            DeclareLaunchArgument("scenario", description="A scenario file for this robot."),
            DeclareLaunchArgument(
                "sensor",
                default_value="odometry",
                choices=["odometry", "pose", "odometry_and_pose"],
                description="Listen to an Odometry, to a PoseWithCovarianceStamped, or to both.",
            ),
            *(
                DeclareLaunchArgument(name, default_value="", description=f"{description} {UNSET}")
                for name, description in PARAMETERS.items()
            ),
            *(
                DeclareLaunchArgument(
                    f"{topic}_topic", default_value=topic, description=f"Remaps {topic}."
                )
                for topic in TOPICS
            ),
            DeclareLaunchArgument(
                "namespace", default_value="", description="Namespace of the node and its topics."
            ),
            DeclareLaunchArgument(
                "params_file",
                default_value=PathJoinSubstitution([share, "config", "params.yaml"]),
                description="Parameters of the planner.",
            ),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Use /clock."),
            DeclareLaunchArgument(
                "namespaced_tf", default_value="false", description="Use NAMESPACE/tf, not /tf."
            ),
            DeclareLaunchArgument("rviz", default_value="false", description="Open RViz."),
            DeclareLaunchArgument(
                "use_respawn", default_value="false", description="Restart the planner if it ends."
            ),
            DeclareLaunchArgument("log_level", default_value="info", description="Of the planner."),
            # First: if RViz is not installed, launch gives up without ending what it has started.
            GroupAction([rviz], condition=IfCondition(LaunchConfiguration("rviz"))),
            OpaqueFunction(function=planner),
        ]
    )


def planner(context):
    def argument(name):
        return LaunchConfiguration(name).perform(context)

    def flag(name):
        return IfCondition(argument(name)).evaluate(context)

    overrides = {
        name: ParameterValue(argument(name), value_type=str)
        for name in ("scenario", "sensor", *PARAMETERS)
        if argument(name)
    }
    return [
        Node(
            package="ofcs_ros",
            executable="planner",
            name="planner",
            namespace=argument("namespace"),
            parameters=[
                launching.existing_file("params_file", argument("params_file")),
                {**overrides, "use_sim_time": flag("use_sim_time")},
            ],
            remappings=[
                *((topic, argument(f"{topic}_topic")) for topic in TOPICS),
                *launching.tf_remappings(flag("namespaced_tf")),
            ],
            ros_arguments=["--log-level", argument("log_level")],
            output="screen",
            respawn=flag("use_respawn"),
            on_exit=stop_on_bad_input,
        )
    ]


def stop_on_bad_input(event, context):
    """A restart would be of no use."""
    if event.returncode == BAD_INPUT:
        return Shutdown(reason="the planner refused its parameters or its scenario")
    return None
