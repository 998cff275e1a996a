"""The action: feedback, cancelling, pre-emption and each result code."""

import math

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from ros_checks import TOLERANCE, assert_arrives
from ros_client import circle, polygon, pose
from ros_robots import GOAL, ROOM, SteppedRobot

from ofcs_ros.action import SteerThroughPoses, SteerToPose
from ofcs_ros.mission.events import ResultCode, State
from ofcs_ros.msg import Status

Result = SteerToPose.Result


def assert_aborted(answer, code):
    assert (answer.status, answer.result.error_code) == (GoalStatus.STATUS_ABORTED, code)
    assert answer.result.error_msg


def test_every_state_and_cause_has_its_constant():
    assert len({getattr(Result, cause.name) for cause in ResultCode}) == len(ResultCode)
    assert len({getattr(Status, state.name) for state in State}) == len(State)


def test_it_succeeds_with_feedback_on_the_way(sim):
    sim.send_obstacles(circle(4, 2.1, 0.5))
    reports = []
    _, future = sim.start_action(pose(*GOAL), lambda message: reports.append(message.feedback))
    answer = sim.result(future)
    assert (answer.status, answer.result.error_code) == (GoalStatus.STATUS_SUCCEEDED, Result.NONE)
    assert_arrives(sim, *GOAL)
    moving = [report for report in reports if report.state == Status.MOVING]
    assert moving[0].distance_remaining > 5 and moving[-1].distance_remaining < 1
    assert moving[0].remaining_risk > moving[-1].remaining_risk
    assert moving[-1].current_pose.pose.position.x > 6


def through(client, poses, feedback=None):
    return client.request(SteerThroughPoses, "steer_through_poses", feedback, poses=poses)


def test_waypoints_are_passed_without_stopping_under_one_budget(sim):
    places, reports = [(3.0, 1.0), (5.0, 3.0), GOAL], []
    poses = [pose(*place) for place in places]
    poses[0].pose.orientation.w = 0.0  # a waypoint's is not read
    answer = sim.result(through(sim, poses, lambda message: reports.append(message.feedback))[1])
    assert (answer.status, answer.result.error_code) == (GoalStatus.STATUS_SUCCEEDED, Result.NONE)
    assert assert_arrives(sim, *GOAL).risk_bound < 2e-5
    states = sim.trajectory()
    for place in places[:-1]:
        distances = np.linalg.norm(states[:, :2] - place, axis=1)
        assert distances.min() < 0.5 + TOLERANCE
        assert np.linalg.norm(states[distances.argmin(), 2:]) > 0.3
    counts = [report.poses_remaining for report in reports]
    assert counts == sorted(counts, reverse=True) and set(counts) == {1, 2, 3}


def test_bad_waypoints_are_refused_by_name_and_a_new_goal_drops_good_ones(sim):
    _, running = through(sim, [pose(3, 1), pose(*GOAL)])
    for poses, code, words in [
        ([], Result.INVALID_GOAL, "poses: expected 1 to"),
        ([pose(2, 2)] * 1002, Result.INVALID_GOAL, "got 1,002"),
        ([pose(2, 2), pose(math.inf, 1), pose(*GOAL)], Result.INVALID_GOAL, "poses[1]"),
        ([pose(2, 2, frame="moon"), pose(*GOAL)], Result.TF_ERROR, "moon"),
    ]:
        answer = sim.result(through(sim, poses)[1])
        assert_aborted(answer, code)
        assert words in answer.result.error_msg
    handle, second = through(sim, [pose(4, 4), pose(1, 1)])
    assert sim.result(running).result.error_code in (Result.PREEMPTED, Result.NONE)
    assert sim.result(handle.cancel_goal_async()).goals_canceling
    assert sim.result(second).status == GoalStatus.STATUS_CANCELED
    sim.send_goal(*GOAL)
    assert_arrives(sim, *GOAL)
    assert sim.trajectory()[:, 1].max() < 3.5


def test_cancelling_stops_the_robot(sim):
    handle, future = sim.start_action(pose(*GOAL))
    sim.wait_until(lambda: sim.state[0] > 2)
    assert sim.result(handle.cancel_goal_async()).goals_canceling
    answer = sim.result(future)
    assert (answer.status, answer.result.error_code) == (
        GoalStatus.STATUS_CANCELED,
        Result.CANCELED,
    )
    sim.wait_steps(40)
    assert sim.status.state == Status.IDLE
    assert sim.state[0] < 5 and np.linalg.norm(sim.state[2:]) < TOLERANCE


def test_a_new_goal_pre_empts_whether_from_the_action_or_the_topic(sim):
    _, first = sim.start_action(pose(*GOAL))
    sim.wait_until(lambda: sim.state[0] > 1.5)
    _, second = sim.start_action(pose(7, 4))
    assert_aborted(sim.result(first), Result.PREEMPTED)
    sim.send_goal(4.0, 1.0)
    assert_aborted(sim.result(second), Result.PREEMPTED)
    assert_arrives(sim, 4.0, 1.0)


def test_a_refused_goal_leaves_the_running_one_alone(sim):
    _, running = sim.start_action(pose(*GOAL))
    assert_aborted(sim.result(sim.start_action(pose(math.nan, 1))[1]), Result.INVALID_GOAL)
    answer = sim.result(sim.start_action(pose(1, 1, frame="moon"))[1])
    assert_aborted(answer, Result.TF_ERROR)
    assert "moon" in answer.result.error_msg
    assert sim.result(running).status == GoalStatus.STATUS_SUCCEEDED


def test_each_goal_without_a_plan_has_its_code_and_the_robot_stays(fresh):
    client = fresh(blocked_timeout=0.3)
    robot = SteppedRobot(client)
    wall = polygon((5, -1), (5.1, -1), (5.1, 6), (5, 6))
    for goal, obstacles, code in [
        ((2.5, 4.2), [], Result.GOAL_OCCUPIED),
        ((20, 2), [], Result.GOAL_OUTSIDE_MAP),
        (GOAL, [wall], Result.NO_ROUTE),
        (GOAL, [circle(1, 2, 0.8)], Result.START_OCCUPIED),
    ]:
        client.send_obstacles(*obstacles)
        robot.run(2)
        _, future = client.start_action(pose(*goal))
        robot.run_until(future.done)
        assert_aborted(future.result(), code)
        assert client.wait_for_state(Status.FAILED).error_code == code
    assert np.linalg.norm(np.array(robot.states)[:, :2] - (1, 2), axis=1).max() < 0.4


@pytest.mark.parametrize(
    ("old", "new", "code"),
    [
        ("[0.005, 0.005, 0.03, 0.03]", "1.0e-8", Result.INFEASIBLE),
        ("[[0, 0], [8, 5]]", "[[2, 0], [8, 5]]", Result.START_OUTSIDE_MAP),
    ],
)
def test_a_scenario_that_allows_no_plan_has_its_code(fresh, tmp_path, old, new, code):
    scenario = tmp_path / "with a space.yaml"
    scenario.write_text(ROOM.read_text().replace(old, new))
    client = fresh(scenario=str(scenario), blocked_timeout=0.3)
    robot = SteppedRobot(client)
    _, future = client.start_action(pose(*GOAL))
    robot.run_until(future.done)
    assert_aborted(future.result(), code)
