"""A tracker's reports over DDS: making way, silence, and what RViz gets of the predictions."""

import itertools

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticStatus
from ros_client import VOLATILE, circle, polygon
from ros_robots import HOME, ROOM, SteppedRobot
from scipy.spatial.transform import Rotation
from test_ros_rviz import Screen

from ofcs_ros.msg import ObstacleArray, Status
from ofcs_ros.nodes.messages import obstacles, outgoing
from ofcs_ros.nodes.messages.frames import Transform
from ofcs_ros.world.tracker import Tracker

RADIUS = 0.25


class TrackingRobot(SteppedRobot):
    """Before each measurement, its tracker reports what `tracked` returns, unless that is None."""

    def __init__(self, client, scenario):
        self.tracked = lambda: None
        self._tracker = client.publisher(ObstacleArray, "obstacles", VOLATILE)
        super().__init__(client, scenario=scenario)

    def reading(self):
        if (shapes := self.tracked()) is not None:
            head = outgoing.header("map", self.time)
            self._tracker.publish(ObstacleArray(header=head, source="legs", obstacles=shapes))
        return super().reading()

    def report(self):
        """Return the tracker's next diagnostics."""
        self.client.seen["/diagnostics"].clear()
        return self.client.diagnostic("planner: tracker")


@pytest.fixture
def tracking(fresh, tmp_path):
    room = yaml.safe_load(ROOM.read_text()) | {"tracker": {}}
    room["risk"]["state"] = 0.01
    # With a tracker, the planner is not told of this one.
    room["obstacles"].insert(0, {"center": [7, 4], "radius": 0.1, "velocity": [0.01, 0]})
    (path := tmp_path / "room.yaml").write_text(yaml.safe_dump(room))
    return lambda **parameters: TrackingRobot(fresh(scenario=str(path), **parameters), path)


@pytest.mark.parametrize("make_way", [True, False])
def test_at_the_goal_it_steps_aside_unless_told_not_to(tracking, make_way):
    robot, goal = tracking(make_way=make_way), np.add(HOME, (0.5, 0))
    robot.client.send_goal(*goal)
    robot.arrive(goal=goal)
    began, gaps = robot.time, []

    def walker():
        place = goal + np.array([3 - (robot.time - began), 0.05])
        gaps.append(np.linalg.norm(place - robot.plant.state[:2]) - RADIUS - 0.2)
        return [circle(*place, RADIUS, velocity=(-1, 0))]

    robot.tracked = walker
    robot.run(35)
    strayed = np.linalg.norm(np.array(robot.states[-35:])[:, :2] - goal, axis=1).max()
    assert (min(gaps) > 0, strayed > 0.35) == (make_way, make_way), (min(gaps), strayed)


def test_predictions_are_drawn_and_a_silent_tracker_is_named(tracking):
    robot = tracking()
    client, screen = robot.client, Screen(robot.client)
    entry, _ = robot.report()
    assert entry.level == DiagnosticStatus.WARN
    assert entry.message == "no tracker has been heard on /obstacles"

    client.send_obstacles(polygon((7, 0), (8, 0), (8, 1)), source="furniture")
    robot.tracked = lambda: [circle(5, 2, RADIUS, velocity=(0.2, 0))]
    robot.run(3)
    entry, values = robot.report()
    assert (entry.level, values["sources"], values["tracks"]) == (
        DiagnosticStatus.OK,
        "'legs'",
        "1",
    )
    way, rings = client.wait_until(lambda: screen["predictions"], "the predictions")
    assert way.points[-1].x == pytest.approx(5.3, abs=0.05)
    widths = np.ptp(np.reshape([point.y for point in rings.points], (3, -1)), axis=1)
    sigmas = np.sqrt(Tracker().variance(np.array([0.5, 1.0, 1.5])))
    assert widths == pytest.approx(6 * sigmas, rel=0.3)
    assert screen["tracks"][0].scale.x == pytest.approx(2 * RADIUS)
    assert len(screen["obstacles"]) == 2  # the room's post and the furniture

    robot.tracked = lambda: None
    robot.run(15)
    entry, _ = robot.report()
    assert entry.level == DiagnosticStatus.WARN
    assert "silent" in entry.message and "'legs'" in entry.message
    assert "furniture" not in entry.message
    assert client.status.state == Status.IDLE


def test_with_no_tracker_section_the_noise_in_use_is_shown(fresh):
    robot, noise = TrackingRobot(fresh(), ROOM), np.random.default_rng(0).normal
    robot.tracked = lambda: [circle(*noise((5, 2), 0.03), RADIUS, noise(0, 0.05, 2))]
    robot.run(20)
    entry, values = robot.report()
    assert values["noise from"] == "the reports" and "velocity_noise" in entry.message
    assert 0.02 < float(values["velocity noise"]) < 0.1


@pytest.mark.parametrize("turn", [0.0, 0.8])
def test_circles_read_together_are_as_those_read_one_by_one(turn, monkeypatch):
    frame = Transform(Rotation.from_euler("z", turn).as_matrix(), np.array([1.0, 2.0, 0.0]))
    spreads = [(0, 0, 0, 0), (2, 1, 1, 1), (1, 1, 1, 1), (1, 2, 2, 1), (1, 0.5, 0, 1)]
    spreads += [(-1, 0, 0, -1), (-1, 0, 0, 0), (np.nan, 0, 0, 1), (1e31, 0, 0, 1)]
    entries = [polygon((0, 0), (1, 1))]
    for x, radius, speed, spread in itertools.product(
        (1, 1e9, np.inf), (0.3, -1, np.nan), (0, 1, 2e9), spreads
    ):
        entries.append(circle(x, 2, radius, (speed, 0)))
        entries[-1].covariance = np.array(spread, float)
    message = ObstacleArray(obstacles=entries[:1] + entries[1:][::-1])
    assert len(obstacles._plain_circles(message.obstacles, frame)) >= 6
    together = obstacles.read(message, frame)
    monkeypatch.setattr(obstacles, "_plain_circles", lambda *_: {})
    singly = obstacles.read(message, frame)
    assert list(map(str, together.errors)) == list(map(str, singly.errors))
    for one, other in zip(together.shapes, singly.shapes, strict=True):
        for name, value in vars(other).items():
            assert np.allclose(getattr(one, name), value, rtol=1e-12, atol=1e-12), name
