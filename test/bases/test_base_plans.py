"""Plans for differential and holonomic bases."""

from dataclasses import replace

import numpy as np
import pytest

from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.planning.outcome import Cause
from ofcs_ros.planning.planner import plan_scenario
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.safety.linearised import feedback_only
from ofcs_ros.planning.scenario import base_scenario
from ofcs_ros.sim.clutter import barn_scenario, with_base
from ofcs_ros.steering.certificate import evaluate, objection
from ofcs_ros.steering.problem import Risk
from ofcs_ros.world.obstacles import Circle, Polygon, World


def box(x0, y0, x1, y1):
    return Polygon(np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]))


def mission(name, start, goal, *obstacles, bounds=None, **limits):
    shipped = load_scenario(name)
    world = World(obstacles, bounds=bounds)
    return base_scenario(shipped.base, replace(shipped.robot, **limits), start, goal, world=world)


def checked(scenario):
    """Return the plan, after checking all that any plan must hold."""
    planned, robot = plan_scenario(scenario), scenario.robot_model
    plan = planned.result.plan
    assert plan is not None, planned.result.message
    assert not planned.budget_raised and plan.state_risk <= scenario.risk.state
    assert objection(planned.problem, evaluate(planned.problem, feedback_only(plan.gain))) is None
    flown = [scenario.start.mean]
    for control in plan.feedforward:
        flown.append(robot.step(scenario.system, flown[-1], control))
    np.testing.assert_allclose(flown, plan.mean, atol=1e-6)
    assert np.abs(robot.difference(plan.mean[-1], scenario.goal.mean)).max() < 0.03
    assert clearance(scenario, plan.mean).min() > 2 * scenario.base.localisation[0]
    return plan


@pytest.mark.parametrize("name", ["jackal", "turtlebot3", "mecanum", "doorway"])
def test_each_shipped_base_has_a_plan(name):
    checked(load_scenario(name))


@pytest.mark.parametrize("name", ["jackal", "turtlebot3", "mecanum"])
def test_it_cruises_near_its_speed_limit(name):
    scenario = mission(name, (0, 0, 0), (12 * load_scenario(name).robot.max_speed, 0, 0))
    plan = checked(scenario)
    speeds = scenario.robot_model.twist(plan.mean)[:, 0]
    assert np.median(speeds) >= 0.85 * scenario.robot.max_speed
    assert np.abs(plan.mean[:, 1]).max() < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_the_jackal_gets_through_clutter(seed):
    assert checked(with_base(load_scenario("jackal"), barn_scenario(seed))).horizon < 150


def test_it_takes_the_short_way_round_a_wall():
    plan = checked(mission("jackal", (0, 0, 0), (30, 0, 0), box(2, -3, 2.3, 3)))
    assert np.abs(plan.mean[:, 1]).max() < 4


def test_it_turns_in_place_the_short_way():
    plan = checked(mission("jackal", (1, 1, 3.0), (1, 1, -2.5)))
    assert np.abs(plan.mean[:, :2] - 1).max() < 0.01 and plan.mean[:, 2].min() > 2.99


AISLE = box(-3, 0.39, 0.5, 1), box(-3, -1, 0.5, -0.39), box(0.5, -1, 1, 1)


def test_it_backs_out_of_an_aisle_within_its_reverse_limit():
    scenario = mission("jackal", (0, 0, 0), (-4.5, 0, np.pi), *AISLE)
    speeds = scenario.robot_model.twist(checked(scenario).mean)[:, 0]
    assert -0.5 <= speeds.min() < -0.3


def test_one_that_may_not_reverse_turns_round_or_stays():
    scenario = mission("jackal", (0, 0, 0), (-1, 0, 0), max_reverse_speed=0)
    assert scenario.robot_model.twist(checked(scenario).mean)[:, 0].min() >= 0
    stuck = mission("jackal", (0, 0, 0), (-4.5, 0, np.pi), *AISLE, max_reverse_speed=0)
    assert plan_scenario(stuck).cause is Cause.TOO_NARROW


def test_a_holonomic_base_moves_sideways():
    assert np.abs(checked(mission("mecanum", (0, 0, 0), (0, 2, 0))).mean[:, 2]).max() < 0.05


def test_it_gives_way_to_what_crosses():
    walker = Circle((3, -2.2), 0.3, velocity=(0, 1), covariance=0.001 * np.eye(2))
    scenario = mission("jackal", (0, 0, 0), (6, 0, 0), walker)
    plan = checked(scenario)
    assert clearance(scenario, plan.mean, time=scenario.base.delay).min() > 0.1


def test_the_localisers_error_closes_a_door():
    scenario = load_scenario("doorway")
    poor = replace(scenario, base=replace(scenario.base, localisation=(0.06, 0.02)))
    refused = plan_scenario(poor)
    assert refused.cause is Cause.TOO_NARROW and "base.localisation" in refused.result.message
    assert plan_scenario(replace(scenario, risk=Risk(state=1e-9))).result.plan is None


@pytest.mark.parametrize(
    ("start", "goal", "cause"),
    [
        ((0.76, 0, 0), (-2, 0, 0), Cause.START_IN_COLLISION),
        ((-2, 0, 0), (0.76, 0, 0), Cause.GOAL_IN_OBSTACLE),
        ((-2, 0, 0), (9, 0, 0), Cause.GOAL_OFF_MAP),
        ((-2, 0, 0), (3, 0, 0), Cause.NO_ROUTE),
    ],
)
def test_a_refusal_counts_the_footprint_and_names_its_cause(start, goal, cause):
    scenario = mission("jackal", start, goal, box(1, -3, 2, 3), bounds=[[-4, -2], [4, 2]])
    assert plan_scenario(scenario).cause is cause
