"""Nav2's map server and AMCL, with this planner in place of Nav2's planner and controller.

`ros2 launch ofcs_ros nav2.launch.py scenario:=my_robot.yaml map:=my_map.yaml`. It takes the
arguments of robot.launch.py too. docs/robot/nav2.md is the guide.
"""

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterFile
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare
from nav2_common.launch import RewrittenYaml

from ofcs_ros.nodes import launching

PROGRAMS = {
    "map_server": "nav2_map_server",
    "amcl": "nav2_amcl",
    "lifecycle_manager": "nav2_lifecycle_manager",
}


def generate_launch_description():
    share = FindPackageShare("ofcs_ros")
    return LaunchDescription(
        [
            DeclareLaunchArgument("scenario", description="A scenario file for this robot."),
            DeclareLaunchArgument("map", description="The map's YAML file."),
            DeclareLaunchArgument(
                "nav2_params_file",
                default_value=PathJoinSubstitution([share, "config", "nav2_params.yaml"]),
                description="Parameters of amcl and map_server, as for nav2_bringup.",
            ),
            DeclareLaunchArgument(
                "params_file",
                default_value=PathJoinSubstitution([share, "config", "params.yaml"]),
                description="Parameters of the planner.",
            ),
            DeclareLaunchArgument("namespace", default_value="", description="Of all nodes."),
            DeclareLaunchArgument(
                "namespaced_tf", default_value="true", description="Use NAMESPACE/tf, as Nav2 does."
            ),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Use /clock."),
            DeclareLaunchArgument(
                "autostart", default_value="true", description="Have the managers start all nodes."
            ),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context):
    def argument(name, default=""):
        return LaunchConfiguration(name, default=default).perform(context)

    def flag(name):
        return IfCondition(argument(name, "false")).evaluate(context)

    # Whatever can be missing comes first: launch gives up without ending what it has started.
    for program, package in PROGRAMS.items():
        ExecutableInPackage(program, package).perform(context)
    namespace, map_file = argument("namespace"), launching.existing_file("map", argument("map"))
    frame = launching.planner_parameter(context.launch_configurations, "frame_id", "map")
    file = launching.existing_file("nav2_params_file", argument("nav2_params_file"))
    rooted = RewrittenYaml(source_file=file, root_key=namespace, param_rewrites={})
    theirs = [ParameterFile(rooted, allow_substs=True)]
    remappings = [
        *((topic, argument(f"{topic}_topic", topic)) for topic in ("map", "scan")),
        *launching.tf_remappings(flag("namespaced_tf")),
    ]

    def nav2(program, name, files=(), **parameters):
        return Node(
            package=PROGRAMS[program],
            executable=program,
            name=name,
            namespace=namespace,
            parameters=[*files, {**parameters, "use_sim_time": flag("use_sim_time")}],
            remappings=remappings,
            output="screen",
        )

    def manager(name, *nodes, **parameters):
        """Under the name that Nav2's RViz panel looks for."""
        parameters.update(node_names=list(nodes), autostart=flag("autostart"))
        return nav2("lifecycle_manager", f"lifecycle_manager_{name}", **parameters)

    planner = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(
            PathJoinSubstitution([FindPackageShare("ofcs_ros"), "launch", "robot.launch.py"])
        ),
        launch_arguments={
            "scenario": argument("scenario"),
            "sensor": argument("sensor", "odometry_and_pose"),
            "pose_topic": argument("pose_topic", "amcl_pose"),
            "view": argument("view", map_file),
            "autostart": "false",
        }.items(),
    )
    return [
        GroupAction([planner]),
        nav2("map_server", "map_server", theirs, yaml_filename=map_file, frame_id=frame),
        nav2("amcl", "amcl", theirs, global_frame_id=frame),
        manager("localization", "map_server", "amcl"),
        manager("navigation", "planner", bond_timeout=0.0),  # the planner keeps no bond
    ]
