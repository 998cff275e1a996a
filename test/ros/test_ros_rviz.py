"""What RViz would get and send. RViz itself does not run here."""

import numpy as np
import pytest
import shapely
import yaml
from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Path
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from ros_checks import assert_arrives, assert_clear
from ros_client import LATCHED, VOLATILE, Client, circle, polygon, pose
from ros_robots import GOAL, ROOM, SteppedRobot
from sensor_msgs.msg import LaserScan
from visualization_msgs.msg import Marker, MarkerArray

from ofcs_ros.io.resources import config_path
from ofcs_ros.msg import Status
from ofcs_ros.viz.raster import FLOOR, SOLID

CONFIGURATION = yaml.safe_load(config_path("ofcs.rviz").read_text())["Visualization Manager"]
DISPLAYS = {"Map": OccupancyGrid, "Path": Path, "MarkerArray": MarkerArray, "LaserScan": LaserScan}
#: test_ros_lidar.py has the scenario for these.
WITH_A_LIDAR = ("scan",)
TOOLS = {
    "SetGoal": "geometry_msgs/msg/PoseStamped",
    "PublishPoint": "geometry_msgs/msg/PointStamped",
    "SetInitialPose": "geometry_msgs/msg/PoseWithCovarianceStamped",
}


def with_topics(section, lidar=False):
    entries = (e for e in CONFIGURATION[section] if "Topic" in e)
    chosen = (e for e in entries if (e["Topic"]["Value"] in WITH_A_LIDAR) == lidar)
    return {e["Class"].split("/")[1]: e["Topic"] for e in chosen}


def profile(topic):
    return QoSProfile(
        depth=topic["Depth"],
        reliability=ReliabilityPolicy[topic["Reliability Policy"].upper().replace(" ", "_")],
        durability=DurabilityPolicy[topic["Durability Policy"].upper().replace(" ", "_")],
    )


class Screen:
    """The markers that are showing. Each array is checked as it comes."""

    def __init__(self, client, qos=LATCHED):
        self.markers = {}
        client.node.create_subscription(MarkerArray, "markers", self._take, qos)

    def __getitem__(self, namespace):
        return [marker for (name, _), marker in self.markers.items() if name == namespace]

    def _take(self, array):
        assert len({(marker.ns, marker.id) for marker in array.markers}) == len(array.markers)
        for marker in array.markers:
            self.markers.pop((marker.ns, marker.id), None)
            if marker.action == Marker.ADD:
                assert_drawable(marker)
                self.markers[marker.ns, marker.id] = marker


def assert_drawable(marker):
    turn = marker.pose.orientation
    assert marker.header.frame_id == CONFIGURATION["Global Options"]["Fixed Frame"]
    assert np.linalg.norm([turn.x, turn.y, turn.z, turn.w]) == pytest.approx(1)
    assert np.isfinite([(p.x, p.y, p.z) for p in (marker.pose.position, *marker.points)]).all()
    assert min(marker.scale.x, marker.scale.y, marker.scale.z, marker.color.a) > 0
    if marker.type in (Marker.LINE_LIST, Marker.LINE_STRIP):
        assert len(marker.points) >= 2
        assert marker.type == Marker.LINE_STRIP or len(marker.points) % 2 == 0
    if marker.type == Marker.TRIANGLE_LIST:
        assert (
            len(triangles(marker)) and shapely.is_ccw(shapely.linearrings(triangles(marker))).all()
        )


def triangles(marker):
    return np.reshape([(point.x, point.y) for point in marker.points], (-1, 3, 2))


def area(markers):
    filled = (marker for marker in markers if marker.type == Marker.TRIANGLE_LIST)
    return shapely.union_all(shapely.polygons(np.concatenate(list(map(triangles, filled)))))


def click(client, x, y):
    client.send("clicked_point", PointStamped(point=pose(x, y).pose.position))


def test_each_topic_of_the_configuration_is_served_with_its_type_and_qos(sim):
    """With no map, too: RViz warns of a map display that gets nothing."""
    displays, tools = with_topics("Displays"), with_topics("Tools")
    assert (displays.keys(), tools.keys()) == (DISPLAYS.keys() - {"LaserScan"}, TOOLS.keys())
    for kind, topic in displays.items():
        sim.record(DISPLAYS[kind], topic["Value"], profile(topic))
        sim.wait_until(lambda topic=topic: sim.seen[topic["Value"]], topic["Value"])
    for kind, topic in tools.items():
        (reader,) = sim.node.get_subscriptions_info_by_topic(topic["Value"])
        assert reader.topic_type == TOOLS[kind]
        assert reader.qos_profile.reliability == profile(topic).reliability
        assert reader.qos_profile.durability == profile(topic).durability
    assert not any(topic["Value"].startswith("/") for topic in (displays | tools).values())


@pytest.mark.parametrize("qos", [LATCHED, VOLATILE], ids=["latched", "volatile"])
def test_a_late_rviz_gets_the_whole_picture_and_the_plan(sim, pair, qos):
    sim.send_obstacles(polygon((4, 0), (5, 0), (4.5, 1)), circle(7, 4.5, 0.2, velocity=(0.01, 0)))
    sim.send_goal(*GOAL)
    sim.wait_until(lambda: sim.state[0] > 2)
    # The world stands still from here on, since `sim` no longer passes measurements on.
    with Client(context=pair.context, watch=[pair.planner]) as late:
        screen = Screen(late, qos)
        late.record(Path, "plan", LATCHED)
        wanted = ("tube", "corridor", "obstacles", "obstacle_motion", "bounds", "floor", "goal")
        wanted += ("estimate", "estimate_ellipse", "status", "robot", "trail", "sweep", "legend")
        late.wait_until(lambda: all(screen[name] for name in wanted), "every kind of marker")
        here = pytest.approx(sim.state[0], abs=0.5)
        late.wait_until(lambda: screen["robot"][0].pose.position.x == here, "the robot's place")
        late.wait_until(lambda: "moving" in screen["status"][0].text, "the status")
        end = late.wait_until(lambda: late.seen["plan"], "the plan")[-1].poses[-1].pose.position
    assert (end.x, end.y) == pytest.approx(GOAL, abs=0.2)
    assert area(screen["obstacles"]).equals(shapely.Polygon([(4, 0), (5, 0), (4.5, 1)]))
    assert area(screen["estimate"]).area == pytest.approx(np.pi * 0.2**2, rel=0.01)
    # The plan and the markers may be of different steps, so only its end is compared. A union of
    # triangles can have hairline cracks.
    end = shapely.Point(end.x, end.y)
    tube, sweep = (area(screen[name]).buffer(1e-6) for name in ("tube", "sweep"))
    assert tube.contains(end) and sweep.contains(end.buffer(0.2))
    assert not sweep.intersects(area(screen["obstacles"]))
    assert "risk < 0.01% ahead" in screen["status"][0].text


def test_the_map_is_repeated_for_a_reset_and_gone_after_cleanup(sim):
    def last():
        return sim.wait_until(lambda: sim.seen["backdrop"], "the backdrop")[-1]

    sim.record(OccupancyGrid, "backdrop", LATCHED)
    grid = OccupancyGrid(data=[0] * 39 + [100])
    grid.info.width, grid.info.height, grid.info.resolution = 8, 5, 1.0
    sim.send("map", grid)
    sim.wait_until(lambda: last().info.width == 8, "the map")
    assert list(np.array(last().data).view(np.uint8)) == [FLOOR] * 39 + [SOLID]
    sim.seen["backdrop"].clear()
    assert last().info.width == 8
    sim.unconfigure()
    sim.wait_until(lambda: last().info.width * last().info.resolution < 0.01, "an empty picture")


def test_the_estimate_is_drawn_as_it_comes(robot):
    """The plant draws each step at once, so an older estimate would not enclose the robot."""
    client, drawn = robot.client, []

    def note(array):
        dots = (m.pose.position for m in array.markers if (m.ns, m.id) == ("estimate", 0))
        drawn.extend((dot.x, dot.y) for dot in dots)

    client.node.create_subscription(MarkerArray, "markers", note, LATCHED)
    robot.set_off()
    for _ in range(8):
        robot.step()
        here = tuple(client.seen["estimate"][-1].state[:2])
        client.wait_until(lambda here=here: drawn[-1:] == [here], "this step's estimate")


def test_the_ellipse_is_three_sigma_and_old_markers_are_deleted(sim):
    screen = Screen(sim)
    sim.send_obstacles(circle(4, 4, 0.2), circle(5, 4, 0.2), circle(6, 4, 0.0))
    sim.send_goal(*GOAL)
    sim.wait_until(lambda: len(screen["obstacles"]) == 4)
    sim.send_obstacles()
    assert_arrives(sim, *GOAL)
    sim.wait_until(
        lambda: len(screen["obstacles"]) == 1 and not screen["tube"] + screen["corridor"]
    )
    corners = [point.x for point in screen["estimate_ellipse"][0].points]
    deviation = np.sqrt(sim.seen["estimate"][-1].error_covariance[0])
    assert np.ptp(corners) == pytest.approx(6 * deviation, rel=0.03)
    sim.unconfigure()
    sim.wait_until(lambda: {name for name, _ in screen.markers} <= {"robot", "trail"})


def test_markers_of_a_singular_covariance_are_drawable(fresh, tmp_path):
    scenario = tmp_path / "certain.yaml"
    scenario.write_text(ROOM.read_text().replace("[0.0025, 0.0025, 0.0004, 0.0004]", "0"))
    client = fresh(scenario=str(scenario), wait_for_goal=False)
    screen = Screen(client)
    SteppedRobot(client)
    assert not any(client.seen["estimate"][-1].error_covariance)
    client.wait_until(lambda: screen["tube"] and screen["estimate_ellipse"])


def test_publish_point_drops_an_obstacle_and_a_second_click_removes_it(sim):
    screen = Screen(sim)
    click(sim, 4, 2)
    sim.wait_until(lambda: len(screen["obstacles"]) == 2)
    sim.send_obstacles()  # the topic's set is another matter
    sim.send_goal(*GOAL)
    assert_arrives(sim, *GOAL)
    assert_clear(sim.trajectory(), [circle(4, 2, 0.3)])
    click(sim, 4.1, 2.1)
    sim.wait_until(lambda: len(screen["obstacles"]) == 1)


def test_a_pose_estimate_moves_the_robot_and_the_mission_goes_on_from_there(sim):
    sim.send_goal(*GOAL)
    sim.wait_until(lambda: sim.state[0] > 2)
    place = PoseWithCovarianceStamped()
    place.pose.pose = pose(4.5, 4.0).pose
    sim.send("initialpose", place, listener="plant")
    sim.wait_until(lambda: sim.state[1] > 3.5)
    assert sim.status.state != Status.ARRIVED
    assert_arrives(sim, *GOAL)
