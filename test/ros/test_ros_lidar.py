"""Scans over DDS: from the plant, from drivers good and bad, and what RViz gets of them."""

import math

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import OccupancyGrid
from ros_client import BEST_EFFORT, LATCHED, VOLATILE, seconds
from ros_processes import NodeProcess
from ros_robots import GOAL, ROOM, SteppedRobot
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import LaserScan
from test_ros_rviz import DISPLAYS, Screen, profile, with_topics

from ofcs_ros.action import SteerToPose
from ofcs_ros.msg import Status
from ofcs_ros.nodes.messages import outgoing, scans
from ofcs_ros.nodes.messages.frames import Transform
from ofcs_ros.steering.checks import InputError
from ofcs_ros.viz.raster import SEEN, SOLID

FURNISHED = ROOM.with_name("furnished.yaml")
#: On the straight way across the room.
CHAIR, RADIUS = (4.0, 2.0), 0.3


class ScanningRobot(SteppedRobot):
    """Each scan leaves before the measurement of its step. `driver` gives what is sent for it."""

    def __init__(self, client, scenario, qos):
        self.driver = lambda message: [message]
        self._lidar = client.publisher(LaserScan, "scan", qos)
        super().__init__(client, scenario=scenario)

    def reading(self):
        for message in self.driver(scans.write("laser", self.plant.scan(self.time), 0.1)):
            self._lidar.publish(message)
        return super().reading()

    def report(self):
        """Return the lidar's next diagnostics."""
        self.client.seen["/diagnostics"].clear()
        return self.client.diagnostic("planner: lidar")


@pytest.fixture
def scanning(fresh, tmp_path):
    room = yaml.safe_load(ROOM.read_text()) | {"lidar": {"beams": 360}}
    room["obstacles"] = [{"center": list(CHAIR), "radius": RADIUS, "hidden": True}]
    room["risk"]["state"] = 1e-3
    (path := tmp_path / "room.yaml").write_text(yaml.safe_dump(room))
    return lambda qos: ScanningRobot(fresh(scenario=str(path)), path, qos)


def occupancy(grid, x, y):
    corner, size = grid.info.origin.position, grid.info.resolution
    return grid.data[int((y - corner.y) / size) * grid.info.width + int((x - corner.x) / size)]


def test_it_avoids_what_only_scans_show_and_waits_while_they_stop(scanning):
    robot = scanning(BEST_EFFORT)
    client, screen = robot.client, Screen(robot.client)
    client.record(OccupancyGrid, "seen", LATCHED)
    refused = client.rejected("scan")
    client.send_goal(*GOAL)
    robot.run_to(Status.MOVING)
    client.wait_until(lambda: screen["route"], "the hoped-for route")
    assert not screen["obstacles"]
    grid = client.wait_until(lambda: client.seen["seen"], "what was seen")[-1]
    assert (occupancy(grid, 3, 2), occupancy(grid, 5, 2)) == (0, -1) and 100 in grid.data

    robot.run_until(lambda: robot.speed > 0.5)
    driver, robot.driver = robot.driver, lambda _: []
    robot.run_to(Status.NO_DATA)
    assert client.status.error_code == SteerToPose.Result.SENSOR_TIMEOUT
    assert "lidar is silent" in client.status.cause
    robot.run_until(lambda: robot.speed < 0.1, most=20)
    entry, values = robot.report()
    assert entry.level == DiagnosticStatus.ERROR and float(values["silence"]) > 0.5

    robot.driver = driver
    robot.arrive()
    gaps = np.linalg.norm(np.array(robot.states)[:, :2] - CHAIR, axis=1)
    assert gaps.min() > RADIUS + robot.scenario.robot.radius
    entry, values = robot.report()
    assert entry.level == DiagnosticStatus.OK and float(values["rate"]) == pytest.approx(10, 0.3)
    assert client.rejected("scan") == refused


def test_malformed_scans_are_refused_by_name_and_the_next_good_one_is_used(scanning):
    robot = scanning(VOLATILE)
    client, (planner,) = robot.client, robot.client.watch
    before, logged = robot.report()[1], len(planner.log)
    faults = [
        ("ranges", "ranges", []),
        ("angle_increment", "angle_increment", 1.0),
        ("angle_min", "angle_min", math.nan),
        ("angle_max", "angle_max", 1.0),
        ("range_max", "range_max", 0.0),
        ("time_increment", "time_increment", 0.1),
        ("header.stamp", "header", outgoing.header("laser", 0.0)),
        ("header.stamp: is 5", "header", outgoing.header("laser", robot.time - 50)),
    ]
    for name, field, value in faults:
        message = scans.write("laser", robot.plant.scan(robot.time), 0.1)
        setattr(message, field, value)
        client.send("scan", message)
        robot.driver = lambda _: []
        robot.run_until(lambda name=name: f"Rejected scan: {name}" in planner.log[logged:], most=20)

    def bursts(message):
        """40 Hz, before and after the measurement's stamp, and `angle_max` has no beam."""
        message.angle_max += message.angle_increment
        for offset in (-0.04, -0.015, 0.01, 0.035):
            message.header.stamp = outgoing.stamp(robot.time + offset)
            yield message

    robot.driver = bursts
    client.send_goal(*GOAL)
    robot.run_to(Status.MOVING)
    after = robot.report()[1]
    assert int(after["refused"]) - int(before["refused"]) == len(faults)
    assert int(after["used"]) > int(before["used"])


def test_the_plant_scans_and_a_seed_repeats_in_lockstep(fresh, lone):
    runs, both = [], {"scenario": str(FURNISHED), "lockstep": True}
    client = fresh(**both)
    screen, displays = Screen(client), with_topics("Displays", lidar=True)
    for kind, topic in displays.items():
        client.record(DISPLAYS[kind], topic["Value"], profile(topic))
    client.record(OccupancyGrid, "backdrop", LATCHED)
    for speed in (100, 5):
        client.unconfigure()
        with NodeProcess("plant", lone.context.get_domain_id(), speed=speed, **both) as plant:
            client.wait_until(lambda: client.node.count_publishers("scan"), "the plant")
            client.seen["ground_truth"].clear()
            client.wait_until(lambda: client.seen["ground_truth"], "the true state")
            fresh(wait_for_goal=False, **both)
            client.wait_for_state(Status.ARRIVED)
            assert len(screen["hidden"]) == 2 and not screen["obstacles"]
            assert plant.stop() == 0
        stamps = (seconds(message.header.stamp) for message in client.seen["ground_truth"])
        runs.append(dict(zip(stamps, map(tuple, client.trajectory()), strict=True)))
        client.wait_until(lambda: not client.node.count_publishers("scan"), "the plant to leave")
    first, second = runs
    common = first.keys() & second.keys()
    assert len(common) > 30 and all(first[stamp] == second[stamp] for stamp in common)
    greys = (np.array(grid.data).view(np.uint8) for grid in client.seen["backdrop"])
    assert any(SEEN in each and SOLID in each for each in greys)
    assert len(client.seen["scan"][-1].ranges) == 720


@pytest.mark.parametrize(("roll", "flipped"), [(0, False), (0.1, False), (math.pi, True)])
def test_a_transform_gives_the_mount(roll, flipped):
    pose, upside_down = scans.mount_of(_mounted(roll, yaw=2.0))
    assert pose == pytest.approx((0.2, -0.1, 2.0)) and upside_down == flipped


@pytest.mark.parametrize("roll", [0.3, math.pi / 2, math.pi - 0.3])
def test_a_tilted_lidar_is_refused(roll):
    with pytest.raises(InputError, match=r"header\.frame_id.*tilted"):
        scans.mount_of(_mounted(roll, yaw=0.0))


def _mounted(roll, yaw):
    return Transform(Rotation.from_euler("xz", (roll, yaw)).as_matrix(), np.array([0.2, -0.1, 0.3]))
