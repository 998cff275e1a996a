"""Goals, obstacles and maps from an outside client, judged by the true trajectory."""

from array import array

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid
from ros_checks import assert_arrives, assert_clear, clearance
from ros_client import (
    BEST_EFFORT,
    LATCHED,
    ONE_LATCHED,
    ONE_VOLATILE,
    circle,
    polygon,
    pose,
    seconds,
)
from ros_robots import GOAL, HOME

from ofcs_ros.msg import ObstacleArray, Policy, Status

STRAIGHT = np.array([HOME, GOAL])


def set_off(sim):
    sim.send_goal(*GOAL)
    sim.wait_until(lambda: sim.state[0] > 2, "the robot to be on its way")


def walled_map():
    """The room at 10 cm, with a wall from the bottom up to y = 3."""
    cells = np.zeros((50, 80), np.int8)
    cells[:30, 45:47] = 100
    grid = OccupancyGrid(data=array("b", cells.tobytes()))
    grid.info.height, grid.info.width, grid.info.resolution = 50, 80, 0.1
    return grid, polygon((4.5, 0), (4.7, 0), (4.7, 3), (4.5, 3))


def test_it_arrives_holds_position_and_takes_the_next_goal(sim, pair):
    sim.send_goal(*GOAL)
    assert_arrives(sim, *GOAL)
    held = len(sim.seen["ground_truth"])
    sim.wait_steps(100)
    assert np.linalg.norm(sim.trajectory(held)[:, :2] - GOAL, axis=1).max() < 0.4
    sim.send_goal(6.0, 4.0, frame="")
    assert_arrives(sim, 6.0, 4.0)
    assert np.abs(sim.trajectory()[:, 2:]).max() < 1.5
    assert max(pair.planner.megabytes(), pair.plant.megabytes()) < 400


def test_the_plant_applies_the_published_law_to_the_estimate_of_the_same_step(sim):
    sim.record(Policy, "policy", LATCHED)
    sim.wait_until(lambda: sim.seen["policy"], "a policy")
    sim.send_goal(*GOAL)
    assert_arrives(sim, *GOAL)
    policies = {policy.id: policy for policy in sim.seen["policy"]}
    applied = {reading.step - 1: reading.applied_input for reading in sim.seen["measurement"]}
    estimates = [e for e in sim.seen["estimate"] if e.policy_id in policies and e.step in applied]
    assert len(estimates) > 30
    for estimate in estimates:
        policy = policies[estimate.policy_id]
        k = estimate.step - policy.first_step
        error = np.array(estimate.state) - np.reshape(policy.mean, (-1, 4))[k]
        control = np.reshape(policy.gain, (-1, 2, 4))[k] @ error + policy.feedforward[2 * k :][:2]
        np.testing.assert_allclose(applied[estimate.step], control, atol=1e-12)
        np.testing.assert_allclose(estimate.control, control, atol=1e-12)
    assert max(policy.state_risk for policy in policies.values()) > 0


def test_status_carries_the_remaining_risk_while_it_solves_again(sim):
    sim.send_obstacles(circle(4, 2.1, 0.5))
    sim.send_goal(*GOAL)
    final = assert_arrives(sim, *GOAL)
    moving = [status for status in sim.seen["status"] if status.state == Status.MOVING]
    assert moving[0].risk_bound == pytest.approx(1e-5)
    assert 1e-8 < moving[0].remaining_risk < 1e-4
    assert moving[-1].remaining_risk < moving[0].remaining_risk / 10
    assert moving[-1].distance_remaining < 0.5 < 5.9 < moving[0].distance_remaining
    assert final.solves > 20 and final.solve_seconds > 0 and final.solver


@pytest.mark.parametrize(
    ("obstacle", "profile"),
    [
        (circle(5, 2, 0.5), ONE_VOLATILE),
        (polygon((5, 1), (5.6, 1), (5.6, 2.8), (4.8, 2.8), (5.4, 2)), ONE_LATCHED),
        (circle(5, 1.9, 0.4), BEST_EFFORT),
    ],
    ids=["volatile circle", "latched concave polygon", "best-effort circle"],
)
def test_an_obstacle_in_mid_run_forces_a_detour(sim, obstacle, profile):
    assert clearance(STRAIGHT, obstacle) < 0
    sim.publisher(ObstacleArray, "obstacles", profile)
    set_off(sim)
    sim.send_obstacles(obstacle)
    assert_arrives(sim, *GOAL)
    assert_clear(sim.trajectory(), [obstacle])


def test_it_lets_a_moving_obstacle_cross(sim):
    crossing = ObstacleArray(obstacles=[circle(4, 0.2, 0.4, velocity=(0, 0.55))])
    crossing.obstacles[0].covariance = [0.001, 0.0, 0.0, 0.001]
    sim.publisher(ObstacleArray, "obstacles")
    sim.send_goal(*GOAL)
    crossing.header.stamp = sim.seen["ground_truth"][-1].header.stamp
    sim.send("obstacles", crossing)
    assert_arrives(sim, *GOAL)
    times = np.array([seconds(m.header.stamp) for m in sim.seen["ground_truth"]])
    centers = np.array([4, 0.2]) + np.outer(times - seconds(crossing.header.stamp), (0, 0.55))
    states = sim.trajectory()
    assert np.linalg.norm(states[:, :2] - centers, axis=1).min() > 0.6


def test_a_blocked_robot_stops_and_goes_on_when_the_way_clears(sim):
    wall = polygon((5, -1), (5.1, -1), (5.1, 6), (5, 6))
    set_off(sim)
    sim.send_obstacles(wall, source="door")
    assert sim.wait_for_state(Status.BLOCKED).cause
    sim.send_obstacles()  # another source's empty set leaves the wall standing
    sim.wait_steps(40)
    assert sim.status.state == Status.BLOCKED
    assert np.linalg.norm(sim.state[2:]) < 0.3
    assert_clear(sim.trajectory(), [wall])
    sim.send_obstacles(source="door")
    assert_arrives(sim, *GOAL)


def test_a_volatile_map_is_avoided(sim):
    grid, wall = walled_map()
    sim.record(OccupancyGrid, "planner_map", LATCHED)
    sim.send("map", grid)
    assert sim.wait_until(lambda: sim.seen["planner_map"], "the map")[0].data == grid.data
    sim.send_goal(*GOAL)
    assert_arrives(sim, *GOAL)
    assert_clear(sim.trajectory(), [wall])


def test_a_map_and_obstacles_latched_before_the_planner_came_are_avoided(sim):
    (grid, wall), obstacle = walled_map(), circle(2.3, 2.5, 0.3)
    sim.unconfigure()
    sim.publisher(OccupancyGrid, "map", LATCHED, listener=None).publish(grid)
    latched = sim.publisher(ObstacleArray, "obstacles", LATCHED, listener=None)
    latched.publish(ObstacleArray(obstacles=[obstacle]))
    sim.record(OccupancyGrid, "planner_map", LATCHED)
    sim.reconfigure()
    sim.wait_until(lambda: sim.seen["planner_map"], "the map")
    sim.send_goal(*GOAL)
    assert_arrives(sim, *GOAL)
    assert_clear(sim.trajectory(), [wall, obstacle])


def test_of_a_hundred_goals_a_second_the_latest_wins(sim):
    goals = [(6 + k / 100, 1 + k / 50) for k in range(100)]
    sender = sim.publisher(PoseStamped, "goal_pose")
    for goal in goals:
        sender.publish(pose(*goal))
        sim.spin_until(lambda: False, 0.01)
    sim.wait_until(lambda: (sim.status.goal.x, sim.status.goal.y) == goals[-1], "the last goal")
    assert_arrives(sim, *goals[-1])
