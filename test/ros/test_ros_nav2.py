"""Nav2's actions. All but the first test need nav2_msgs, of Jazzy or of Kilted."""

import importlib.util

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from lifecycle_msgs.srv import GetState
from rclpy.action import ActionServer
from ros_checks import assert_arrives
from ros_client import polygon, pose, seconds
from ros_robots import GOAL, SteppedRobot

from ofcs_ros.msg import Status
from ofcs_ros.nodes.messages import nav2
from ofcs_ros.nodes.messages.actions import Code

with_nav2 = pytest.mark.skipif(
    not importlib.util.find_spec("nav2_msgs"), reason="nav2_msgs is not installed"
)


def navigate(client, poses, feedback=None):
    """One pose goes to navigate_to_pose, and a list to navigate_through_poses."""
    if not isinstance(poses, list):
        return client.request(nav2.actions.NavigateToPose, "navigate_to_pose", feedback, pose=poses)
    kind = nav2.actions.NavigateThroughPoses
    if hasattr(wrapped := kind.Goal().poses, "goals"):
        wrapped.goals, poses = poses, wrapped
    return client.request(kind, "navigate_through_poses", feedback, poses=poses)


def test_only_arriving_and_cancelling_have_no_error_code():
    fine = {code for code, name in nav2.CODE_NAMES.items() if name == "NONE"}
    assert fine == {Code.NONE, Code.CANCELED}
    assert len(nav2.installed(None)) == 2 * bool(importlib.util.find_spec("nav2_msgs"))


@with_nav2
def test_navigate_to_pose_arrives_with_nav2s_feedback(sim):
    reports = []
    answer = sim.result(navigate(sim, pose(*GOAL), lambda each: reports.append(each.feedback))[1])
    assert (answer.status, answer.result.error_code) == (GoalStatus.STATUS_SUCCEEDED, 0)
    assert_arrives(sim, *GOAL)
    first, last = next(r for r in reports if r.estimated_time_remaining.sec), reports[-1]
    taken = seconds(last.navigation_time) - seconds(first.navigation_time)
    assert seconds(first.estimated_time_remaining) == pytest.approx(taken, rel=0.25)
    assert first.distance_remaining > 5 and last.distance_remaining < 0.3
    assert last.current_pose.pose.position.x > 6.5 and last.number_of_recoveries == 0


@with_nav2
def test_navigate_through_poses_counts_them_down(sim):
    poses, reports = [pose(3, 1), pose(5, 3), pose(*GOAL)], []
    answer = sim.result(navigate(sim, poses, lambda each: reports.append(each.feedback))[1])
    assert answer.status == GoalStatus.STATUS_SUCCEEDED
    counts = [report.number_of_poses_remaining for report in reports]
    assert counts == sorted(counts, reverse=True) and set(counts) == {1, 2, 3}
    if hasattr(answer.result, "waypoint_statuses"):
        done = nav2.messages.WaypointStatus.COMPLETED
        for report, count in [*zip(reports, counts, strict=True), (answer.result, 0)]:
            passed = [each.waypoint_status == done for each in report.waypoint_statuses]
            assert passed == [True] * (3 - count) + [False] * count


@with_nav2
@pytest.mark.parametrize("goal", [pose(*GOAL), [pose(4, 1), pose(*GOAL)]], ids=["to", "through"])
def test_cancelling_stops_the_robot(sim, goal):
    handle, future = navigate(sim, goal)
    sim.wait_until(lambda: sim.state[0] > 2)
    handle.cancel_goal_async()
    answer = sim.result(future)
    assert (answer.status, answer.result.error_code) == (GoalStatus.STATUS_CANCELED, 0)
    sim.wait_steps(40)
    assert sim.status.state == Status.IDLE and np.linalg.norm(sim.state[2:]) < 0.3


@with_nav2
def test_failures_have_the_codes_of_nav2s_planner(robot):
    to, through = nav2.actions.ComputePathToPose.Result, nav2.actions.ComputePathThroughPoses.Result
    own = nav2.actions.NavigateToPose.Result
    for goal, code in [
        (pose(2.5, 4.2), to.GOAL_OCCUPIED),
        ([pose(3, 1), pose(20, 2)], through.GOAL_OUTSIDE_MAP),
        (pose(1, 1, frame="moon"), getattr(own, "TF_ERROR", to.TF_ERROR)),
        ([], getattr(nav2.actions.NavigateThroughPoses.Result, "UNKNOWN", through.UNKNOWN)),
    ]:
        _, future = navigate(robot.client, goal)
        robot.run_until(future.done)
        answer = future.result()
        assert (answer.status, answer.result.error_code) == (GoalStatus.STATUS_ABORTED, code)
        assert answer.result.error_msg


@with_nav2
def test_going_on_after_being_blocked_counts_as_a_recovery(robot):
    client, reports = robot.client, []
    _, future = navigate(client, pose(*GOAL), lambda each: reports.append(each.feedback))
    robot.run_to(Status.MOVING)
    client.send_obstacles(polygon((5, -1), (5.1, -1), (5.1, 6), (5, 6)))
    robot.run_to(Status.BLOCKED)
    client.send_obstacles()
    robot.run_until(future.done)
    assert (reports[0].number_of_recoveries, reports[-1].number_of_recoveries) == (0, 1)


@with_nav2
def test_it_answers_for_nav2s_navigator_unless_told_not_to(fresh):
    client = fresh()
    assert client.call(GetState, "bt_navigator/get_state").current_state.label == "active"
    SteppedRobot(fresh(nav2_actions=False))
    client.wait_until(lambda: not client.node.count_publishers("navigate_to_pose/_action/status"))
    client.wait_until(lambda: not client.node.count_services("bt_navigator/get_state"))


@with_nav2
def test_it_leaves_the_actions_to_a_navigator_for_as_long_as_that_runs(fresh):
    def serves():
        return bool(client.node.count_services("bt_navigator/get_state"))

    client = fresh()
    client.wait_until(serves)
    other = ActionServer(client.node, nav2.actions.NavigateToPose, "navigate_to_pose", print)
    client.wait_until(lambda: not serves())
    assert "another node" in client.diagnostic("planner: nav2")[0].message
    other.destroy()
    client.wait_until(serves)
