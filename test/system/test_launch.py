"""Runs the launch_testing files from pytest, where a ROS 2 with launch_testing is sourced."""

import importlib.util
import os
import shutil
import sys

import pytest
from system_tools import ROOT, run

FOLDERS = (ROOT / "test/ros", ROOT / "test/system")


@pytest.mark.skipif(
    importlib.util.find_spec("launch_testing") is None,
    reason="launch_testing is absent: only a system ROS 2 has it",
)
@pytest.mark.parametrize("name", ["sim", "robot", "base", "nav2"])
def test_launch_file(name):
    if name == "nav2":
        pytest.importorskip("nav2_msgs")
    path = os.pathsep.join(filter(None, (*map(str, FOLDERS), os.environ.get("PYTHONPATH"))))
    checks = ROOT / f"test/system/{name}_launch_checks.py"
    environment = {**os.environ, "PYTHONPATH": path}
    done = run(sys.executable, "-m", "launch_testing.launch_test", checks, env=environment)
    assert "test_exit_codes" in done.stderr


@pytest.mark.skipif(not shutil.which("ros2"), reason="only a system ROS 2 has the ros2 command")
@pytest.mark.parametrize("name", ["sim", "robot", "rviz"])
def test_a_mistyped_params_file_starts_nothing(name):
    command = ("ros2", "launch", "ofcs_ros", f"{name}.launch.py", "scenario:=jackal")
    done = run(*command, "params_file:=prams.yaml", env=os.environ, status=1)
    assert "params_file: there is no file /prams.yaml" in done.stdout + done.stderr
    assert "process started" not in done.stdout
