"""A point or a segment is an obstacle like any other."""

import numpy as np
import pytest
import shapely
from courses import course

from ofcs_ros.planning.planner import plan_scenario
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.world.obstacles import Polygon

FLAT = {
    "point": [[4, 0]],
    "repeated point": [[4, 0], [4, 0], [4, 0]],
    "segment across": [[4, -1], [4, 1]],
    "segment along": [[3, 0], [5, 0]],
    "there and back": [[4, -1], [4, 1], [4, -1]],
    "on a line, in no order": [[4, 0], [4, 1], [4, -1], [4, 0.5]],
    "on a line but for rounding": [[4 + 0.1 * t, 0.7 * t] for t in (0.3, -1.1, 1.3, -0.7, 0.9)],
}


def outline(points):
    return shapely.multipoints(points).convex_hull


@pytest.mark.parametrize("name", FLAT)
def test_a_flat_polygon_keeps_its_extent(name):
    assert outline(Polygon(FLAT[name]).vertices).hausdorff_distance(outline(FLAT[name])) < 1e-12


@pytest.mark.parametrize("radius", [0.0, 0.2])
@pytest.mark.parametrize("velocity", [(0, 0), (-0.2, 0)], ids=["fixed", "moving"])
@pytest.mark.parametrize("name", FLAT)
def test_the_plan_goes_round_it(name, velocity, radius):
    scenario = course([Polygon(FLAT[name], velocity=velocity)], radius=radius)
    result = plan_scenario(scenario).result
    assert result.status == "solved", result.message
    assert result.plan.state_risk <= scenario.risk.state
    mean = result.plan.mean
    relative = mean[:, :2] - scenario.dt * np.outer(np.arange(len(mean)), velocity)
    gap = shapely.LineString(relative).distance(outline(FLAT[name])) - radius
    assert gap > 0.02
    assert clearance(scenario, mean).min() == pytest.approx(gap, abs=0.005)


@pytest.mark.parametrize("name", FLAT)
def test_driving_through_it_between_two_steps_is_a_collision(name):
    scenario = course([Polygon(FLAT[name])])
    speed = 4 / scenario.dt
    through = np.array([[2, 0, speed, 0], [6, 0, speed, 0]])
    assert clearance(scenario, through) == pytest.approx([-0.2])
