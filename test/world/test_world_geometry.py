"""Faces and clearances, checked against Shapely."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from courses import TRAP, box, course, solids, true_clearance

from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.safety.corridor import CorridorFitter, face_rows
from ofcs_ros.planning.safety.regions import MAX_FACES
from ofcs_ros.world import shapes
from ofcs_ros.world.obstacles import Circle, OccupancyMap, Polygon, World


def jumble(seed, moving=False):
    """Return overlapping circles, concave polygons and a rotated map, and the centre of it all."""
    random = np.random.default_rng(seed)
    origin = np.array([5e6, -4e6]) * (seed % 3 == 0)
    obstacles = []
    for i in range(14):
        center = origin + random.uniform(-5, 5, 2)
        motion = {"velocity": random.normal(size=2)} if moving and i % 3 == 0 else {}
        if i % 2:
            obstacles.append(Circle(center, random.uniform(0, 0.7), **motion))
        else:
            angle = (np.arange(9) + random.uniform(0, 0.8, 9)) * 2 * np.pi / 9
            star = random.uniform(0.1, 1.2, (9, 1)) * np.column_stack(
                (np.cos(angle), np.sin(angle))
            )
            obstacles.append(Polygon((center + star)[:: random.choice([-1, 1])], **motion))
    cells = random.choice([0, 100, -1, 50], (30, 40), p=[0.96, 0.02, 0.01, 0.01])
    grid = OccupancyMap(cells, 0.4, (*(origin + np.array([-6, -8])), 0.3)) if seed % 2 else None
    bounds = origin + np.array([[-6, -6], [6, 5]]) if seed % 4 < 2 else None
    world = World(obstacles, grid, bounds, unknown_is_free=seed % 5 == 0)
    return replace(course(radius=0.1 * (seed % 3)), world=world), origin, random


@pytest.mark.parametrize("seed", range(24))
def test_no_obstacle_reaches_into_a_region(seed):
    scenario, origin, random = jumble(seed, moving=seed >= 12)
    around, checked = CorridorFitter(scenario, 0.05), 0
    path = origin + np.clip(np.cumsum(random.normal(0, 0.5, (25, 2)), axis=0), -5, 5)
    corridor = around.fit(path)
    still = solids(scenario.world)
    for k in range(24):
        for share in (0.0, 0.5, 1.0) if seed >= 12 else (0.0,):
            found, radii = (
                solids(scenario.world, (k + share) * scenario.dt) if seed >= 12 else still
            )
            moved = replace(corridor, offset=corridor.offset + share * corridor.drift)
            corners = moved.outline(k, path[k], reach=50)
            if len(corners) < 3:
                continue
            region = shapely.Polygon(corners)
            # Faces only keep outlines out. A region within a shape is cut off from free space.
            if shapely.intersects(region.centroid, found[radii == 0]).any():
                edges = shapely.boundary(found[shapely.area(found) > 0])
                assert not shapely.intersects(region, edges).any()
                continue
            gaps = shapely.distance(region, found) - radii
            assert gaps.min() >= scenario.robot.radius - 1e-9
            assert not shapely.intersects(region, found).any()
            checked += 1
    assert checked >= 8


def test_a_free_step_lies_in_its_region_and_keeps_its_clearance():
    scenario = course([TRAP, Circle([1, 0.5], 0.2)], bounds=[[-1, -3], [9, 3]])
    path = np.column_stack((np.linspace(0, 4, 21), np.full(21, -0.3)))
    corridor = CorridorFitter(scenario, 0.05).fit(path)
    rows = face_rows(scenario, corridor)
    states = np.column_stack((path, np.tile([2.0, 0.0], (21, 1))))
    slack = rows.offset - (rows.normal * states[rows.step]).sum(axis=1)
    assert slack.min() == pytest.approx(true_clearance(scenario, states).min(), abs=1e-6)
    assert len(corridor.step) <= 5 * 20


def test_a_round_room_of_many_edges_gets_few_faces_that_are_still_safe():
    angle = np.linspace(0, 1.95 * np.pi, 500)
    circle = np.column_stack((np.cos(angle), np.sin(angle)))
    room = Polygon(np.vstack((0.3 * circle, 0.5 * circle[::-1])))
    corridor = CorridorFitter(course([room]), 0.1).fit(np.zeros((2, 2)))
    assert len(corridor.step) <= MAX_FACES
    region = shapely.Polygon(corridor.outline(0, np.zeros(2)))
    assert region.contains(shapely.Point(0, 0))
    assert region.distance(shapely.Polygon(room.vertices)) >= 0.2 - 1e-9


def test_an_uncertain_obstacle_adds_its_variance_along_the_normal():
    scenario = course([Circle([0, 1], 0.2, covariance=np.diag([0.5, 0.04]))])
    corridor = CorridorFitter(scenario, 0.05).fit(np.array([[-0.1, 0], [0.1, 0]]))
    assert corridor.normal == pytest.approx(np.array([[0, 1]]))
    assert (corridor.offset[0], corridor.variance[0]) == pytest.approx((0.6, 0.04))


@pytest.mark.parametrize("seed", range(8))
def test_clearance_agrees_with_shapely(seed):
    scenario, origin, random = jumble(seed, moving=seed >= 6)
    places = origin + np.linspace(-3, 3, 16)[:, None] + random.normal(0, 0.2, (16, 2))
    states = np.column_stack((places, random.normal(0, 2, (16, 2))))
    ours, theirs = (
        clearance(scenario, states),
        true_clearance(scenario, states, samples=12 if seed >= 6 else 60),
    )
    free = ours > 0
    assert free.any()
    assert ours[free] == pytest.approx(theirs[free], abs=0.03 if seed >= 6 else 5e-3)
    assert (ours[free] <= theirs[free] + 2e-5).all()
    assert (theirs[~free] <= 0.03).all()


def test_clearance_sees_what_happens_between_samples():
    wall = course([box(0.09, -1, 0.11, 1)], radius=0.0)
    assert clearance(wall, [[0, 0, 2, 0], [0.2, 0, 2, 0]])[0] < 0
    # Both samples and their chord are clear, but the arc between them is not.
    post = course([Circle([0.1, 0.1], 0.02)], radius=0.0)
    assert clearance(post, [[0, 0, 2, 4], [0.2, 0, 2, -4]])[0] == pytest.approx(-0.02, abs=1e-4)
    dart = course([Circle([-1, 0], 0.1, velocity=[20, 0])])
    assert clearance(dart, np.zeros((3, 4))) == pytest.approx([-0.3, 0.7])
    assert clearance(dart, np.zeros(4), time=0.2) == pytest.approx([2.7])


def test_deep_inside_a_shape_is_a_collision():
    cells = np.full((50, 50), -1)
    for world in (World([box(-5, -5, 5, 5)]), World(map=OccupancyMap(cells, 0.1, (-2, -2, 0)))):
        assert clearance(course(), np.zeros(4), world)[0] < 0
    assert clearance(course(), np.zeros(4))[0] == np.inf


def test_a_rotated_map_puts_its_cells_where_the_origin_says():
    grid = OccupancyMap(np.array([[0, 0, 100], [-1, 0, 0]]), 1.0, (10.0, 0.0, np.pi / 2))
    points = np.array([[9.5, 2.5], [8.5, 0.5], [9.5, 0.5], [10.5, 0.5]])
    blocked, free = shapes.MAP, shapes.NOBODY
    assert list(shapes.occupant(World(map=grid), points)) == [
        blocked,
        blocked,
        free,
        shapes.OFF_MAP,
    ]
    assert shapes.occupant(World(map=grid, unknown_is_free=True), points)[1] == free


def test_preprocessing_is_kept_by_a_world_but_not_by_its_cold_copy():
    world = World([Circle([0, 0], 1, velocity=[1, 0])], OccupancyMap(np.eye(3, dtype=int) * 99, 1))
    tree = shapes.fixed_tree(world)
    assert shapes.fixed_tree(world.advanced(1.0)) is tree
    assert replace(world, obstacles=()).map.derived
    assert not world.cold().derived
    assert not world.cold().map.derived
