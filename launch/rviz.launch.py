"""RViz for one robot: `ros2 launch ofcs_ros rviz.launch.py namespace:=left`."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare


def generate_launch_description():
    config = PathJoinSubstitution([FindPackageShare("ofcs_ros"), "config", "ofcs.rviz"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="", description="The robot's."),
            DeclareLaunchArgument("frame_id", default_value="map", description="The fixed frame."),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Use /clock."),
            DeclareLaunchArgument("rviz_config", default_value=config, description="A .rviz file."),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context):
    namespace = LaunchConfiguration("namespace").perform(context)
    frame = LaunchConfiguration("frame_id").perform(context) or "map"
    sim_time = IfCondition(LaunchConfiguration("use_sim_time")).evaluate(context)
    return [
        # The configuration's topics are relative, so the namespace picks the robot.
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=namespace,
            arguments=["-d", LaunchConfiguration("rviz_config"), "-f", frame],
            parameters=[{"use_sim_time": sim_time}],
        ),
        # RViz wants its fixed frame in the transform tree, and our nodes publish no transform.
        # A child that is ours alone cannot disturb a real robot's tree.
        Node(
            package="tf2_ros",
            executable="static_transform_publisher",
            name="ofcs_origin",
            namespace=namespace,
            arguments=["--frame-id", frame, "--child-frame-id", f"{frame}_ofcs_origin"],
        ),
    ]
