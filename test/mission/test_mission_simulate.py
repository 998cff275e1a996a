"""`ofcs simulate` and `ofcs soak`: the judge, the statistics and the commands."""

import json
from dataclasses import replace

import numpy as np
import pytest
from mission_cases import DT, cart, hall, wall
from scipy.stats import binomtest, norm

from ofcs_ros.cli.main import main
from ofcs_ros.sim import loop, summary
from ofcs_ros.sim.judge import Judge
from ofcs_ros.sim.monte_carlo import Experiment, Runner, padded_states, simulate
from ofcs_ros.sim.soak import soak
from ofcs_ros.steering.problem import Goal
from ofcs_ros.world.obstacles import Circle

#: Two steps along the x axis at 1.5 m/s.
STATES = np.array([[1 + 1.5 * DT * k, 0, 1.5, 0] for k in range(3)])
INPUTS = np.zeros((2, 2))


def verdict(scenario, states=STATES, inputs=INPUTS, seed=0):
    return Judge(scenario).verdict(states, inputs, np.random.default_rng(seed))


def test_a_collision_between_two_samples_counts():
    point = hall(wall(1.02), robot=replace(hall().robot, radius=0.01))
    assert verdict(point).state_violated and verdict(point).clearance < 0
    assert not verdict(hall()).state_violated
    assert verdict(hall()).clearance == pytest.approx(1.3, abs=1e-3)


def test_limits_count_as_violations_but_not_as_collisions():
    fast = verdict(hall(), STATES * [1, 1, 2, 1])
    assert fast.state_violated and fast.clearance > 0 and not fast.input_violated
    harsh = verdict(hall(), inputs=np.array([[0, 0], [0, -3.0]]))
    assert harsh.input_violated and not harsh.state_violated and harsh.cost == 9


def test_an_obstacle_counts_only_from_when_it_appears():
    behind = Circle((0.9, 0), 0.02)
    assert verdict(hall(appearing=((0.0, behind),))).state_violated
    assert not verdict(hall(appearing=((DT, behind),))).state_violated


def test_uncertain_obstacles_are_drawn_for_each_run():
    judge = Judge(hall(Circle((1.15, 0.6), 0.2, covariance=np.diag([0, 0.04]))))
    random = np.random.default_rng(0)
    hits = [judge.verdict(STATES, INPUTS, random).state_violated for _ in range(500)]
    assert np.mean(hits) == pytest.approx(norm.sf(1), abs=0.05)


@pytest.mark.parametrize("count", [0, 1, 37, 200])
def test_intervals_are_clopper_pearson(count):
    rate = summary.rate([True] * count + [False] * (200 - count))
    assert (rate.low, rate.high) == pytest.approx(tuple(binomtest(count, 200).proportion_ci()))


def test_the_moment_check_passes_the_goals_own_spread_and_catches_a_bias():
    goal, random = Goal(np.ones(4), np.diag([1, 1e-4, 1e4, 2])), np.random.default_rng(0)
    samples = random.multivariate_normal(goal.mean, goal.covariance, (100, 1000))
    fair = [summary.terminal_moment(goal, finals).ratio for finals in samples]
    assert sum(ratio.value - ratio.error > 1 for ratio in fair) <= 5
    biased = summary.terminal_moment(goal, samples[0] + [0, 0.008, 0, 0]).ratio
    assert biased.value - biased.error > 1


def test_results_do_not_depend_on_the_number_of_workers():
    experiment, counted = Experiment(cart(), seed=7, keep_states=True), []
    alone = simulate(Runner(experiment), 12, workers=1)
    shared = simulate(Runner(experiment), 12, workers=2, progress=counted.append)
    np.testing.assert_array_equal(padded_states(alone), padded_states(shared))
    assert sum(counted) == 12 and len({run.final_state[0] for run in alone}) == 12


def test_a_run_that_stays_blocked_ends_with_its_cause():
    scenario = hall(appearing=((1.0, wall(4)),))
    figures = summary.summarise(scenario, simulate(Runner(Experiment(scenario)), 2))
    assert figures.failures == {"no_route": 2} and figures.collisions.count == 0


def test_simulate_reports_saves_and_draws(capsys, tmp_path):
    saved, figure = tmp_path / "runs.npz", tmp_path / "runs.png"
    files = ["--save", str(saved), "--plot", str(figure)]
    assert main(["simulate", "default", "--runs", "4", "--json", *files]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["safe_arrivals"]["count"] == 4 and report["plans"] >= 8  # an obstacle appears
    with np.load(saved) as data:
        states, steps = data["states"], data["steps"]
    assert states.shape == (4, steps.max() + 1, 4) and figure.stat().st_size > 10_000
    assert (np.isfinite(states).all(axis=2).sum(axis=1) == steps + 1).all()


def test_solves_take_the_time_that_is_asked_for(capsys):
    def seconds(solve_time):
        assert (
            main(["simulate", "ambush", "--runs", "2", "--json", "--solve-time", solve_time]) == 0
        )
        report = json.loads(capsys.readouterr().out)
        assert str(report["solve_time"]) == solve_time and report["safe_arrivals"]["count"] == 2
        return report["median_seconds"]

    assert seconds("2.0") > seconds("0.0") + 2 and seconds("measured") > 0
    for bad in ("-1", "nan", "soon"):
        assert main(["simulate", "ambush", "--solve-time", bad]) == 2


def test_several_scenarios_are_added_up(capsys):
    assert main(["simulate", "paper", "course", "--runs", "2", "--no-replan", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert [each["scenario"] for each in report["scenarios"]] == ["paper", "course"]
    assert report["safe_arrivals"]["count"] == 4
    assert main(["simulate", "paper", "course", "--runs", "2", "--no-replan"]) == 0
    assert "no collision: 4 = 100.00%" in capsys.readouterr().out


def test_simulate_in_words_and_its_exit_statuses(capsys):
    assert main(["simulate", "paper", "--runs", "1", "--no-replan"]) == 0
    assert "0 accepted of 0" in capsys.readouterr().out
    assert main(["simulate", "paper_as_printed", "--json"]) == 3
    assert json.loads(capsys.readouterr().out)["status"] == "infeasible"
    assert main(["simulate", "paper", "--runs", "0"]) == 2
    assert main(["soak", "paper_as_printed", "--steps", "10"]) == 2


def test_a_short_soak_ends_every_goal_and_keeps_the_schedule_short():
    result = soak(hall(Circle((3, 0.1), 0.5)), 2000, stretches=4)
    assert result.outcomes["arrived"] >= 10 and result.counts.stops > 0
    assert result.goals - sum(result.outcomes.values()) in (0, 1)
    assert max(sample.schedule_steps for sample in result.samples) < 300
    assert [sample.step for sample in result.samples] == [500, 1000, 1500, 2000]


def test_the_soak_notices_a_leak(monkeypatch):
    kept, act = [], loop.Loop.act

    def leak(self):
        kept.append([[] for _ in range(50)])
        return act(self)

    monkeypatch.setattr(loop.Loop, "act", leak)
    assert not soak(hall(), 200).flat
