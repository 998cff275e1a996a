"""Nodes started as a user starts them: their clocks, restarts and signals."""

import contextlib
import signal
from pathlib import Path

import numpy as np
import pytest
from ros_checks import assert_arrives, check_arrival, check_new_goal, check_new_obstacle
from ros_client import Client, pose, seconds
from ros_processes import NodeProcess
from ros_robots import GOAL, ROOM, SteppedRobot
from rosgraph_msgs.msg import Clock

from ofcs_ros.action import SteerToPose
from ofcs_ros.msg import Status


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


def by_stamp(client):
    stamps = [round(seconds(m.header.stamp), 6) for m in client.seen["ground_truth"]]
    return dict(zip(stamps, map(tuple, client.trajectory()), strict=True))


def test_two_robots_in_two_namespaces_repeat_each_other_exactly_in_lockstep(domain, stack):
    clients = []
    for name, speed in (("left", 1000), ("right", 20)):
        plant = {"seed": 7, "speed": speed, "publish_clock": name == "right"}
        nodes = [
            stack.enter_context(NodeProcess("planner", domain, name, lockstep=True)),
            stack.enter_context(NodeProcess("plant", domain, name, lockstep=True, **plant)),
        ]
        clients.append(stack.enter_context(Client(name, domain, nodes)))
        check_arrival(clients[-1])
        if name == "left":  # it would run flat out for the rest of the test
            nodes[1].process.send_signal(signal.SIGSTOP)
            stack.callback(nodes[1].process.send_signal, signal.SIGCONT)
    left, right = clients
    first, second = by_stamp(left), by_stamp(right)
    common = first.keys() & second.keys()
    assert len(common) > 80
    assert all(first[stamp] == second[stamp] for stamp in common)

    check_new_goal(right)
    check_new_obstacle(right)
    left.seen["status"].clear()
    left.wait_until(lambda: len(left.seen["status"]) > 1)
    assert left.status.goal_count == 1
    assert all(node.megabytes() < 400 for node in right.watch)


def test_killed_and_restarted_nodes_join_again_on_the_wall_clock(domain, stack):
    def start(name, **parameters):
        return stack.enter_context(NodeProcess(name, domain, scenario=ROOM, **parameters))

    planner, plant = start("planner"), start("plant")
    client = stack.enter_context(Client(domain=domain, watch=[plant]))
    client.wait_until(lambda: client.state[2] > 0.8, "the robot to be at speed")
    planner.stop(signal.SIGKILL)
    client.wait_steps(20)
    assert np.linalg.norm(client.state[2:]) < 0.2 and client.state[0] < 5

    stopped = client.state[0]
    client.watch = [planner := start("planner")]
    client.wait_until(lambda: client.state[0] > stopped + 0.5, "the new planner to drive on")

    plant.stop(signal.SIGKILL)
    step = client.wait_for_state(Status.NO_DATA).step
    client.watch = [planner, start("plant", seed=1)]
    client.wait_until(lambda: client.status.step < step, "the new plant's count of steps")
    assert_arrives(client, *GOAL)


def test_the_plant_publishes_the_clock_at_the_chosen_speed(domain, stack):
    both = {"scenario": ROOM, "use_sim_time": True}
    planner = stack.enter_context(NodeProcess("planner", domain, **both))
    plant = stack.enter_context(NodeProcess("plant", domain, speed=3, **both))
    client = stack.enter_context(Client(domain=domain, watch=[planner, plant]))
    ticks = []
    client.node.create_subscription(
        Clock,
        "/clock",
        lambda m, info: ticks.append((seconds(m.clock), info["source_timestamp"])),
        99,
    )
    status = assert_arrives(client, *GOAL)
    assert seconds(status.header.stamp) == pytest.approx(ticks[-1][0], abs=5)
    simulated, wall = np.diff(ticks, axis=0).T
    # The median, since a busy machine delays some ticks.
    assert np.median(simulated / (1e-9 * wall)) == pytest.approx(3, rel=0.25)
    assert (planner.stop(signal.SIGTERM), plant.stop(signal.SIGTERM)) == (0, 0)


def test_a_plant_that_never_gets_a_policy_brakes(domain, stack, tmp_path):
    scenario = tmp_path / "rolling.yaml"
    scenario.write_text(ROOM.read_text().replace("[1, 2, 0, 0]", "[1, 2, 1.4, 0]"))
    fast = {"use_sim_time": True, "speed": 10, "start_timeout": 0}
    plant = stack.enter_context(NodeProcess("plant", domain, scenario=scenario, **fast))
    client = stack.enter_context(Client(domain=domain, watch=[plant]))
    client.wait_steps(20)
    assert np.linalg.norm(client.state[2:]) < 0.2 and 1.2 < client.state[0] < 2.2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
def test_a_signal_during_a_solve_stops_the_robot_and_exits_cleanly(
    domain, stack, tmp_path, monkeypatch, number
):
    fault = tmp_path / "fault"
    fault.write_text("hang")
    monkeypatch.setenv("OFCS_TEST_FAULT", str(fault))
    script = Path(__file__).with_name("faulty_planner.py")
    parameters = {"scenario": ROOM, "use_sim_time": True, "wait_for_goal": True}
    planner = stack.enter_context(NodeProcess(script, domain, **parameters))
    client = stack.enter_context(Client(domain=domain, watch=[planner]))
    client.wait_for_state(Status.IDLE)
    robot = SteppedRobot(client)
    _, future = client.start_action(pose(*GOAL))
    robot.run_until(fault.with_suffix(".struck").exists)
    client.lifecycle_state()  # so the request for the result has arrived too
    client.watch.clear()
    shared_memory = planner.shared_memory()
    planner.process.send_signal(number)
    assert planner.stop(number) == 0  # the second signal is that of launch, after the terminal's
    assert "Traceback" not in planner.log and not planner.left_orphans()
    assert not shared_memory or not all(file.exists() for file in shared_memory)
    assert client.result(future).result.error_code == SteerToPose.Result.INACTIVE
    client.wait_until(lambda: not client.seen["policy"][-1].gain, "the policy to be withdrawn")


def test_a_signal_during_start_up_exits_cleanly(domain):
    with NodeProcess("planner", domain) as planner, Client(domain=domain) as client:
        libraries = Path(f"/proc/{planner.process.pid}/maps")
        client.wait_until(lambda: "rclpy" in libraries.read_text(), "the imports to begin")
        assert planner.stop() == 0
    assert "Traceback" not in planner.log
