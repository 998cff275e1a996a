"""Planner and plant on two hosts, in real time. `pytest -s` prints the figures."""

import contextlib
import json
import subprocess
import sys

import pytest
from hosts import two_hosts, why_not
from ros_checks import write_strict
from system_tools import PATIENCE, ROOT, new_shell


@contextlib.contextmanager
def started(host, environment, *arguments, **options):
    command = [*host.prefix, sys.executable, *arguments]
    with subprocess.Popen(command, cwd="/", env=environment, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.mark.parametrize("percent", [0, 10], ids=["clean", "lossy"])
def test_mission_between_two_hosts(percent, tmp_path):
    if reason := why_not():
        pytest.skip(reason)
    environment = new_shell(
        # The subnet is the cable alone.
        ROS_AUTOMATIC_DISCOVERY_RANGE="SUBNET",
        # The namespaces share their memory, through which Fast DDS would go round the cable.
        # The size is the one that docs/start/install.md advises for a lossy link.
        FASTDDS_BUILTIN_TRANSPORTS="UDPv4?max_msg_size=1400B",
        ROS_LOG_DIR=tmp_path,
        PYTHONPATH=ROOT / "test/ros",
    )
    with two_hosts() as (base, robot), contextlib.ExitStack() as stack:
        for seed, host in enumerate((base, robot)):
            host.lose_packets(percent, seed)

        def start(host, *arguments, **options):
            return stack.enter_context(started(host, environment, *arguments, **options))

        # The judge is beside the plant, where it misses none of the true states.
        judge = start(robot, ROOT / "test/system/judge_mission.py", stdout=subprocess.PIPE)
        assert judge.stdout.readline() == "listening\n"
        strict = ("--ros-args", "-p", f"scenario:={write_strict(tmp_path)}")
        nodes = [
            start(robot, "-m", "ofcs_ros.nodes.plant", *strict, "-p", f"start_timeout:={PATIENCE}"),
            start(base, "-m", "ofcs_ros.nodes.planner", *strict),
        ]
        verdict = judge.stdout.readline()
        assert judge.wait(PATIENCE) == 0
        assert [node.poll() for node in nodes] == [None, None]
        (to_planner, lost_there), (to_plant, lost_back) = base.packets(), robot.packets()

    figures = json.loads(verdict)
    arrived, lost = to_planner + to_plant, lost_there + lost_back
    print(f"\n{lost} of {arrived} packets lost ({lost / arrived:.1%}): {figures}")
    assert min(to_planner, to_plant) > figures["seconds"] / 0.1, "the steps went over the cable"
    assert lost / arrived == pytest.approx(percent / 100, abs=0.02)
    assert [node.returncode for node in nodes] == [0, 0]
