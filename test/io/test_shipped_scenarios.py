"""The shipped scenarios do what their comments and the docs say."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from plan_audit import audit, least_clearance
from scenario_samples import load

from ofcs_ros.io.resources import shipped_scenarios
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.planning.planner import plan_scenario
from ofcs_ros.world.obstacles import World

MANUAL = (Path(__file__).parents[2] / "docs/reference/scenarios.md").read_text()


@pytest.mark.parametrize("name", sorted(set(shipped_scenarios()) - {"paper_as_printed"}))
def test_has_a_plan_within_its_budget(name):
    scenario = load_scenario(name)
    planned = plan_scenario(scenario)
    assert planned.result.status == "solved"
    assert not planned.budget_raised
    audit(scenario, planned)
    assert f"| `{name}` |" in MANUAL


@pytest.mark.parametrize("name", ["default", "warehouse"])
def test_the_obstacle_that_appears_lies_across_the_first_plan(name):
    scenario = load_scenario(name)
    ((time, obstacle),) = scenario.appearing
    mean = plan_scenario(scenario).result.plan.mean
    later, step = replace(scenario, world=World((obstacle,))), round(time / scenario.dt)
    assert least_clearance(later, mean[step:]) < -0.3
    assert least_clearance(later, mean[: step + 15]) > 1  # with time to react


def test_the_crossing_obstacles_meet_a_plan_that_ignores_them():
    scenario = load_scenario("crossing")
    blind = plan_scenario(replace(scenario, world=World())).result.plan
    assert least_clearance(scenario, blind.mean) < 0


@pytest.mark.parametrize("kind", ["model", "base"])
def test_the_whole_examples_of_the_manual_have_a_plan(kind, tmp_path):
    text = re.search(rf"```yaml\n(version: 1\n{kind}:.*?)```", MANUAL, re.DOTALL)[1]
    scenario = load(tmp_path, text)
    audit(scenario, plan_scenario(scenario))
