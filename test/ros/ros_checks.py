"""Checks of the true trajectory, shared by the process tests, launch tests and network tests.

The three `check_` functions expect the scenario of `write_strict`. Clearance is computed here with
Shapely, not with the planner's own geometry.
"""

from pathlib import Path

import numpy as np
import shapely
from ros_client import circle, seconds

from ofcs_ros.io.resources import scenario_path
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.msg import Status
from ofcs_ros.world.obstacles import Circle

#: Four standard deviations of the default goal's position.
TOLERANCE = 0.3
#: Runs that are not in lockstep do not repeat. Under this budget none touches anything by bad luck.
BUDGET = 1e-5


def write_strict(folder):
    """Write the default scenario with the budget `BUDGET`, and return its path."""
    path, text = Path(folder, "strict.yaml"), scenario_path("default").read_text()
    path.write_text(text.replace("state: 0.01", f"state: {BUDGET:f}"))
    assert load_scenario(path).risk.state == BUDGET
    return path


def clearance(states, obstacle, radius=0.2):
    """Return the least gap between the robot's disc and a fixed obstacle, or its message."""
    if isinstance(obstacle, Circle):
        shape, reach = shapely.Point(obstacle.center), obstacle.radius
    elif isinstance(obstacle.vertices, np.ndarray):
        shape, reach = shapely.Polygon(obstacle.vertices), 0.0
    elif obstacle.vertices:
        shape, reach = shapely.Polygon([(v.x, v.y) for v in obstacle.vertices]), 0.0
    else:
        shape, reach = shapely.Point(obstacle.center.x, obstacle.center.y), obstacle.radius
    return shapely.LineString(states[:, :2]).distance(shape) - reach - radius


def assert_clear(states, obstacles, radius=0.2):
    for obstacle in obstacles:
        assert clearance(states, obstacle, radius) > 0, f"the robot touched {obstacle}"


def assert_arrives(client, x, y):
    """Wait for the end of the mission, and check where the robot really is."""
    status = client.wait_for_state(Status.ARRIVED, Status.FAILED)
    assert status.state == Status.ARRIVED, client.story()
    assert 0 < status.state_step <= status.step
    assert (status.goal.x, status.goal.y) == (x, y)
    arrival = seconds(status.header.stamp)
    truth = client.seen["ground_truth"]
    client.wait_until(lambda: truth and seconds(truth[-1].header.stamp) >= arrival, "the truth")
    assert np.linalg.norm(client.state[:2] - (x, y)) < TOLERANCE
    return status


def check_arrival(client):
    """The robot sets off by itself, and passes every obstacle, the one that appears included."""
    scenario = load_scenario("default")
    status = assert_arrives(client, *scenario.goal.mean[:2])
    # The obstacle that appears may cost a new budget, and so may a fault of the link.
    assert BUDGET <= status.risk_bound < 5 * BUDGET
    appeared = [m for m in client.seen["obstacles"] if m.source == "plant"][-1].obstacles
    assert len(appeared) == len(scenario.appearing) > 0
    assert_clear(client.trajectory(), [*scenario.world.obstacles, *appeared])


def check_new_goal(client):
    """After `check_arrival`: the robot takes the next goal."""
    since = len(client.seen["ground_truth"])
    client.send_goal(11.2, 3.0)
    assert_arrives(client, 11.2, 3.0)
    assert_clear(client.trajectory(since), load_scenario("default").world.obstacles)


def check_new_obstacle(client):
    """After `check_new_goal`: the robot goes round an obstacle put on its way back."""
    since, start, goal = len(client.seen["ground_truth"]), client.state[:2], (11.0, 6.2)
    obstacle = circle(11.1, 4.6, 0.3)
    assert clearance(np.array([start, goal]), obstacle) < 0
    client.send_obstacles(obstacle)
    client.send_goal(*goal)
    assert_arrives(client, *goal)
    obstacles = [obstacle, *load_scenario("default").world.obstacles]
    assert_clear(client.trajectory(since), obstacles)
