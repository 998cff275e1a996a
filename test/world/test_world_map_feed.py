"""Costmaps, SLAM maps, rolling windows, and the cells under the robot."""

import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt, gaussian_filter

from ofcs_ros.robots.limits import Robot
from ofcs_ros.robots.outline import Outline, placed
from ofcs_ros.world.map_feed import MapFeed, MapRules
from ofcs_ros.world.mosaic import KEPT, in_frame_of
from ofcs_ros.world.obstacles import OccupancyMap, is_blocked

SIDE = 0.05
DISC = Robot(0.2)
BOX = Robot(footprint=((0.4, 0.15), (-0.4, 0.15), (-0.4, -0.15), (0.4, -0.15)))
HERE = np.array([1.5, 2.0, 0.0])  # between the rows 39 and 40, and the columns 29 and 30


def room():
    """Six metres by four, with a door in a wall at x = 4."""
    cells = np.pad(np.zeros((78, 118), np.int8), 1, constant_values=100)
    cells[:26, 80:82] = cells[54:, 80:82] = 100
    return cells


def inflated(cells, inscribed=0.2, radius=0.55, scaling=3.0):
    away = SIDE * distance_transform_edt(cells != 100)
    cost = np.floor(252 * np.exp(-scaling * (away - inscribed)))
    slope = np.where((cost > 0) & (away <= radius), 1 + 97 * (cost - 1) // 251, 0)
    classes = [away == 0, away <= inscribed + 1e-9, cells < 0]
    return np.select(classes, [100, 99, -1], slope).astype(np.int8)


def grid(cells, x=0.0, y=0.0, yaw=0.0):
    return OccupancyMap(cells, SIDE, (x, y, yaw))


def feed_of(robot=DISC, **rules):
    return MapFeed(MapRules(**rules), Outline.of(robot), None)


def read(cells, pose=None, robot=DISC, **rules):
    feed = feed_of(robot, **rules)
    feed.take(grid(cells), 1.0)
    if pose is not None:
        feed.locate(np.array(pose), 0.0, 0.1)
    return feed.map.cells


def value_at(occupancy, x, y):
    column, row = np.floor(in_frame_of(occupancy, np.array([x, y])) / SIDE).astype(int)
    rows, columns = occupancy.cells.shape
    return occupancy.cells[row, column] if 0 <= row < rows and 0 <= column < columns else None


@pytest.mark.parametrize(("free", "occupied"), [(25, 65), (45, 55), (0, 1), (5, 100), (80, 90)])
def test_the_thresholds_decide_what_is_free_and_what_is_occupied(free, occupied):
    given = np.arange(-1, 101)[None]
    cells = read(given, free=free, occupied=occupied, costmap=False)
    assert np.array_equal(is_blocked(cells, True), given >= occupied)
    assert np.array_equal(is_blocked(cells, False), (given < 0) | (given > free))


@pytest.mark.parametrize(
    "layer",
    [{}, {"radius": 0.2}, {"scaling": 10}, {"scaling": 0.3, "radius": 2}, {"inscribed": 0.05}],
    ids=str,
)
def test_a_costmap_loses_its_inflation_and_keeps_its_unknown_cells(layer):
    cells = room()
    cells[50:70, 6:40], cells[20, 50] = -1, 100
    costs = inflated(cells, **layer)
    assert np.array_equal(read(costs), np.where(costs < 0, -1, 100 * (cells == 100)))


def test_every_window_of_a_costmap_is_read_even_with_its_lethal_cells_outside():
    cells = room()
    costs, feed = inflated(cells), feed_of(live=False)
    feed.take(grid(costs), 1.0)
    for row, column in np.ndindex(9, 20):
        window = np.s_[5 * row + 1 : 5 * row + 37, 4 * column + 2 : 4 * column + 38]
        feed.take(grid(costs[window]), 2.0)
        assert np.array_equal(feed.map.cells, cells[window]), window
        # By itself, a window with no lethal cell could show a grey wall.
        alone = cells[window] if cells[window].any() else read(costs[window], costmap=False)
        assert np.array_equal(read(costs[window]), alone), window


@pytest.mark.parametrize("wall", [(70, 90), (66, 80, 95), (70, 99)], ids=str)
def test_grey_walls_that_rise_to_the_edge_of_a_cropped_map_stay(wall):
    cells = np.zeros((60, 80), np.int8)
    for value in wall:
        cells = np.pad(cells, 1, constant_values=value)
    assert np.array_equal(read(cells) == 100, cells > 0)


def test_a_bare_collar_at_the_edge_is_a_wall_until_the_topic_is_known_for_a_costmap():
    costs, feed = inflated(room(), radius=0.2), feed_of(live=False)
    feed.take(grid(costs[2:40, 2:40]), 1.0)
    assert feed.map.cells.max() == 100
    feed.take(grid(costs), 2.0)
    feed.take(grid(costs[2:40, 2:40]), 3.0)
    assert not feed.map.cells.any()


def slam_maps():
    random, walls = np.random.default_rng(0), room() == 100
    floor = random.integers(0, 50, walls.shape)
    for low, high in [(66, 101), (66, 90), (97, 101), (99, 101), (99, 100), (80, 81)]:
        for around in (0, floor, -1):
            yield np.where(walls, random.integers(low, high, walls.shape), around)
    blurred = gaussian_filter(walls * 1.0, 1.5, mode="constant")
    yield np.rint(np.minimum(100, 170 * blurred)).astype(int)


@pytest.mark.parametrize("after_a_costmap", [False, True])
def test_the_grey_walls_of_a_slam_map_are_never_erased(after_a_costmap):
    for cells in slam_maps():
        feed = feed_of()
        if after_a_costmap:
            feed.take(grid(inflated(room())), 1.0)
        feed.take(grid(cells), 2.0)
        # After a costmap, 99 along the edge may be the collar of something outside.
        part = np.s_[10:-10, 10:-10] if after_a_costmap else np.s_[:]
        assert np.array_equal(is_blocked(feed.map.cells, True)[part], (cells >= 65)[part])


@pytest.mark.parametrize("spacing", [3, 6, 12, 30])
def test_a_thick_wall_of_99_with_a_few_cells_of_100_gets_no_gap_to_drive_through(spacing):
    cells = np.zeros((80, 80), np.int8)
    cells[:, 39:42], cells[::spacing, 40] = 99, 100
    closed = np.flatnonzero(read(cells)[:, 40])
    assert closed[0] == 0 and np.diff(closed).max() * SIDE < 0.35


def test_high_costs_that_no_lethal_cell_explains_stay():
    costs = inflated(room())
    costs[30:50, 30], costs[30:50, 45] = 99, 80
    cells = read(costs)
    assert (cells[30:50, [30, 45]] == 100).all() and not cells[26:54, 70:90].any()


def test_either_reading_can_be_forced():
    costs, grey = inflated(room()), np.array([[-1, 0, 50, 80, 99, 100]])
    assert np.array_equal(read(costs, costmap=False) == 100, costs >= 65)
    assert read(grey, costmap=True).tolist() == [[-1, 0, 0, 0, 0, 100]]


@pytest.mark.parametrize("value", [-1, 40])
@pytest.mark.parametrize("map_first", [True, False])
def test_a_blind_spot_and_strays_under_the_robot_are_freed(value, map_first):
    cells, feed = room(), feed_of()
    cells[36:44, 26:34] = value
    cells[40, 32] = cells[38, 28:30] = 100
    events = [lambda: feed.locate(HERE, 0.0, 0.1), lambda: feed.take(grid(cells), 1.0)]
    changes = [event() for event in (events[::-1] if map_first else events)]
    assert changes[1] and np.array_equal(feed.map.cells, room())
    assert not feed.locate(HERE + 0.01, 0.0, 0.1)


def test_a_footprint_frees_what_is_under_it_at_its_heading():
    cells = room()
    cells[46, 30] = 100
    assert read(cells, (1.5, 2, np.pi / 2), BOX)[46, 30] == 0
    assert read(cells, (1.5, 2, 0), BOX)[46, 30] == 100


@pytest.mark.parametrize(
    ("where", "value"),
    [
        (np.s_[:, 30], 100),
        (np.s_[:, 30], 55),
        (np.s_[:40, 30], 100),
        (np.s_[::4, 30], 100),
        (np.s_[38:42, 28:32], 100),
        (np.s_[40, 33:35], 100),
    ],
    ids=["wall", "faint wall", "end of a wall", "dotted wall", "pillar", "post at the outline"],
)
def test_nothing_is_freed_under_a_robot_that_is_mislocalised_into_something(where, value):
    cells = room()
    cells[30:50, 31:50] = -1
    cells[where] = value
    assert np.array_equal(read(cells, HERE), cells)


def test_a_blind_spot_wider_than_the_margin_still_encloses_the_robot():
    cells = room()
    rows, columns = np.indices(cells.shape)
    cells[SIDE * np.hypot(rows - 39.5, columns - 29.5) < 0.45] = -1
    assert read(cells, HERE)[40, 38] == -1
    assert np.array_equal(read(cells, HERE, blind_margin=0.25), room())


def test_a_robot_at_the_edge_of_what_was_freed_frees_no_more():
    cells, feed = np.full((80, 80), -1), feed_of(live=True)
    feed.locate(HERE, 0.0, 0.1)
    feed.take(grid(cells), 1.0)
    assert value_at(feed.map, 1.79, 2) == 0
    assert not feed.locate(HERE + np.array([0.09, 0, 0]), 0.0, 0.1)
    assert not feed.take(grid(cells), 2.0)


def test_cells_stay_free_in_later_maps_until_the_robot_has_left():
    cells, feed = room(), feed_of(live=True)
    cells[38:42, 28:32], cells[40, 32] = -1, 100
    feed.take(grid(cells), 1.0)
    feed.locate(HERE, 0.0, 0.1)
    feed.locate(np.array([1.8, 2, 0]), 0.5, 1.0)
    assert not feed.take(grid(cells), 2.0)
    cells[40, 27] = 100  # something has come to where the robot was
    feed.take(grid(np.pad(cells, 4), -0.21, -0.19), 3.0)
    assert [value_at(feed.map, x, 2.03) for x in (1.37, 1.5, 1.62)] == [100, 0, 0]
    assert feed.locate(np.array([2.8, 2, 0]), 0.5, 2.0)
    assert [value_at(feed.map, x, 2.03) for x in (1.37, 1.5, 1.62)] == [100, -1, 100]


def test_a_corrected_estimate_puts_back_what_the_wrong_one_freed():
    cells, feed = room(), feed_of()
    cells[40, 30] = 100
    feed.take(grid(cells), 1.0)
    assert feed.locate(HERE, 0.0, 0.1) and feed.locate(np.array([1.1, 2, 0]), 0.0, 0.1)
    assert np.array_equal(feed.map.cells, cells)


@pytest.mark.parametrize("live", [True, False])
def test_only_a_live_map_grows_under_a_body_that_is_past_its_edge(live):
    feed = feed_of(live=live)
    feed.take(grid(room()[5:, 30:], 1.5, 0.25), 1.0)
    feed.locate(HERE, 0.0, 0.1)
    assert value_at(feed.map, 1.28, 2) == (0 if live else None)
    assert value_at(feed.map, 4.02, 1) == 100


def test_a_map_is_live_from_a_second_stamp_or_content_unless_that_is_set():
    def live(*stamped, **rules):
        feed = feed_of(**rules)
        for stamp, value in stamped:
            feed.take(grid([[value]]), stamp)
        return feed.map.live

    assert not live((1, 0)) and not live((1, 0), (1, 0))
    assert live((1, 0), (2, 0)) and live((0, 0), (0, 100), (0, 100))
    assert live((1, 0), live=True) and not live((1, 0), (2, 100), live=False)


@pytest.mark.parametrize("stride", [0.25, 0.07, -0.12])
@pytest.mark.parametrize("yaw", [0.0, 2.0])
def test_a_wall_is_remembered_in_its_place_after_the_window_has_passed(stride, yaw):
    feed, frame = feed_of(), np.array([3.0, -1.0, yaw])
    for step in range(60):
        x = step * stride
        cells = np.zeros((20, 40), np.int8)
        cells[10] = 100
        cells[:, np.abs(x + SIDE * (np.arange(40) + 0.5) - 1) < 0.1] = 100
        feed.take(grid(cells, x), step, "odom", frame)
    points = placed(np.array([[1, 0.1], [0.7, 0.1], [1.3, 0.1], [x / 2, 0.52]]), frame)
    assert [value_at(feed.map, *point) for point in points] == [100, 0, 0, 100]


def test_the_newest_window_wins_and_the_memory_is_bounded():
    feed = feed_of()
    for step in range(80):
        feed.take(grid(np.zeros((20, 20), int), 0.5 * step, 0.5 * step), step)
    assert feed.map.cells.shape == (KEPT + 20, KEPT + 20)
    feed.take(grid(np.full((20, 20), 100), 39, 39), 80)
    places = [(39.7, 39.7), (40.2, 40.2), (30.2, 30.2), (30, 35), (5, 5)]
    assert [value_at(feed.map, *place) for place in places] == [100, 0, 0, -1, None]


@pytest.mark.parametrize(
    ("new", "frame"),
    [
        (grid(np.pad(room(), 3), 1, 1), "map"),
        (grid(room(), 0.3, 0.1), "map"),
        (grid(room(), 0.3, 0.1, 0.02), "map"),
        (grid(0 * room(), 50, 0), "map"),
        (grid(0 * room(), 1, 0), "odom"),
    ],
    ids=["grown", "shifted", "turned", "elsewhere", "in another frame"],
)
def test_a_map_that_restates_everything_replaces_the_last(new, frame):
    feed = feed_of()
    feed.take(grid(room()), 1.0, "map")
    feed.take(new, 2.0, frame)
    assert feed.map.origin == new.origin and np.array_equal(feed.map.cells, new.cells)
