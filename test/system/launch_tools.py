"""What the launch_testing files share. They run under `launch_test`, which reads no conftest."""

import contextlib
import os

from ament_index_python.packages import get_package_share_path
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing.actions import ReadyToTest

from ofcs_ros.cli.domain import keep_local, private_domain

_UNTIL_EXIT = contextlib.ExitStack()


def launched(file, **arguments):
    """Return a test description that runs one of our launch files on a graph of its own."""
    keep_local(os.environ)
    os.environ["ROS_DOMAIN_ID"] = str(_UNTIL_EXIT.enter_context(private_domain()))
    source = PythonLaunchDescriptionSource(
        str(get_package_share_path("ofcs_ros") / "launch" / file)
    )
    include = IncludeLaunchDescription(source, launch_arguments=arguments.items())
    return LaunchDescription([include, ReadyToTest()])
