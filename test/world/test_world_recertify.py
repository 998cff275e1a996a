"""A running policy, held to a changed world."""

from dataclasses import replace

import numpy as np
import pytest
from courses import TRAP, box, certified, course

from ofcs_ros.planning.planner import rebuild
from ofcs_ros.steering.certificate import evaluate
from ofcs_ros.world.obstacles import Circle, OccupancyMap, Polygon, World

SCENARIO = course([TRAP, Circle([4, 6], 0.3, velocity=[0.1, 0], covariance=0.01 * np.eye(2))])


@pytest.fixture(scope="module")
def planned():
    return certified(SCENARIO)


def risk_in(world, planned, keep=True):
    previous = (planned.problem, SCENARIO.world) if keep else None
    problem = rebuild(replace(SCENARIO, world=world), planned.result.plan, previous)
    return evaluate(problem, planned.result.plan), problem


def with_more(*obstacles):
    return World((*obstacles, *SCENARIO.world.obstacles))


def test_a_change_far_from_the_path_costs_no_risk(planned):
    # As from a message: equal obstacles, but new objects in a new order.
    again = [SCENARIO.world.obstacles[1].moved(np.zeros(2)), Polygon(TRAP.vertices)]
    plan, _ = risk_in(World([Circle([20, 20], 1), *again]), planned)
    assert plan.state_risk <= planned.result.plan.state_risk * (1 + 1e-9)


def test_a_fresh_fit_gives_about_the_same_risk(planned):
    assert risk_in(SCENARIO.world, planned, keep=False)[0].state_risk < 2 * SCENARIO.risk.state


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("kind", ["circle", "wall", "crossing", "map", "bounds", "all around"])
def test_whatever_lands_on_the_path_is_noticed(planned, kind, keep):
    mean = planned.result.plan.mean
    x, y = 0.5 * (mean[45, :2] + mean[46, :2])
    cells = np.zeros((40, 40), np.int8)
    cells[20, 20] = 100
    world = {
        "circle": with_more(Circle([x, y], 0.01)),
        "wall": with_more(box(x, -9, x + 0.001, 9)),
        "crossing": with_more(Circle([x, y - 45.5], 0.1, velocity=[0, 10])),
        "map": replace(SCENARIO.world, map=OccupancyMap(cells, 1.0, (x - 20.5, y - 20.5, 0))),
        "bounds": replace(SCENARIO.world, bounds=[[-9, -9], [x, 9]]),
        "all around": with_more(box(-50, -50, 50, 50)),
    }[kind]
    plan, problem = risk_in(world, planned, keep)
    assert plan.state_risk > 0.9
    if kind not in ("map", "bounds"):
        assert problem.state_constraints.name(plan.state_tails.argmax()) == "obstacles[0]"


def test_rows_do_not_pile_up_while_an_obstacle_is_reported_anew(planned):
    plan, previous = planned.result.plan, (planned.problem, SCENARIO.world)
    for i in range(30):
        world = with_more(Circle([4, 9 + 0.01 * i], 0.3, velocity=[0.1, 0]))
        previous = rebuild(replace(SCENARIO, world=world), plan, previous), world
    assert len(previous[0].state_constraints) < 4 * len(planned.problem.state_constraints)
