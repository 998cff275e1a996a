"""Near the edge of what is feasible, answers take bounded work and name what to change."""

import re
from dataclasses import replace

import numpy as np
import pytest
from courses import box, certified

from ofcs_ros.api import Cause, Goal, Risk, Robot, World, plan_scenario
from ofcs_ros.bench import near_infeasible, refusals
from ofcs_ros.planning import noise
from ofcs_ros.steering.solvers.conic import clarabel_path
from ofcs_ros.steering.solvers.riccati import solver as riccati

NOISY = near_infeasible.Platform(Robot(0.3, 0.5, 1.0), 0.1, 0.002, 0.02, 0.03)


def mission(length, **changes):
    scenario = NOISY.mission(length, Risk())
    start = replace(scenario.start, error_covariance=np.diag([0.0025, 0.0025, 0.0004, 0.0004]))
    goal = replace(scenario.goal, covariance=np.diag([0.005, 0.005, 0.02, 0.02]))
    return replace(scenario, start=start, goal=goal, **changes)


def before_a_wall(clearance):
    return mission(2.7 - clearance, world=World([box(3, -3, 3.2, 3)]))


def figure(pattern, planned):
    return float(re.search(pattern + r" (\d+(\.\d+)?)", planned.result.message)[1])


@pytest.fixture
def work(monkeypatch):
    """The steps times iterations of each Riccati solve. Clarabel must not be called."""
    spent, run = [], riccati._run

    def counted(problem, *rest):
        answer = run(problem, *rest)
        spent.append(problem.horizon * answer[1])
        return answer

    monkeypatch.setattr(riccati, "_run", counted)
    monkeypatch.setattr(clarabel_path, "solve", lambda *_: pytest.fail("Clarabel was called"))
    return spent


def test_a_goal_near_a_wall_is_refused_with_a_clearance_that_works(work):
    refused = plan_scenario(before_a_wall(0.05))
    assert refused.cause is Cause.GOAL_IN_OBSTACLE
    assert "goal.mean" in refused.result.message
    assert sum(work) < 15_000
    certified(before_a_wall(figure("clearance of", refused)))
    certified(before_a_wall(0.1))


@pytest.mark.parametrize("allocation", ["optimal", "uniform"])
def test_a_speed_limit_within_the_noise_is_refused_without_a_solve(work, allocation):
    scenario = mission(3, robot=Robot(0.3, 0.22, 1), risk=Risk(allocation=allocation))
    refused = plan_scenario(scenario)
    assert refused.cause is Cause.INFEASIBLE
    assert "model.G" in refused.result.message
    assert not work
    certified(replace(scenario, robot=Robot(0.3, figure("raise robot.max_speed to", refused), 1)))


@pytest.mark.parametrize("allocation", ["optimal", "uniform"])
def test_the_test_of_the_speed_limit_refuses_nothing_that_the_solver_plans(monkeypatch, allocation):
    def planned():
        risk = Risk(allocation=allocation)
        missions = [mission(1, robot=Robot(0.3, v, 1), risk=risk) for v in (0.2, 0.23, 0.26, 0.29)]
        return [plan_scenario(each).result.plan is not None for each in missions]

    with_test = planned()
    monkeypatch.setattr(noise, "no_room_for_speed", lambda *_: False)
    assert planned() == with_test
    assert set(with_test) == {False, True}


def test_a_plan_at_half_speed_says_so():
    message = certified(mission(20)).result.message
    assert "takes 52% of robot.max_speed (0.5 m/s)" in message
    assert "model.G" in message
    assert certified(mission(20, robot=Robot(0.3, 2, 1))).result.message == "certified"


@pytest.mark.parametrize("horizon", [None, 150])
def test_a_tight_goal_covariance_is_refused_with_a_factor_that_works(work, horizon):
    scenario = near_infeasible.KINDS["goal covariance"][0](mission(3, horizon=horizon), 1.1)
    factor = figure("goal.covariance is tighter .* multiply it by", plan_scenario(scenario))
    certified(replace(scenario, goal=Goal(scenario.goal.mean, factor * scenario.goal.covariance)))


def test_an_acceleration_limit_within_the_noise_is_named(work):
    refused = plan_scenario(mission(3, robot=Robot(0.3, 0.5, 0.1)))
    assert refused.cause is Cause.INFEASIBLE
    assert "of robot.max_acceleration (0.1)" in refused.result.message


def test_a_short_horizon_on_an_empty_floor_is_named(work):
    assert "horizon 40 (4 s) is too short" in plan_scenario(mission(3, horizon=40)).result.message


@pytest.mark.parametrize("kind", near_infeasible.KINDS)
def test_any_answer_takes_bounded_work_and_names_a_key(work, kind):
    cases = list(near_infeasible.cases(kind))
    for index in np.random.default_rng(0).choice(len(cases), 8, replace=False):
        name, scenario = cases[index]
        work.clear()
        result = plan_scenario(scenario).result
        assert sum(work) <= 85_000, name
        assert result.status != "failed", name
        assert result.plan or re.search(r"(goal|robot|model)\.\w+", result.message), name


@pytest.mark.parametrize(("length", "speed"), [(20, 0.05), (300, 1.0)])
def test_a_mission_is_not_refused_for_its_many_steps(length, speed):
    quiet = near_infeasible.Platform(Robot(0.2, speed, 1.0), 0.1, 0.0001, 0.0005, 0.002)
    pillar = World([box(length / 2, -0.5, length / 2 + 1, 0.5)])
    plan = plan_scenario(replace(quiet.mission(length, Risk()), world=pillar)).result.plan
    assert plan.horizon > 3000


@pytest.mark.parametrize(
    ("platform", "length", "horizon"),
    [
        (near_infeasible.Platform(Robot(0.2, 2.0, 0.2), 0.1, 0.001, 0.01, 0.02), 10, 4500),
        (near_infeasible.Platform(Robot(0.2, 0.22, 0.12), 0.02, 0.0002, 0.002, 0.01), 19, None),
    ],
)
def test_nor_is_one_whose_feedback_takes_much_of_the_acceleration(platform, length, horizon):
    pillar = World([box(length / 2, -0.5, length / 2 + 1, 0.5)])
    scenario = platform.mission(length, Risk())
    goal = replace(scenario.goal, covariance=0.1 * np.eye(4))
    planned = plan_scenario(replace(scenario, world=pillar, goal=goal, horizon=horizon))
    assert planned.result.plan.horizon > 4000


def test_a_move_that_ends_before_the_noise_has_grown_is_not_refused_for_its_speed():
    blind = near_infeasible.Platform(Robot(0.2, 0.15, 2.0), 0.1, 0.001, 0.01, 1.0)
    scenario = blind.mission(0.05, Risk())
    start = replace(scenario.start, error_covariance=1e-8 * np.eye(4))
    assert plan_scenario(replace(scenario, start=start)).result.plan.horizon < 30


def test_the_benchmark_counts_answers_and_names_the_worst():
    kinds = {"wall": [("near", before_a_wall(0.05)), ("far", before_a_wall(0.5))]}
    (table,) = refusals.refusals(np.inf, kinds)
    (row,) = table.as_data()["rows"]
    assert (row["cases"], row["solved"], row["infeasible"], row["failed"]) == (2, 1, 1, 0)
    assert f"wall, {row['worst_case']} (" in table.notes[0]
