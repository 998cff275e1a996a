"""The areas and the image that RViz is sent, against Shapely and against the cells."""

import numpy as np
import pytest
import shapely

from ofcs_ros.nodes.pace import Pace
from ofcs_ros.robots.outline import placed
from ofcs_ros.viz import outlines, raster
from ofcs_ros.world.obstacles import OccupancyMap


@pytest.mark.parametrize("seed", range(20))
def test_triangles_cover_a_concave_polygon_exactly_once(seed):
    random = np.random.default_rng(seed)
    if seed % 2:  # with vertical edges, and vertices that share an x
        boxes = [shapely.box(x, 0, x + 1, random.integers(1, 6)) for x in range(7)]
        corners = np.array(shapely.union_all(boxes).exterior.coords)[
            :-1, :: 1 if seed % 4 == 1 else -1
        ]
    else:
        angles = np.linspace(0, 2 * np.pi, 15, endpoint=False)
        corners = random.uniform(0.2, 2, (15, 1)) * np.column_stack(
            (np.cos(angles), np.sin(angles))
        )
    pieces, whole = shapely.polygons(outlines.filling(corners)), shapely.Polygon(corners)
    assert shapely.area(pieces).sum() == pytest.approx(whole.area)
    assert shapely.within(pieces[shapely.area(pieces) > 1e-12], whole.buffer(1e-9)).all()


def test_a_band_is_the_area_that_the_ellipses_sweep():
    angles = np.linspace(0, 3, 40)
    path = 3 * np.column_stack((np.cos(angles), np.sin(angles)))
    covariances = np.linspace(0.5, 1, 40)[:, None, None] * np.array([[0.01, 0.004], [0.004, 0.005]])
    drawn = outlines.band(path, outlines.grown(path[:, None], covariances, 16))
    ellipses = outlines.ellipse_outlines(path, covariances)
    swept = shapely.convex_hull(shapely.multipoints(np.hstack((ellipses[1:], ellipses[:-1]))))
    swept, drawn = shapely.union_all(swept), shapely.union_all(shapely.polygons(drawn))
    assert drawn.symmetric_difference(swept).area < 0.05 * swept.area


def grey_at(picture, points):
    columns, rows = ((points - picture.corner) // picture.resolution).astype(int).T
    return picture.greys[rows, columns]


def test_a_turned_map_and_what_is_seen_share_one_image():
    cells = np.zeros((40, 60), np.int8)
    cells[10:14, 20:24], cells[30:34, 5:9] = 100, -1
    grid = OccupancyMap(cells, 0.1, (3.0, -2.0, 0.7))
    seen = OccupancyMap(np.zeros((10, 10), np.int8), 0.05, (9.0, 9.0, 0.0))
    points = placed(np.array([(2.2, 1.2), (0.7, 3.2), (4, 2)]), np.array(grid.origin))
    found = grey_at(raster.raster(grid, seen), np.vstack((points, (9.2, 9.2))))
    assert list(found) == [raster.SOLID, raster.UNKNOWN, raster.FLOOR, raster.SEEN]


def test_a_large_map_is_shrunk_and_keeps_its_thinnest_wall():
    cells = np.zeros((3001, 2500), np.int8)
    cells[:, 1235] = 100
    picture = raster.raster(OccupancyMap(cells, 0.05), None)
    assert picture.greys.size <= raster.MOST_PIXELS
    assert ((picture.greys[:-1] == raster.SOLID).sum(axis=1) == 1).all()


def test_one_slow_drawing_causes_no_pause_and_a_lasting_cost_does():
    pace = Pace(period=0.08, share=0.1)
    costs = [0.09, 0.002, 0.002, 0.09, 0.002, 0.03, 0.03, 0.03]
    assert [pace.note(0.0, cost) for cost in costs] == pytest.approx([0.08] * 7 + [0.3])
