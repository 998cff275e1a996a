"""A bad message is named and counted, and neither ends a node nor replaces a good plan."""

import copy
import math

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from ros_checks import assert_arrives, assert_clear
from ros_client import Client, circle, pose
from ros_robots import GOAL

from ofcs_ros.msg import Estimate, ObstacleArray, Policy, Status


def changed(message, path, value):
    """Return a copy of `message` with the field at the dotted `path` set."""
    part = message = copy.deepcopy(message)
    *way, name = path.split(".")
    for field in way:
        part = getattr(part, field)
    setattr(part, name, value)
    return message


def array_of(*obstacles):
    return ObstacleArray(obstacles=[circle(1, 4, 0.1), *obstacles])


def grid(width=4, height=4, resolution=2.0, cells=(100,) * 16):
    message = OccupancyGrid(data=cells)
    message.info.width, message.info.height, message.info.resolution = width, height, resolution
    return message


def assert_named_and_counted(client, process, cases, before):
    for topic, _, words in cases:
        client.wait_until(lambda t=topic, w=words: f"Rejected {t}: {w}" in process.log, words)
    for topic, count in before.items():
        count += sum(case[0] == topic for case in cases)
        client.wait_until(lambda t=topic, c=count: client.rejected(t) == c, f"{count} {topic}")


def test_bad_goals_obstacles_and_maps_leave_the_mission_alone(sim, pair):
    cases = [
        ("goal_pose", pose(math.nan, 1), "pose.position: contains NaN"),
        ("goal_pose", pose(1e20, 1), "pose.position: is beyond the limit"),
        (
            "goal_pose",
            changed(pose(1, 1), "pose.orientation.w", 0.0),
            "pose.orientation: is a zero",
        ),
        ("obstacles", array_of(circle(math.inf, 2, 1)), "obstacles[1].center: contains NaN"),
        ("map", grid(width=5), "data: has 16 cells, but width x height is 5 x 4"),
        ("map", grid(resolution=0.0), "resolution: must be a positive length"),
        ("map", grid(0, 0, cells=()), "cells: expected rows and columns"),
        ("clicked_point", changed(PointStamped(), "point.x", math.nan), "point: contains NaN"),
    ]
    before = {topic: sim.rejected(topic) for topic, _, _ in cases}
    good = circle(4, 2, 0.5)
    sim.send_obstacles(good)
    sim.send_goal(*GOAL)
    sim.wait_for_state(Status.MOVING)
    since = len(sim.seen["status"])
    for topic, message, _ in cases:
        sim.send(topic, message)
    assert_arrives(sim, *GOAL)
    assert_clear(sim.trajectory(), [good])
    assert {status.state for status in sim.seen["status"][since:]} == {
        Status.MOVING,
        Status.ARRIVED,
    }
    assert_named_and_counted(sim, pair.planner, cases, before)


def test_bad_policies_estimates_and_poses_leave_the_plant_alone(sim, pair):
    push = Policy(gain=[0.0] * 400, feedforward=[9.0] * 100, mean=[0.0] * 204)
    push.first_step = sim.seen["estimate"][-1].step
    lost = changed(PoseWithCovarianceStamped(), "pose.pose.position.y", math.nan)
    cases = [
        ("policy", changed(push, "gain", [0.0] * 7), "gain: expected 50 x 2 x 4 entries, got 7"),
        ("policy", changed(push, "mean", []), "mean: expected 51 x 4 entries, got 0"),
        ("policy", changed(push, "feedforward", [math.nan] * 100), "feedforward: contains NaN"),
        ("policy", changed(push, "state_size", 3), "state_size: expected 4"),
        ("policy", changed(push, "dt", 0.5), "dt: expected 0.1"),
        ("estimate", Estimate(state=[1.0]), "state: expected 4 entries, got 1"),
        ("initialpose", lost, "pose.position: contains NaN"),
    ]
    before = {topic: sim.rejected(topic, "plant") for topic, _, _ in cases}
    sim.send_goal(*GOAL)
    for topic, message, words in cases:
        # Until it is heard: the plant takes estimates best-effort, and only the newest policy.
        sim.send_until(topic, message, lambda words=words: words in pair.plant.log, "plant")
    assert_arrives(sim, *GOAL)
    assert np.abs(sim.trajectory()[:, 2:]).max() < 1.5
    for topic, count in before.items():
        count += sum(case[0] == topic for case in cases)
        sim.wait_until(lambda t=topic, c=count: sim.rejected(t, "plant") >= c, f"{count} {topic}")


def test_bad_measurements_do_not_reach_the_filter(robot, lone):
    client = robot.client
    before = {"measurement": client.rejected("measurement")}
    robot.set_off()
    cases = []
    for path, value, words in [
        ("y", lambda _: [math.nan, 2.0], "y: contains NaN"),
        ("y", lambda _: [1.0, 2.0, 3.0], "y: expected shape (2,), got (3,)"),
        ("applied_input", lambda _: [1.0], "applied_input: expected shape (2,), got (1,)"),
        ("header.stamp", lambda _: Time(), "header.stamp: is zero"),
        (
            "header.stamp",
            lambda last: last.header.stamp,
            "header.stamp: is the same as the one before",
        ),
        ("header.stamp", lambda _: Time(sec=int(robot.time) - 1), "header.stamp: is "),
        ("y", lambda last: [last.y[0], last.y[1] + 50 * 0.04], "y: is an outlier"),
    ]:
        bad = value(robot.reading())

        def spoil(message, path=path, bad=bad):
            robot.send(changed(message, path, bad))
            return False

        robot.step(spoil)
        robot.run(2)
        cases.append(("measurement", None, words))
    robot.arrive()
    assert all(abs(estimate.state[1] - 2) < 0.5 for estimate in client.seen["estimate"])
    assert_named_and_counted(client, lone.planner, cases, before)


def test_a_flood_of_bad_messages_is_counted_in_full_and_logged_seldom(pair):
    with Client(context=pair.context, watch=[pair.planner]) as client:
        client.reconfigure()
        before, logged = client.rejected("goal_pose"), pair.planner.log.count("Rejected")
        for _ in range(40):
            client.send("goal_pose", pose(1, math.inf))
            client.lifecycle_state()  # a round trip, so that no queue overflows
        client.wait_until(lambda: client.rejected("goal_pose") == before + 40)
    assert pair.planner.log.count("Rejected") - logged < 10


@pytest.mark.parametrize("jump", [1.0, 2.5])
def test_the_gate_gives_way_after_a_real_jump(robot, jump):
    robot.set_off()
    robot.plant.teleport(robot.plant.state[:2] + np.array([jump, -1.0]))
    robot.arrive()
    estimate = robot.client.seen["estimate"][-1]
    assert np.linalg.norm(estimate.state[:2] - robot.plant.state[:2]) < 0.15
