"""The mission-wide promise: the ledger that keeps it, and Monte Carlo that measures it."""

import json

import numpy as np
import pytest
from mission_cases import cart, run, started
from scipy.stats import norm

from ofcs_ros.cli.main import main
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.mission.events import MissionSettings
from ofcs_ros.mission.jobs import ResolveJob, no_worse, second_moment
from ofcs_ros.planning.planner import plan_scenario
from ofcs_ros.sim.calibration import at_budget, calibrate
from ofcs_ros.sim.monte_carlo import Experiment, Runner, simulate
from ofcs_ros.sim.summary import summarise
from ofcs_ros.steering.certificate import evaluate, objection
from ofcs_ros.steering.problem import Risk


def optimal(name, budget):
    scenario = cart() if name == "cart" else load_scenario(name)
    return at_budget(Experiment(scenario), budget)


@pytest.mark.parametrize("name", ["paper", "course", "cart"])
def test_no_re_solve_adds_to_risk_moment_or_cost_beyond_the_reserve(name):
    # The cart's uniform allocation leaves a large reserve, and the others next to none.
    scenario = optimal(name, 0.05).scenario
    scenario = cart(risk=Risk(0.05, 0.05, "uniform")) if name == "cart" else scenario
    loop, accepted = started(scenario, seed=2), 0
    mission, goal, commitment = loop.mission, loop.scenario.goal, loop.mission._commitment
    while not mission.take_outcomes():
        loop.sense()
        while (job := mission.next_job(loop.now)) is not None:
            answer, count = job.run(), mission.counts.accepted
            before, moment = (
                commitment.ledger.reserve,
                commitment.plan and commitment.plan.spare_moment,
            )
            mission.finish(job, answer, loop.now)
            if not isinstance(job, ResolveJob) or mission.counts.accepted == count:
                continue
            old, new = evaluate(job.rest, job.policy), evaluate(job.rest, answer.result.plan)
            after, moment_after = commitment.ledger.reserve, commitment.plan.spare_moment
            if old.state_risk < 0.5:  # the running policy is always there to fall back on
                assert (
                    objection(no_worse(job.rest, old, *job.changes, job.spare_moment), old) is None
                )
            assert new.cost <= old.cost * (1 + 1e-12)
            assert after.min() >= 0
            assert new.state_risk + after[0] == pytest.approx(old.state_risk + before[0])
            assert new.input_risk + after[1] == pytest.approx(old.input_risk + before[1])
            np.testing.assert_allclose(
                second_moment(goal, new) + moment_after,
                second_moment(goal, old) + moment,
                atol=1e-12,
            )
            assert np.linalg.eigvalsh(moment_after + 1e-4 * goal.covariance)[0] >= 0
            accepted += 1
        loop.act()
    assert accepted >= 4 and mission.risk_bound == 0.05


def test_the_remaining_risk_is_the_sum_of_the_tails_that_sampling_finds():
    scenario, random = optimal("cart", 0.3).scenario, np.random.default_rng(0)
    loop = started(scenario, replan=False)
    run(loop, 2)
    loop.sense()
    estimate, schedule, system = loop.mission.estimate, loop.mission.schedule, scenario.system
    count, P = 40_000, estimate.covariance
    states = random.multivariate_normal(estimate.mean, P, count)
    means, violations = np.tile(estimate.mean, (count, 1)), np.zeros(count)
    for k in range(2, 8):
        A, B, G, C, D = system.A[k], system.B[k], system.G[0], system.C[0], system.D[k + 1]
        i = k - schedule.first_step
        inputs = (means - schedule.mean[i]) @ schedule.gain[i].T + schedule.feedforward[i]
        states = states @ A.T + inputs @ B.T + random.standard_normal((count, 3)) @ G.T
        means, P = means @ A.T + inputs @ B.T, A @ P @ A.T + G @ G.T
        L = P @ C.T / (C @ P @ C.T + D @ D.T)
        means += ((states - means) @ C.T + random.standard_normal((count, 1)) @ D.T) @ L.T
        P = P - L @ C @ P
        violations += (k + 1 >= 4) & (states[:, 1] > 1.45)
    risk = loop.mission.status().remaining_risk
    assert risk > 0.02 and abs(violations.mean() - risk) < 4 * violations.std() / count**0.5


@pytest.mark.parametrize(("name", "runs"), [("paper", 200), ("course", 80), ("cart", 100)])
def test_the_promises_hold_in_closed_loop(name, runs):
    row = calibrate(name, optimal(name, 0.2), runs, workers=1)
    assert row.excess == ()
    assert row.replan.arrivals.count == row.no_replan.arrivals.count == runs
    # Shown to hold, and not only not refuted: the whole interval lies under the budget.
    assert max(each.state_violations.high for each in (row.replan, row.no_replan)) < 0.2
    # The budget is really being spent.
    assert row.replan.state_violations.count > 0 or row.replan.least_clearance < 0.03
    assert row.replan.accepted >= runs and row.no_replan.resolves == 0


@pytest.mark.parametrize("periods", [1, 12])
def test_the_bound_holds_where_obstacles_turn_up_and_solves_take_time(periods):
    experiment = Experiment(load_scenario("ambush"), solve_time=0.1 * periods)
    runs = simulate(Runner(experiment), 25, workers=1)
    figures = summarise(experiment.scenario, runs)
    assert figures.arrivals.count == 25 and figures.stops >= 25
    assert figures.state_violations.count <= 1
    # A run that is too fast when the box turns up has to stop inside its margin, and says so.
    assert np.median([run.risk_bound for run in runs]) < 0.011 and figures.risk_bound < 0.1


def test_re_solving_starts_from_the_plan_that_not_re_solving_would_fly():
    experiment = optimal("paper", 0.05)
    runner = Runner(experiment)
    assert runner.refusal() is None
    assert runner.first_plan.cost == plan_scenario(experiment.scenario).result.plan.cost


def test_with_more_noise_than_modelled_the_check_reports_the_excess(capsys):
    arguments = ["simulate", "paper", "--runs", "100", "--allocation", "optimal", "--workers", "1"]
    assert main([*arguments, "--noise-scale", "2.5", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert not report["promises_kept"] and report["state_violations"]["low"] > 0.02
    assert "state violations" in report["excess"][0] and "moment" in report["excess"][-1]
    assert report["inconsistent_runs"] > 90


def test_runs_start_from_the_whole_distribution_that_the_first_plan_covers():
    scenario = optimal("paper", 0.2).scenario
    runner = Runner(Experiment(scenario, MissionSettings(replan=False), keep_states=True))
    starts = np.array([runner.fly(index).states[0] for index in range(300)])
    wanted = (scenario.start.estimate_covariance + scenario.start.error_covariance).diagonal()
    assert np.abs(starts.var(axis=0) / wanted - 1).max() < norm.isf(1e-4) * (2 / 300) ** 0.5


def test_calibrate_prints_its_table_and_draws(capsys, tmp_path):
    figure = tmp_path / "risk.png"
    options = ["--runs", "5", "--budgets", "0.05,0.2", "--plot", str(figure)]
    assert main(["calibrate", "paper", *options]) == 0
    assert capsys.readouterr().out.count("| paper ") == 4 and figure.stat().st_size > 10_000
    assert (
        main(["calibrate", "paper", "--runs", "2", "--budgets", "0.05", "--solve-periods", "0,3"])
        == 0
    )
    assert capsys.readouterr().out.count("| 3  ") == 2
    assert main(["calibrate", "paper", "--solve-periods", "-1"]) == 2
    assert main(["calibrate", "paper", "--budgets", "0.7"]) == 2
    assert main(["calibrate", "paper_as_printed", "--budgets", "0.01"]) == 3
