"""RViz for one robot: `ros2 launch ofcs_ros rviz.launch.py namespace:=left`."""

import atexit
import os
import subprocess
import tempfile

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare

from ofcs_ros.nodes import launching


def generate_launch_description():
    share = FindPackageShare("ofcs_ros")
    config = PathJoinSubstitution([share, "config", "ofcs.rviz"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="", description="The robot's."),
            # Before frame_id gets its default, which must not hide the one in params_file.
            OpaqueFunction(function=frame_from_params_file),
            DeclareLaunchArgument("frame_id", default_value="map", description="The fixed frame."),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Use /clock."),
            DeclareLaunchArgument(
                "namespaced_tf", default_value="false", description="Use NAMESPACE/tf, not /tf."
            ),
            DeclareLaunchArgument("rviz_config", default_value=config, description="A .rviz file."),
            DeclareLaunchArgument(
                "view",
                default_value="scenario",
                description="What to show first: scenario, robot, or a map's YAML file.",
            ),
            OpaqueFunction(function=nodes, args=[config]),
        ]
    )


def planner_parameter(context, name, default):
    return launching.planner_parameter(context.launch_configurations, name, default)


def frame_from_params_file(context):
    context.launch_configurations["frame_id"] = planner_parameter(context, "frame_id", "map")


def nodes(context, shipped):
    def argument(name):
        return LaunchConfiguration(name).perform(context)

    namespace, frame = argument("namespace"), argument("frame_id").lstrip("/")
    sim_time = IfCondition(argument("use_sim_time")).evaluate(context)
    remappings = launching.tf_remappings(IfCondition(argument("namespaced_tf")).evaluate(context))
    config, remarks = launching.existing_file("rviz_config", argument("rviz_config")), []
    if os.path.samefile(config, shipped.perform(context)):
        try:
            config = framed(context, frame, argument("view"))
        except subprocess.CalledProcessError as error:
            remarks.append(LogInfo(msg=f"RViz keeps its default view: {error.stderr.strip()}"))
    scan = LaunchConfiguration("scan_topic", default="scan").perform(context)
    return [
        *remarks,
        # The configuration's topics are relative, so the namespace picks the robot.
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=namespace,
            arguments=["-d", config, "-f", frame],
            parameters=[{"use_sim_time": sim_time}],
            remappings=[("scan", scan), *remappings],
        ),
        # RViz wants its fixed frame in the transform tree, and the planner publishes no transform.
        # A child that is ours alone cannot disturb a real robot's tree.
        Node(
            package="tf2_ros",
            executable="static_transform_publisher",
            name="ofcs_origin",
            namespace=namespace,
            arguments=["--frame-id", frame, "--child-frame-id", f"{frame}_ofcs_origin"],
            remappings=remappings,
        ),
    ]


def framed(context, frame, view):
    """Return a copy of the shipped configuration that shows `view`. It lasts as long as launch."""
    command = [
        ExecutableInPackage("rviz_config", "ofcs_ros").perform(context),
        f"--frame={frame}",
        f"--scenario={planner_parameter(context, 'scenario', 'default')}",
    ]
    if view == "robot":
        command.append(f"--follow={planner_parameter(context, 'base_frame_id', 'base_link')}")
    elif view != "scenario":
        command.append(f"--map={launching.existing_file('view', view)}")
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    with tempfile.NamedTemporaryFile("w", prefix="ofcs_", suffix=".rviz", delete=False) as file:
        file.write(text)
    atexit.register(os.remove, file.name)
    return file.name
