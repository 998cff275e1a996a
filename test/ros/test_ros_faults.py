"""Lost data, failing solves and jumping clocks, against a robot that the test moves."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from ros_checks import assert_clear
from ros_client import circle, pose
from ros_robots import GOAL, SteppedRobot

from ofcs_ros.action import SteerToPose
from ofcs_ros.msg import Status

IN_THE_WAY = circle(5.2, 2, 0.5)


def lose(_):
    return False


def strike(robot, lone, fault):
    """Make solves go wrong from now on, and move until one has."""
    struck = lone.fault.with_suffix(".struck")
    struck.unlink(missing_ok=True)
    lone.fault.write_text(fault)
    robot.run_until(lambda: robot.client.spin_until(struck.exists, 0.3))


def test_it_arrives_with_a_fifth_of_the_measurements_lost(robot):
    random = np.random.default_rng(0)
    robot.client.send_obstacles(IN_THE_WAY)
    robot.client.send_goal(*GOAL)
    robot.arrive(lambda _: bool(random.random() > 0.2))
    assert_clear(np.array(robot.states), [IN_THE_WAY])
    robot.client.wait_until(lambda: int(robot.client.diagnostic("planner: filter")[1]["lost"]) > 5)


def test_in_a_gap_the_risk_grows_then_the_robot_stops_and_later_resumes(robot):
    client = robot.client
    client.send_obstacles(IN_THE_WAY)
    robot.set_off()
    robot.run_until(lambda: robot.plant.state[0] > 3.8)
    heard, risk = client.seen["estimate"][-1], client.status.remaining_risk
    robot.run(7, lose)
    client.wait_until(lambda: client.status.step >= heard.step + 6, "predicted steps")
    coasted = client.seen["estimate"][-1]
    assert coasted.predicted and coasted.error_covariance[0] > 3 * heard.error_covariance[0]
    assert client.status.remaining_risk > risk

    robot.run(13, lose)
    status = client.wait_for_state(Status.NO_DATA)
    assert status.error_code == SteerToPose.Result.SENSOR_TIMEOUT
    assert robot.speed < 0.3
    level = lambda: client.diagnostic("planner: filter")[0].level  # noqa: E731
    client.wait_until(lambda: level() == DiagnosticStatus.ERROR)
    robot.arrive()
    assert_clear(np.array(robot.states), [IN_THE_WAY])


@pytest.mark.parametrize("fault", ["raise", "panic", "hang"])
def test_the_running_policy_stays_when_solves_go_wrong(fresh, lone, fault):
    robot = SteppedRobot(client := fresh(solve_timeout=3.0))
    robot.set_off()
    since, solves = len(client.seen["status"]), client.status.solves
    strike(robot, lone, fault)
    robot.arrive()  # each step of which waits for its estimate, even while a solve hangs
    assert not robot.plant.braking
    assert {s.state for s in client.seen["status"][since:]} == {Status.MOVING, Status.ARRIVED}
    assert client.status.solves > solves
    client.wait_until(lambda: int(client.diagnostic("planner: solver")[1]["failures"]) > 0)


@pytest.mark.parametrize("fault", ["panic", "hang"])
def test_with_no_solver_and_no_certificate_the_robot_stops(fresh, lone, fault):
    robot = SteppedRobot(client := fresh(solve_timeout=2.0))
    robot.set_off()
    strike(robot, lone, fault)
    assert robot.plant.state[0] < 3.3, "too near the obstacle to stop"
    client.send_obstacles(IN_THE_WAY)
    robot.run_until(lambda: client.status.error_code == SteerToPose.Result.SOLVER_FAILED)
    robot.run_until(lambda: robot.speed < 0.3)
    assert robot.plant.state[0] < 4.5

    lone.fault.write_text("")
    robot.arrive()
    assert_clear(np.array(robot.states), [IN_THE_WAY])


def test_a_new_goal_does_not_wait_for_a_solve_that_cannot_be_ended(fresh, lone):
    robot = SteppedRobot(client := fresh(solve_timeout=3600.0))
    client.send_goal(*GOAL)
    strike(robot, lone, "hang")
    (scratch := lone.fault.with_suffix(".new")).write_text("hung")
    scratch.replace(lone.fault)  # at once: an empty file would end the hang
    client.send_goal(3.0, 1.0)
    robot.arrive(goal=(3.0, 1.0))


def test_a_solver_that_keeps_failing_ends_the_action_with_its_code(fresh, lone):
    robot = SteppedRobot(client := fresh(blocked_timeout=0.5))
    lone.fault.write_text("raise")
    _, future = client.start_action(pose(*GOAL))
    robot.run_until(future.done)
    assert future.result().result.error_code == SteerToPose.Result.SOLVER_FAILED
    assert "FloatingPointError" in future.result().result.error_msg


def test_the_goal_and_the_world_outlast_a_jump_back_of_the_clock(robot):
    robot.client.send_obstacles(IN_THE_WAY)
    robot.set_off()
    again = SteppedRobot(robot.client, time=50.0)  # as when a bag starts over
    again.arrive()
    assert_clear(np.array(again.states), [IN_THE_WAY])


def test_more_noise_than_the_model_has_is_a_warning_about_the_risk_bound(fresh):
    robot = SteppedRobot(client := fresh(), noise_scale=2.0)
    robot.run(60)
    client.wait_until(lambda: client.diagnostic("planner: filter")[1]["consistent"] == "False")
    entry, health = client.diagnostic("planner: filter")
    assert entry.level == DiagnosticStatus.WARN and "risk bound no longer holds" in entry.message
    assert float(health["innovation ratio"]) > 2
