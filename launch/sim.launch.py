"""The planner and the simulated robot: `ros2 launch ofcs_ros sim.launch.py rviz:=true`."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from ofcs_ros.nodes import launching
from ofcs_ros.nodes.process import BAD_INPUT

BOTH = ("planner", "plant")
UNSET = "If empty, as in params_file or by the node's default."
# Arguments that set the parameter of the same name, on these nodes.
PARAMETERS = {
    "scenario": (BOTH, "A scenario file, or the name of a shipped scenario."),
    "seed": (("plant",), "Seed of the start state and of all noise."),
    "frame_id": (BOTH, "The fixed frame."),
    "lockstep": (BOTH, "true holds each step until it is solved, so that a seed repeats exactly."),
    "speed": (("plant",), "Simulated seconds a second. Needs use_sim_time or lockstep."),
    "publish_clock": (("plant",), "false for each robot but the first, with use_sim_time."),
    "wait_for_goal": (("planner",), "true stays at the start until a goal is sent."),
    "autostart": (("planner",), "false leaves the planner to a lifecycle manager."),
}


def generate_launch_description():
    share = FindPackageShare("ofcs_ros")
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value="", description=f"{description} {UNSET}")
                for name, (_, description) in PARAMETERS.items()
            ),
            DeclareLaunchArgument(
                "namespace", default_value="", description="Namespace of all nodes and topics."
            ),
            DeclareLaunchArgument(
                "params_file",
                default_value=PathJoinSubstitution([share, "config", "params.yaml"]),
                description="Parameters of both nodes.",
            ),
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", description="Run on the plant's /clock."
            ),
            DeclareLaunchArgument(
                "namespaced_tf", default_value="false", description="Use NAMESPACE/tf, not /tf."
            ),
            DeclareLaunchArgument("rviz", default_value="false", description="Open RViz."),
            DeclareLaunchArgument(
                "use_respawn", default_value="false", description="Restart a node that ends."
            ),
            DeclareLaunchArgument("log_level", default_value="info", description="Of both nodes."),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context):
    def argument(name):
        return LaunchConfiguration(name).perform(context)

    def flag(name):
        return IfCondition(argument(name) or "false").evaluate(context)

    sim_time = flag("use_sim_time") or flag("lockstep")
    params_file = launching.existing_file("params_file", argument("params_file"))
    actions = []
    # First: if RViz is not installed, launch gives up without ending what it has started.
    if flag("rviz"):
        file = PathJoinSubstitution([FindPackageShare("ofcs_ros"), "launch", "rviz.launch.py"])
        actions.append(
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(file),
                launch_arguments={"use_sim_time": str(sim_time)}.items(),
            )
        )
    for node in BOTH:
        # As text, because the nodes read numbers more leniently than launch, and say what is wrong.
        overrides = {
            name: ParameterValue(argument(name), value_type=str)
            for name, (owners, _) in PARAMETERS.items()
            if node in owners and argument(name)
        }
        actions.append(
            Node(
                package="ofcs_ros",
                executable=node,
                name=node,
                namespace=argument("namespace"),
                parameters=[params_file, {**overrides, "use_sim_time": sim_time}],
                remappings=launching.tf_remappings(flag("namespaced_tf")),
                ros_arguments=["--log-level", argument("log_level")],
                output="screen",
                respawn=flag("use_respawn"),
                on_exit=stop_on_bad_input,
            )
        )
    return actions


def stop_on_bad_input(event, context):
    """Neither a restart nor the other node alone would be of any use."""
    if event.returncode == BAD_INPUT:
        return Shutdown(reason=f"{event.process_name} refused its parameters or its scenario")
    return None
