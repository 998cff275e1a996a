"""A bad shape is named and counted, the good ones beside it count, and so does what it may mean."""

import math

import numpy as np
import pytest
import shapely
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point
from ros_checks import assert_arrives, assert_clear
from ros_client import LATCHED, circle, polygon
from ros_robots import GOAL
from visualization_msgs.msg import Marker, MarkerArray

from ofcs_ros.msg import ObstacleArray
from ofcs_ros.world import limits

GOOD = circle(2.5, 2, 0.3)
SQUARE = ((4.6, 1.5), (5.4, 1.5), (5.4, 2.5), (4.6, 2.5))
BOX, DISC = shapely.Polygon(SQUARE), shapely.Point(5, 2).buffer(0.5)
ROUND = [(5 + 0.5 * math.cos(a), 2 + 0.5 * math.sin(a)) for a in np.linspace(0, 6.28, 10_001)]


def with_fields(shape, **fields):
    for name, value in fields.items():
        setattr(shape, name, value)
    return shape


#: An entry on the robot's way, what the robot must keep clear of, and the complaint.
LOCATED = {
    "negative radius": (circle(5, 2, -0.5), DISC, "radius: must not be negative"),
    "bow tie": (polygon(*(SQUARE[i] for i in (0, 2, 1, 3))), BOX, "vertices: crosses itself"),
    "too many vertices": (polygon(*ROUND), DISC, "vertices: needs 1 to 10000"),
    "polygon with a radius": (
        with_fields(polygon(*SQUARE), radius=0.4),
        BOX.buffer(0.4),
        "radius: must be 0",
    ),
    "NaN velocity": (circle(5, 2, 0.5, (math.nan, 0)), DISC, "velocity: contains NaN"),
    "lopsided covariance": (
        with_fields(circle(5, 2, 0.5), covariance=[0.01, 0.005, 0.0, 0.01]),
        DISC.buffer(0.2),
        "covariance: is not symmetric",
    ),
    "NaN vertex": (polygon(*SQUARE, (math.nan, 2)), BOX, "vertices: contains NaN"),
}


def drive_past(client, solid):
    client.send_goal(*GOAL)
    assert_arrives(client, *GOAL)
    assert_clear(client.trajectory(), [GOOD])
    assert shapely.LineString(client.trajectory()[:, :2]).distance(solid) > 0.2


def send_and_hear(client, message, words):
    before = client.rejected("obstacles")
    client.send("obstacles", message)
    client.wait_until(lambda: client.rejected("obstacles") == before + 1, "one more rejection")
    entry, values = client.diagnostic("planner: inputs")
    assert words in " ".join((entry.message, *values.values()))


def drawn(client):
    """Return the latest picture's discs as (x, y), and the ends of its obstacles' lines."""
    pictures = ([m for m in a.markers if m.ns == "obstacles"] for a in client.seen["markers"][::-1])
    shown = [m for m in next(filter(None, pictures), []) if m.action == Marker.ADD]
    discs = {(m.pose.position.x, m.pose.position.y) for m in shown if m.type == Marker.CYLINDER}
    return discs, {(point.x, point.y) for m in shown for point in m.points}


def test_points_and_segments_are_avoided_and_drawn(sim):
    before = sim.rejected("obstacles")
    sim.record(MarkerArray, "markers", LATCHED)
    flat = [[(3.8, 2)], [(5, 1), (5, 3)], [(6, 1.5), (6, 2.5), (6, 2)]]
    sim.send_obstacles(*(polygon(*corners) for corners in flat), GOOD)
    sim.wait_until(lambda: (3.8, 2) in drawn(sim)[0], "the point's marker")
    assert drawn(sim)[1] == {(5, 1), (5, 3), (6, 1.5), (6, 2.5)}
    drive_past(sim, shapely.union_all([shapely.multipoints(each).convex_hull for each in flat]))
    assert sim.rejected("obstacles") == before


@pytest.mark.parametrize("name", LOCATED)
def test_the_robot_avoids_a_bad_shape_and_the_good_one_beside_it(sim, name):
    bad, solid, words = LOCATED[name]
    send_and_hear(sim, ObstacleArray(obstacles=[bad, GOOD]), f"obstacles[0].{words}")
    drive_past(sim, solid)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (with_fields(circle(5, 2, 0.5), center=Point(x=math.nan)), "center: contains NaN"),
        (circle(5, 2, math.inf), "radius: contains NaN"),
    ],
    ids=["center", "radius"],
)
def test_a_shape_with_no_place_keeps_the_earlier_ones_until_a_complete_message(sim, bad, words):
    sim.record(MarkerArray, "markers", LATCHED)
    sim.send_obstacles(circle(5, 2, 0.5))
    send_and_hear(sim, ObstacleArray(obstacles=[GOOD, bad]), f"obstacles[1].{words}")
    drive_past(sim, DISC)
    assert (5, 2) in drawn(sim)[0]
    sim.send_obstacles(GOOD)
    sim.wait_until(lambda: drawn(sim)[0] == {(2.5, 2), (2.5, 4.2)}, "the kept shape to go")


def test_obstacles_on_another_clock_count_from_their_arrival(sim):
    message = ObstacleArray(obstacles=[GOOD, circle(5, 2, 0.5, (1e-6, 0))])
    message.header.stamp = Time(sec=1_800_000_000)
    send_and_hear(sim, message, "header.stamp: is 1800000000 s")
    drive_past(sim, DISC)


@pytest.mark.parametrize(
    ("count", "velocity"), [(limits.MAX_OBSTACLES, (0, 0)), (limits.MAX_MOVING + 1, (0, 0.1))]
)
def test_a_message_over_a_size_limit_still_counts(sim, count, velocity):
    far = [
        circle(50 + 0.01 * (i % 100), 50 + 0.01 * (i // 100), 0.1, velocity) for i in range(count)
    ]
    message = ObstacleArray(obstacles=[*far, GOOD, circle(5, 2, 0.5)])
    send_and_hear(sim, message, "simplified the set")
    drive_past(sim, DISC)
