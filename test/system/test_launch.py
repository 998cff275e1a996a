"""Runs the launch_testing files from pytest, where a ROS 2 with launch_testing is sourced."""

import importlib.util
import os
import sys

import pytest
from system_tools import ROOT, run

FOLDERS = (ROOT / "test/ros", ROOT / "test/system")


@pytest.mark.skipif(
    importlib.util.find_spec("launch_testing") is None,
    reason="launch_testing is absent: only a system ROS 2 has it",
)
@pytest.mark.parametrize("name", ["sim", "robot"])
def test_launch_file(name):
    path = os.pathsep.join(filter(None, (*map(str, FOLDERS), os.environ.get("PYTHONPATH"))))
    checks = ROOT / f"test/system/{name}_launch_checks.py"
    environment = {**os.environ, "PYTHONPATH": path}
    done = run(sys.executable, "-m", "launch_testing.launch_test", checks, env=environment)
    assert "test_exit_codes" in done.stderr
