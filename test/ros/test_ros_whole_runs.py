"""Nodes started as a user starts them: their clocks, restarts and signals."""

import contextlib
import itertools
import signal
from pathlib import Path

import numpy as np
import pytest
from ros_checks import (
    assert_arrives,
    check_arrival,
    check_new_goal,
    check_new_obstacle,
    write_strict,
)
from ros_client import Client, pose, seconds
from ros_processes import NodeProcess
from ros_robots import GOAL, ROOM, SteppedRobot
from rosgraph_msgs.msg import Clock

from ofcs_ros.action import SteerToPose
from ofcs_ros.msg import Estimate, Measurement, Policy, Status
from ofcs_ros.nodes.messages.outgoing import stamp


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


def by_stamp(client):
    stamps = [round(seconds(m.header.stamp), 6) for m in client.seen["ground_truth"]]
    return dict(zip(stamps, map(tuple, client.trajectory()), strict=True))


def test_two_robots_in_two_namespaces_repeat_each_other_exactly_in_lockstep(
    domain, stack, tmp_path
):
    clients, both = [], {"lockstep": True, "scenario": write_strict(tmp_path)}
    for name, speed in (("left", 8), ("right", 15)):
        plant = {"seed": 7, "speed": speed, "publish_clock": name == "right"}
        nodes = [
            stack.enter_context(NodeProcess("planner", domain, name, autostart=False, **both)),
            stack.enter_context(NodeProcess("plant", domain, name, **both, **plant)),
        ]
        clients.append(stack.enter_context(Client(name, domain, nodes)))
    left, right = clients
    left.activate()
    right.activate()
    check_arrival(right)
    check_arrival(left)
    first, second = by_stamp(left), by_stamp(right)
    common = first.keys() & second.keys()
    assert len(common) > 80
    assert all(first[stamp] == second[stamp] for stamp in common)

    check_new_goal(right)
    check_new_obstacle(right)
    left.wait_until(lambda: left.status.step > right.status.step / 2, "the other robot's status")
    assert (left.status.goal_count, right.status.goal_count) == (1, 3)
    assert all(node.megabytes() < 400 for node in right.watch)


def test_killed_and_restarted_nodes_join_again_on_the_wall_clock(domain, stack):
    def start(name, **parameters):
        return stack.enter_context(NodeProcess(name, domain, scenario=ROOM, **parameters))

    planner, plant = start("planner", autostart=False), start("plant")
    client = stack.enter_context(Client(domain=domain, watch=[plant]))
    client.activate()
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
    planner = stack.enter_context(NodeProcess("planner", domain, autostart=False, **both))
    plant = stack.enter_context(NodeProcess("plant", domain, speed=3, **both))
    client = stack.enter_context(Client(domain=domain, watch=[planner, plant]))
    ticks = []
    client.node.create_subscription(
        Clock,
        "/clock",
        lambda m, info: ticks.append((seconds(m.clock), info["source_timestamp"])),
        99,
    )
    client.wait_until(lambda: ticks, "the clock")
    client.activate()
    status = assert_arrives(client, *GOAL)
    assert seconds(status.header.stamp) == pytest.approx(ticks[-1][0], abs=5)
    simulated, wall = np.diff(ticks, axis=0).T
    # The median, since a busy machine delays some ticks.
    assert np.median(simulated / (1e-9 * wall)) == pytest.approx(3, rel=0.25)
    assert (planner.stop(signal.SIGTERM), plant.stop(signal.SIGTERM)) == (0, 0)


def test_the_plant_brakes_without_a_policy_and_leaves_one_that_was_replaced(
    domain, stack, tmp_path
):
    scenario = tmp_path / "rolling.yaml"
    scenario.write_text(ROOM.read_text().replace("[1, 2, 0, 0]", "[1, 2, 1.4, 0]"))
    follower = {"use_sim_time": True, "publish_clock": False, "start_timeout": 0}
    plant = stack.enter_context(NodeProcess("plant", domain, scenario=scenario, **follower))
    client = stack.enter_context(Client(domain=domain, watch=[plant]))
    clock, ticks = client.publisher(Clock, "/clock", listener="plant"), itertools.count(5000)
    client.node.create_timer(0.02, lambda: clock.publish(Clock(clock=stamp(next(ticks) / 10))))
    client.wait_steps(20)
    assert 500 < seconds(client.seen["ground_truth"][-1].header.stamp) < next(ticks) / 10
    assert np.linalg.norm(client.state[2:]) < 0.2 and 1.2 < client.state[0] < 2.2

    # Now the client plans. It names policy 1, and then policy 2, which never arrives.
    named, applied = [1], []
    estimates = client.publisher(Estimate, "estimate", listener="plant")

    def answer(reading):
        applied.append(list(reading.applied_input))
        control = [0.0, -0.25]
        estimates.publish(
            Estimate(step=reading.step, state=[0.0] * 4, policy_id=named[0], control=control)
        )

    client.node.create_subscription(Measurement, "measurement", answer, 10)
    push = Policy(id=1, gain=[0.0] * 8000, feedforward=[0.5, 0.0] * 1000, mean=[0.0] * 4004)
    client.send("policy", push, listener="plant")
    client.wait_until(lambda: [0.5, 0.0] in applied, "the policy to be applied")
    assert [0.0, -0.25] not in applied
    named[0] = 2
    client.wait_until(lambda: [0.0, -0.25] in applied, "the estimate's control to be applied")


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
    robot.run_until(lambda: client.spin_until(fault.with_suffix(".struck").exists, 0.3))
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
