"""Nothing that a source reported is lost to a hole in its next report, or to a size limit."""

import numpy as np
import pytest
import shapely

from ofcs_ros.world import covers, limits
from ofcs_ros.world.obstacles import Circle, Polygon
from ofcs_ros.world.sightings import MOST_KEPT, ShapeSet, Sighting

ALL = covers.Size.left_by(())


def post(x, y=0.0, **motion):
    return Circle([x, y], 0.1, **motion)


def after(sighting, *shapes, unlocated=0, time=1.0, most=ALL):
    return sighting.updated(ShapeSet(shapes, unlocated), time, most)


def places(sighting):
    return sorted(shape.center[0] for shape in sighting.shapes)


def solid(shape):
    if isinstance(shape, Circle):
        return shapely.Point(shape.center).buffer(shape.radius)
    return shapely.multipoints(shape.vertices).convex_hull


def test_only_a_complete_report_clears_earlier_shapes():
    seen, _ = after(Sighting(), post(1), post(2), post(3, velocity=[1, 0]))
    seen, _ = after(seen, post(1.1), post(8), unlocated=1, time=3.0)
    assert places(seen) == [1.1, 2, 5, 8]
    seen, errors = after(seen, unlocated=1, time=4.0)
    assert (places(seen), errors) == ([1.1, 2, 6, 8], [])
    assert places(after(seen, post(9))[0]) == [9]


def test_one_shape_shown_again_does_not_stand_for_its_neighbour_too():
    seen, _ = after(Sighting(), post(1), post(1.1))
    assert places(after(seen, post(1), unlocated=1)[0]) == [1, 1.1]


def test_a_source_that_always_has_a_hole_neither_piles_up_nor_forgets_in_silence():
    seen, _ = after(Sighting(), post(-5))
    for step in range(3 * MOST_KEPT):
        seen, errors = after(seen, post(step), unlocated=1)
        assert places(seen) == [-5, *range(max(step - MOST_KEPT, 0), step + 1)]
        assert ["forgot 1" in error.cause for error in errors] == [True] * (step > MOST_KEPT)


@pytest.mark.parametrize(
    "most", [(40, 500, 999), (999, 5, 9999), (999, 500, 60), (30, 0, 50), (1, 0, 4)], ids=str
)
def test_a_set_over_a_limit_is_covered_within_it(most):
    random, shapes = np.random.default_rng(0), []
    for index, place in enumerate(random.uniform(-10, 10, (120, 2))):
        motion = {"velocity": random.normal(size=2)} if index % 5 == 0 else {}
        corners = place + random.normal(0, 0.2, (1 + index % 3, 2))
        shapes.append(Polygon(corners, **motion) if index % 2 else post(*place, **motion))
    seen, (error,) = after(Sighting(), *shapes, most=covers.Size(*most))
    assert "simplified" in error.cause
    assert (np.array(covers.Size.of(seen.shapes)) <= most).all()
    for time in (1.0, 2.0):
        cover = shapely.union_all([solid(shape).buffer(1e-9) for shape in seen.at(time)])
        assert all(cover.covers(solid(shape)) for shape in Sighting(1.0, shapes).at(time))


@pytest.mark.parametrize("count", [1, 2, 7, limits.MAX_VERTICES + 1])
def test_a_hull_holds_its_points_and_their_margin(count):
    angles = np.linspace(0, 6, count)
    points = np.column_stack((np.cos(angles), np.sin(angles)))
    hull = solid(covers.hull(points, 0.5))
    assert hull.covers(shapely.multipoints(points).convex_hull.buffer(0.5 - 1e-9))
    assert np.abs(hull.bounds).max() < 1.52
