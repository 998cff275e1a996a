"""`horizon: least` gives a shorter mission under the same certificate."""

from dataclasses import replace

import numpy as np
import pytest
from plan_audit import audit

from ofcs_ros.api import InputError, load_scenario, plan_scenario
from ofcs_ros.io.resources import scenario_path
from ofcs_ros.planning.scenario import Constraint, robot_scenario
from ofcs_ros.world.obstacles import Polygon, World


@pytest.mark.parametrize("name", ["default", "crossing"])
def test_it_is_shorter_and_certified(name, tmp_path):
    path = tmp_path / "hurried.yaml"
    path.write_text(scenario_path(name).read_text() + "horizon: Least\n")
    scenario = load_scenario(path)
    planned = plan_scenario(scenario)
    audit(scenario, planned)
    assert planned.result.plan.horizon < plan_scenario(load_scenario(name)).result.plan.horizon
    assert not planned.budget_raised


def test_it_does_not_end_before_a_constraint_begins():
    late = Constraint([0, 1, 0, 0], 50.0, (120, 120))
    scenario = replace(load_scenario("course"), hurry=True, horizon=None, state_constraints=(late,))
    assert plan_scenario(scenario).result.plan.horizon >= 120


def test_a_base_has_no_horizon_to_shorten():
    with pytest.raises(InputError, match="hurry"):
        replace(load_scenario("jackal"), hurry=True)


def test_a_start_inside_the_margin_is_hurried_too():
    """Such a start may be answered with more steps than were tried, which is no progress."""
    usual = robot_scenario((0, 0), (6, 0), World())
    half = usual.robot.radius + 0.062
    walls = [Polygon(np.array([[-5, y], [2, y], [2, 3 * y], [-5, 3 * y]])) for y in (half, -half)]
    usual = replace(usual, world=World(walls))
    steps = [plan_scenario(replace(usual, hurry=h)).result.plan.horizon for h in (False, True)]
    assert steps[1] < steps[0]
