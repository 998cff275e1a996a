"""The race is fair, and its peers are what they claim. `make peers` installs them."""

import importlib.util
import json
import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
import shapely

from ofcs_ros.bench import problems
from ofcs_ros.bench.piqp_peer import mean_only
from ofcs_ros.bench.race import race, report, trials
from ofcs_ros.bench.race.course import RADIUS, Course
from ofcs_ros.bench.race.peers import Tuning
from ofcs_ros.bench.race.trials import FIXED, HURRIED, MPC, MPPI, OURS, Entry
from ofcs_ros.cli.main import main
from ofcs_ros.robots.regulator import lqr
from ofcs_ros.sim.plant import Plant
from ofcs_ros.steering.problem import Risk
from ofcs_ros.steering.solve import solve
from ofcs_ros.steering.solvers.fixed_gain import FixedGain

with_peers = pytest.mark.skipif(
    not importlib.util.find_spec("pytorch_mppi"), reason="`make peers` installs the peers"
)
ENTRIES = [
    Entry(OURS, Course(1), 0.05),
    Entry(FIXED, Course(1), 0.05),
    Entry(MPC, Course(1), 3.5, Tuning(12, 2.6)),
    Entry(MPPI, Course(1), 3.5, Tuning(12, 3.5, samples=300, spread=1.2, temperature=0.1)),
]


def test_the_peers_see_the_walls_that_the_judge_does():
    course, points = Course(1), np.random.default_rng(0).uniform((1, -2), (5, 2), (300, 2))
    for index, wall in enumerate(course.scenario.world.obstacles):
        away = shapely.distance(shapely.Polygon(wall.vertices), shapely.points(points))
        assert (course.clearances(points)[:, index] + RADIUS).clip(0) == pytest.approx(away)
        further = course.clearances(points + 1e-6 * course.normals(points)[:, index])
        assert (further - course.clearances(points))[:, index] == pytest.approx(1e-6, rel=1e-3)


def test_a_fixed_gain_is_kept_and_certified_and_never_beats_optimised_ones():
    problem = replace(problems.corridor(60), risk=Risk(0.05, 0.05))
    problem = replace(problem, goal=replace(problem.goal, mean=0.95 * problem.goal.mean))
    gain = lqr(problem.system.A[0], problem.system.B[0], np.diag([10.0, 10, 0, 0]))[0]
    fixed, free = solve(problem, FixedGain(gain=gain)).plan, solve(problem).plan
    assert (fixed.gain == gain).all() and 0.04 < fixed.state_risk <= 0.05
    assert free.cost < fixed.cost
    assert solve(problem, FixedGain(gain=0 * gain)).status == "infeasible"


@with_peers
def test_every_planner_arrives_and_meets_the_same_noise(monkeypatch):
    errors, read = [], Plant._read

    def noted(plant):
        errors[-1][plant.step] = (reading := read(plant)) - plant.state[:2]
        return reading

    monkeypatch.setattr(Plant, "_read", noted)
    for entry in ENTRIES:
        errors.append(np.zeros((100, 2)))
        trial = trials.run(entry, (3, 1))
        assert trial.safe and 3.5 < trial.seconds < 6, entry
    for each in errors[1:]:
        assert each[:35].all() and each[:35] == pytest.approx(errors[0][:35], abs=1e-12)


def test_the_least_horizon_arrives_sooner_than_the_chosen_one():
    chosen, least = (trials.run(Entry(name, Course(2), 0.05), (0,)) for name in (OURS, HURRIED))
    assert least.safe and least.seconds < chosen.seconds


def test_a_planner_that_refuses_is_not_credited_with_no_collisions():
    entry = Entry(OURS, Course(3, door=0.42), 0.05)
    standing = race.Standing(entry, {0.05: [trials.run(entry, (0,))]}, math.nan)
    (row,) = report.tables([standing])[0].as_data()["rows"]
    assert row["arrived"] == 0 and row["collisions"] is None


@with_peers
@pytest.mark.parametrize("tuned", [False, True])
def test_piqp_finds_the_mean_of_a_problem_with_next_to_no_noise(tuned):
    problem = problems.corridor(60)
    quiet = replace(
        problem,
        system=replace(problem.system, G=1e-4 * problem.system.G, D=1e-4 * problem.system.D),
        start=replace(problem.start, error_covariance=1e-8 * problem.start.error_covariance),
    )
    assert mean_only(problem, tuned)() == pytest.approx(solve(quiet).plan.mean, abs=5e-3)


@with_peers
def test_a_small_race_gives_tables_and_a_figure(monkeypatch, tmp_path):
    monkeypatch.setattr(race, "NOISE_LEVELS", (3,))
    standings = race.race([OURS, MPC], 2, 0, 1, lambda *_: nullcontext(lambda _: None))
    sweeps, doors = (table.as_data()["rows"] for table in report.tables(standings))
    assert len(sweeps) == 8 and all(row["runs"] == row["arrived"] == 2 for row in sweeps)
    assert all(2 * RADIUS < row["door"] <= 0.9 for row in doors)
    report.save_figure(standings, tmp_path / "race.png")
    assert (tmp_path / "race.png").read_bytes().startswith(b"\x89PNG")


@with_peers
def test_the_command_times_a_corridor_against_piqp(capfd):
    assert main(["bench", "piqp", "--scenario", "course", "--repeat", "2", "--json"]) == 0
    (row,) = json.loads(capfd.readouterr().out)["sections"]["piqp"][0]["rows"]
    assert math.isclose(row["time_ratio"], row["riccati_ms"] / row["piqp_ms"])


def test_missing_peers_are_named_with_the_cure(monkeypatch, capfd):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert main(["bench", "peers"]) == 2
    assert "make peers" in capfd.readouterr().err
