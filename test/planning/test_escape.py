"""A start inside the risk margin: a second is granted, and more needs `risk.escape`."""

import re
from dataclasses import replace

import numpy as np
import pytest
from courses import box, certified, course, sample_runs

from ofcs_ros.api import Cause, InputError, Risk, load_scenario, plan_scenario
from ofcs_ros.planning.safety.clearance import clearance

HALL = [[-1, -1.5], [7, 1.5]]


def in_aisle(first=-0.9, bounds=HALL, width=1.4, **changes):
    """Return a start in an aisle that leaves 4 cm a side, and ends 4 m ahead."""
    walls = [box(first, 0.24, 4, width), box(first, -width, 4, -0.24)]
    scenario = course(walls, goal=(6, 0), bounds=bounds, **changes)
    known = np.diag([1e-4, 1e-4, 4e-4, 4e-4])
    return replace(scenario, start=replace(scenario.start, error_covariance=known))


def risk_after_a_second(planned):
    return planned.result.plan.state_tails[planned.problem.state_constraints.step > 10].sum()


@pytest.mark.parametrize("allocation", ["optimal", "uniform"])
@pytest.mark.parametrize("gap", [0.036, 0.005])
def test_a_start_inside_the_risk_margin_gets_a_way_out_at_its_true_risk(gap, allocation):
    # The start's deviation is 2 cm, so a budget of 0.01 asks for 4.6 cm at step 0 alone.
    scenario = course([box(-2, 0.2 + gap, 3, 1)], risk=Risk(allocation=allocation))
    planned = certified(scenario)
    plan, rows = planned.result.plan, planned.problem.state_constraints
    assert planned.budget_raised
    assert planned.problem.risk.state == plan.state_risk
    assert f"{plan.state_risk:.3g}" in planned.result.message
    assert plan.state_tails[rows.step > 10].sum() <= 0.01
    hits = [clearance(scenario, run).min() < 0 for run in sample_runs(scenario, plan, 300, seed=0)]
    assert 0.01 < np.mean(hits) <= plan.state_risk


def test_a_start_near_a_wall_keeps_the_budget_where_it_can():
    assert not certified(course([box(-2, 0.26, 3, 1)])).budget_raised


@pytest.mark.parametrize("allocation", ["optimal", "uniform"])
@pytest.mark.parametrize("budget", [0.01, 0.0002])
def test_a_whole_aisle_is_refused_until_its_figure_is_accepted(budget, allocation):
    scenario = in_aisle(risk=Risk(budget, allocation=allocation))
    refused = plan_scenario(scenario)
    assert (refused.cause, refused.result.plan) == (Cause.TOO_NARROW, None)
    assert not refused.budget_raised
    figure = float(re.search(r"set risk.escape to ([\d.]+)", refused.result.message)[1])

    accepted = certified(replace(scenario, escape_risk=figure))
    risk = accepted.result.plan.state_risk
    assert accepted.budget_raised
    assert accepted.problem.risk.state == risk
    assert 0.9 * figure < min(risk, 1) <= figure
    assert risk_after_a_second(accepted) > budget

    stingy = plan_scenario(replace(scenario, escape_risk=figure / 2))
    assert stingy.result.plan is None
    assert f"over risk.escape ({figure / 2:g})" in stingy.result.message


def test_an_aisle_is_left_by_its_near_end():
    planned = certified(in_aisle(first=-0.1, bounds=None, width=0.5))
    assert planned.result.plan.mean[:, 0].min() < -0.2
    assert risk_after_a_second(planned) <= 0.01


@pytest.mark.parametrize("budget", [0.01, 0.0002])
def test_a_step_away_from_a_wall_needs_no_consent_on_any_budget(budget):
    planned = certified(
        course(start=(0, 1.27, 0, 0.1), goal=(6, 0), bounds=HALL, risk=Risk(budget))
    )
    assert planned.budget_raised
    assert risk_after_a_second(planned) <= budget


def test_the_key_is_read_and_checked(tmp_path):
    def load(risk):
        path = tmp_path / "scenario.yaml"
        path.write_text(
            "version: 1\nmodel: {dt: 0.1, G: 0.01, C: 1, D: 0.02}\n"
            "start: {mean: [0, 0, 0, 0], error_covariance: 0.001}\n"
            f"goal: {{mean: [1, 0, 0, 0], covariance: 0.1}}\nrisk: {risk}\n"
        )
        return load_scenario(path)

    assert load("{state: 0.02}").escape_risk is None
    assert load("{state: 0.02, escape: 0.8}").escape_risk == 0.8
    for wrong in ("0", "1.5", "much"):
        with pytest.raises(InputError, match=r"risk\.escape"):
            load(f"{{escape: {wrong}}}")
