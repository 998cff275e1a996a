"""A plan's corridor, fitted again to a changed world."""

from dataclasses import replace

import numpy as np
import pytest
from mission_cases import box, hall

from ofcs_ros.planning.planner import plan_scenario
from ofcs_ros.planning.safety.corridor import face_rows
from ofcs_ros.planning.safety.refit import fit_corridor, refit_corridor
from ofcs_ros.steering.certificate import tails
from ofcs_ros.world.obstacles import Circle, OccupancyMap, Polygon, World

BLOCK = box(2.5, -0.3, 3.5, 1)
SCENARIO = hall(
    world=World([BLOCK, Circle([4, 6], 0.3, velocity=[0.1, 0], covariance=0.01 * np.eye(2))])
)


@pytest.fixture(scope="module")
def planned():
    return plan_scenario(SCENARIO)


def risks_in(world, planned, keep=True):
    """Return the tails of the plan's new rows, and those rows."""
    moments = planned.result.plan.mean, planned.result.plan.state_covariance
    corridor = fit_corridor(SCENARIO, world, *moments)
    if keep:
        corridor = refit_corridor(SCENARIO, world, *moments, planned.corridor, SCENARIO.world)
    rows = face_rows(SCENARIO, corridor)
    return tails(rows, *moments), rows


def with_more(*obstacles):
    return World((*obstacles, *SCENARIO.world.obstacles))


def test_a_change_far_from_the_path_costs_no_risk(planned):
    # As from a message: equal obstacles, but new objects in a new order.
    again = [SCENARIO.world.obstacles[1].moved(np.zeros(2)), Polygon(BLOCK.vertices)]
    risks, _ = risks_in(World([Circle([20, 20], 1), *again]), planned)
    assert risks.sum() <= planned.result.plan.state_risk * (1 + 1e-9)


def test_a_fresh_fit_gives_about_the_same_risk(planned):
    assert risks_in(SCENARIO.world, planned, keep=False)[0].sum() < 2 * SCENARIO.risk.state


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("kind", ["circle", "wall", "crossing", "map", "bounds", "all around"])
def test_whatever_lands_on_the_path_is_noticed(planned, kind, keep):
    mean = planned.result.plan.mean
    x, y = 0.5 * (mean[25, :2] + mean[26, :2])
    cells = np.zeros((40, 40), np.int8)
    cells[20, 20] = 100
    world = {
        "circle": with_more(Circle([x, y], 0.01)),
        "wall": with_more(box(x, -9, x + 0.001, 9)),
        "crossing": with_more(Circle([x, y - 25.5], 0.1, velocity=[0, 10])),
        "map": replace(SCENARIO.world, map=OccupancyMap(cells, 1.0, (x - 20.5, y - 20.5, 0))),
        "bounds": replace(SCENARIO.world, bounds=[[-9, -9], [x, 9]]),
        "all around": with_more(box(-50, -50, 50, 50)),
    }[kind]
    risks, rows = risks_in(world, planned, keep)
    assert risks.sum() > 0.9
    if kind not in ("map", "bounds"):
        assert rows.name(risks.argmax()) == "obstacles[0]"


def test_faces_do_not_pile_up_while_an_obstacle_is_reported_anew(planned):
    plan, corridor, known = planned.result.plan, planned.corridor, SCENARIO.world
    for i in range(30):
        world = with_more(Circle([4, 9 + 0.01 * i], 0.3, velocity=[0.1, 0]))
        corridor = refit_corridor(
            SCENARIO, world, plan.mean, plan.state_covariance, corridor, known
        )
        known = world
    assert len(corridor.step) < 4 * (len(planned.corridor.step) + plan.horizon)
