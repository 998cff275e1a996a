"""What one scan, or a few, leave in the survey. Shapely is the judge of what could be seen."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from lidar_cases import JACKAL, LIDAR, box, jackal, room

from ofcs_ros.api import Circle, InputError, Lidar
from ofcs_ros.robots.outline import placed
from ofcs_ros.sim.lidar import SimulatedLidar
from ofcs_ros.world.beams import BeamReader
from ofcs_ros.world.cells import FREE, TILE
from ofcs_ros.world.scan import Scan
from ofcs_ros.world.sight import CELL
from ofcs_ros.world.survey import Survey
from ofcs_ros.world.tree import build_tree, distances

FURNITURE = (*room(-2, -2, 3, 2), box(1, 0.5, 1.4, 1.2), Circle(np.array([1.2, -0.8]), 0.2))
POSE = np.array([0.1, -0.2, 0.4])


def solid(shapes):
    return shapely.union_all(
        [
            shapely.Point(s.center).buffer(s.radius)
            if isinstance(s, Circle)
            else shapely.Polygon(s.vertices)
            for s in shapes
        ]
    )


class Eye:
    def __init__(self, lidar=LIDAR, **more):
        self.lidar, self.random = lidar, np.random.default_rng(0)
        self.reader, self.survey = (
            BeamReader(lidar, JACKAL.robot_model.outline),
            Survey(lidar.noise, **more),
        )

    def scan(self, shapes=FURNITURE, pose=POSE):
        return SimulatedLidar(jackal(shapes, lidar=self.lidar), self.random).scan(
            np.array(pose), 0.0, 1.0
        )

    def take(self, scan, pose=POSE, last=None):
        pose = np.array(pose, float)
        self.survey.add(self.reader.read(scan, pose, pose if last is None else last, 8.0), 5.0)
        return self

    def look(self, shapes=FURNITURE, pose=POSE):
        return self.take(self.scan(shapes, pose), pose)

    def free(self):
        cells, corner, _, _ = self.survey.around(np.zeros(2), 5.0)
        return corner + CELL * (np.argwhere(cells == FREE)[:, ::-1] + 0.5)

    def ends(self):
        return np.concatenate(self.survey.surfaces())[:, :4].reshape(-1, 2)

    def gap(self, *point):
        """Return the distance from `point` to the nearest surface."""
        capsules = np.concatenate([np.zeros((0, 5)), *self.survey.surfaces()])
        return distances(build_tree(capsules, np.zeros(len(capsules), int)), np.array([point]))[0][
            0
        ]

    def check(self, shapes=FURNITURE, area=10.0, error=0.04):
        """Surfaces lie on the true ones, and free cells outside them."""
        truth, free = solid(shapes), self.free()
        assert shapely.distance(truth.boundary, shapely.points(self.ends())).max() < error
        assert not shapely.contains_xy(truth.buffer(-error), *free.T).any()
        assert len(free) * CELL**2 > area


@pytest.mark.parametrize(
    "lidar",
    [
        LIDAR,
        Lidar(beams=360, noise=0.0),
        Lidar(beams=3600, pose=(0.2, -0.1, 2.0), upside_down=True),
        Lidar(field_of_view=math.pi, pose=(0.25, 0, 0)),
    ],
)
def test_free_cells_are_in_plain_view_of_the_lidar(lidar):
    eye = Eye(lidar).look()
    eye.check(area=4.0)
    sensor = placed(np.array([lidar.pose[:2]]), POSE)[0]
    free = eye.free()[::23]
    rays = shapely.linestrings(np.stack((np.broadcast_to(sensor, free.shape), free), axis=1))
    assert not shapely.intersects(solid(FURNITURE).buffer(-0.035), rays).any()
    bearing = np.angle((free - sensor) @ [1, 1j] / np.exp(1j * (POSE[2] + lidar.pose[2])))
    assert np.abs(bearing[np.hypot(*(free - sensor).T) > 0.1]).max() <= lidar.field_of_view / 2


def test_surfaces_and_frontier_enclose_the_free_cells():
    eye = Eye().look().look(pose=(0.6, 0.0, -0.3))
    _, _, surfaces, frontier = eye.survey.around(np.zeros(2), 5.0)
    capsules = np.concatenate((surfaces, frontier))
    walls = shapely.buffer(
        shapely.linestrings(capsules[:, :4].reshape(-1, 2, 2)), capsules[:, 4] + CELL
    )
    parts = shapely.box(-9, -9, 9, 9).difference(shapely.union_all(walls)).geoms
    inside = next(part for part in parts if part.contains(shapely.Point(0.7, 0.0)))
    assert 10 < inside.area < len(eye.free()) * CELL**2
    assert not inside.intersects(solid(FURNITURE).buffer(-0.02))


def test_the_order_and_the_origin_of_the_angles_do_not_matter():
    lidar = Lidar(noise=0.0)
    scan, expected = Eye(lidar).scan(), Eye(lidar).look().free()
    step = scan.angle_increment
    for variant in (
        replace(scan, angle_min=scan.angle_min + 360 * step, ranges=np.roll(scan.ranges, -360)),
        replace(scan, angle_min=-scan.angle_min, angle_increment=-step, ranges=scan.ranges[::-1]),
        replace(scan, ranges=scan.ranges[::-1], mount=((0, 0, 0), True)),
        replace(scan, ranges=np.append(scan.ranges, scan.ranges[:3])),
    ):
        eye = Eye(lidar).take(variant)
        eye.check()
        assert len(eye.free()) == pytest.approx(len(expected), rel=0.002)


def test_a_sweep_is_placed_beam_by_beam():
    lidar, last = Lidar(beams=360, noise=0.0), POSE + np.array([0.2, 0.05, 0.3])
    scans = [Eye(lidar).scan(pose=POSE + share * (last - POSE)) for share in np.linspace(0, 1, 360)]
    scan = replace(scans[0], ranges=[each.ranges[i] for i, each in enumerate(scans)])
    Eye(lidar).take(scan, POSE, last).check()
    with pytest.raises(AssertionError):
        Eye(lidar).take(scan).check()


@pytest.mark.parametrize(
    ("value", "zero_is_clear", "clear"),
    [
        (math.inf, False, True),
        (65.5, False, True),
        (math.nan, False, False),
        (0.0, False, False),
        (0.0, True, True),
        (0.05, False, False),
        (-1.0, False, False),
        (-math.inf, False, False),
    ],
)
def test_only_no_return_clears(value, zero_is_clear, clear):
    eye = Eye(replace(LIDAR, zero_is_clear=zero_is_clear))
    scan = eye.scan(room(-2, -2, 2, 2), (0, 0, 0))
    ranges = scan.ranges.copy()
    ranges[300:420] = value
    eye.take(replace(scan, ranges=ranges, range_min=0.1), (0, 0, 0))
    assert (np.abs(eye.free() - [1.0, 0.0]).max(axis=1).min() < CELL) == clear
    assert eye.gap(0, 0) > 1.9


def test_too_near_to_measure_is_an_obstacle_unless_it_is_the_robot():
    scan = Eye().scan(room(-2, -2, 2, 2), (0, 0, 0))
    scan.ranges[300:420] = -math.inf
    assert Eye().take(replace(scan, range_min=0.5), (0, 0, 0)).gap(0.5, 0) < 0.02


def test_dropouts_and_the_robots_own_body_leave_no_mark_and_little_shadow():
    eye, whole = Eye(), len(Eye().look().free())
    scan = eye.scan()
    scan.ranges[eye.random.random(720) < 0.05] = 0.0
    scan.ranges[100:104] = 0.2
    eye.take(scan).check()
    assert len(eye.free()) > 0.98 * whole


@pytest.mark.parametrize("beams", [360, 3600])
def test_stray_returns_are_not_believed(beams):
    eye = Eye(replace(LIDAR, beams=beams)).look()
    for _ in range(12):
        scan = eye.scan()
        strays = eye.random.choice(beams, 4)
        scan.ranges[strays] *= eye.random.uniform(0.3, 0.85, 4)
        eye.take(scan).check(error=5 * LIDAR.noise)


def test_a_thin_leg_is_believed_and_not_forgotten_from_afar():
    eye, leg = Eye(Lidar(beams=360)), Circle(np.array([1.0, 0.0]), 0.012)
    for _ in range(3):
        eye.look((leg,), (0, 0, math.pi / 360))
    assert eye.gap(1.0, 0.0) < 0.04
    assert np.isinf((far := eye.scan((leg,), (-2.5, 0, 0))).ranges).all()
    assert eye.take(far, (-2.5, 0, 0)).gap(1.0, 0.0) < 0.04
    assert eye.look((), (0, 0, 0)).gap(1.0, 0.0) > 1


def test_what_leaves_the_view_stays_and_what_leaves_the_room_goes():
    eye = Eye().look(pose=(0, 0, 0))
    assert eye.look(FURNITURE[:-1], (0, 0, math.pi - 0.6)).gap(1.2, -0.8) < 0.22
    assert eye.look(FURNITURE[:-1], (0, 0, 0)).gap(1.2, -0.8) > 1


def test_errors_of_the_pose_do_not_pile_up():
    eye, door = Eye(), (box(2, 0.4, 2.1, 3), box(2, -3, 2.1, -0.4))
    for _ in range(30):
        eye.take(eye.scan(door, (0, 0, 0)), eye.random.normal(0, [0.02, 0.02, 0.01]))
    assert eye.look(door, (0, 0, 0)).gap(2.0, 0.0) > 0.37


def test_memory_is_bounded_and_the_latest_is_kept():
    eye = Eye(most_tiles=64)
    for x in range(0, 200, 5):
        eye.look((box(x + 1, -1, x + 1.1, 1),), (x, 0, 0))
    assert eye.gap(196, 0) < 0.02 and eye.gap(1, 0) > 100
    picture = eye.survey.picture()
    assert (picture.cells >= 0).sum() * picture.resolution**2 <= 64 * (TILE * CELL) ** 2


@pytest.mark.parametrize(
    ("field", "changes"),
    [
        ("stamp", {"stamp": 0.0}),
        ("ranges", {"ranges": []}),
        ("ranges", {"ranges": np.ones(10**6)}),
        ("angle_increment", {"angle_increment": 0.0}),
        ("angle_increment", {"angle_increment": 1.0}),
        ("angle_increment", {"angle_increment": math.nan}),
        ("angle_min", {"angle_min": -135.0}),
        ("range_max", {"range_max": 0.0}),
        ("range_max", {"range_max": math.nan}),
        ("range_max", {"range_min": -1.0}),
        ("time_increment", {"time_increment": 0.1}),
        ("mount", {"mount": ((math.inf, 0, 0), False)}),
    ],
)
def test_a_malformed_scan_is_refused_by_name(field, changes):
    with pytest.raises(InputError) as caught:
        replace(Scan(1.0, -1.0, 0.01, np.ones(200), 0.1, 10.0), **changes)
    assert caught.value.field == f"scan.{field}"
