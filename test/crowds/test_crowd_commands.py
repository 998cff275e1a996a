"""`ofcs simulate` with a crowd, and the benchmarks among people."""

import json
import math

import numpy as np
import pytest

from ofcs_ros.api import Tracker
from ofcs_ros.bench import crowds, decisions, predictions
from ofcs_ros.cli.main import main
from ofcs_ros.world.crowd import Recording

FAR = "time,id,x,y\n0,1,2,9\n200,1,2,8\n"
SHORT = """
model: {dt: 0.1, G: 0.002, C: [[1, 0, 0, 0], [0, 1, 0, 0]], D: 0.02}
start: {mean: [0, 0, 0, 0], error_covariance: 0.0004}
goal: {mean: [1, 0, 0, 0], covariance: 0.01}
robot: {radius: 0.2, max_speed: 1, max_acceleration: 2}
tracker: {}
crowd: {file: people.csv, start: 2}
"""


def report(capfd, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capfd.readouterr().out)


def test_simulate_counts_a_person_who_darts_through_the_robot(tmp_path, capfd):
    darting = "0,2,0.1,9\n2.51,2,0.1,9\n2.59,2,0.1,-1\n2.595,2,0.1,-1\n"
    (tmp_path / "people.csv").write_text(FAR + darting)
    (scenario := tmp_path / "short.yaml").write_text(SHORT)
    summary = report(capfd, "simulate", scenario, "--runs=1", "--save", tmp_path / "runs.npz")
    counts = [
        summary[key]["count"] for key in ("collisions", "contacts_moving", "contacts_at_rest")
    ]
    assert counts == [1, 1, 0]
    assert np.load(tmp_path / "runs.npz")["crowd_start"].tolist() == [2]


def test_a_crossing_past_somebody_far_away_takes_the_time_of_the_empty_scene(tmp_path, capfd):
    (file := tmp_path / "far.csv").write_text(FAR)
    way = "--from 0 0 --to 1 -1 --runs 1 --solve-time 0 --robots model"
    result = report(capfd, "bench", "crowds", file, *way.split())
    (safety,), (time,) = (table["rows"] for table in result["sections"]["crowds"])
    assert (safety["scene"], safety["safe_arrivals"], safety["straight_moving"]) == ("far", 1, 0)
    assert time["time_ratio"] == pytest.approx(1, abs=0.15)
    (run,) = result["crowds"]["crossings"]
    assert 7 < run["clearance"] < 9
    assert run["returns"] == 0


def test_the_tables_count_each_kind_of_ending():
    def run(ending, contact, seconds, bound):
        return crowds.Crossing(
            "a", "b", 0, 0, 3, ending, contact, "moving", seconds, 10, 0, bound, 1
        )

    runs = [
        run("arrived", "none", 11, 0.01),
        run("arrived", "moving", 12, 0.01),
        run("arrived", "at_rest", 14, 0.01),
        run("no_route", "none", 2, 0.05),
    ]
    (safety,), (time,) = (table.rows for table in crowds.tables([runs], ()))
    assert safety[2:] == pytest.approx((4, 0.25, 1, 1, 1, 0.5, 0.02, 0.01, 4, 0))
    assert time[2:] == pytest.approx((3, 13, 10, 1.3, 1, 1))


def test_the_default_crossing_runs_along_the_long_side_and_ignores_a_stray():
    y = np.linspace(-10, 4, 500)
    places = np.vstack((np.column_stack((2 + np.sin(40 * y), y)), [[60, 0]]))
    assert crowds.default_ends(Recording(np.arange(501), [0] * 501, places)) == ((2, -9), (2, 3))


def test_the_eight_walkers_cross_the_way_while_the_robot_is_on_it():
    people = decisions.crossing_walkers(np.random.default_rng(0)).people
    before, after = (people.at(np.arange(8), time)[:, 1] for time in (0.0, 12.0))
    assert (before * after < 0).all()


def test_decisions_times_each_crowd_and_flies_with_and_without_a_section(capfd, monkeypatch):
    monkeypatch.setattr(decisions, "_CROWDS", {"50": (2, 1), "more": (4, 2)})
    monkeypatch.setattr(decisions, "CROSSING_SECONDS", 0.6)
    monkeypatch.setattr(decisions, "_FIRST_STEPS", 1)
    result = report(capfd, "bench", "decisions", "--repeat=1", "--robots=model")
    times, returns = (table["rows"] for table in result["sections"]["decisions"])
    assert [(row["people"], row["steps"]) for row in times] == [("50", 3), ("more", 3)]
    assert times[0]["p99_ratio"] == 1
    assert [(row["tracker_section"], row["arrived"]) for row in returns] == [("yes", 0), ("no", 0)]


def test_the_fits_find_the_noise_of_a_random_walk():
    random, noise, dt = np.random.default_rng(0), 0.4, 0.1
    kicks = noise * math.sqrt(dt) * random.standard_normal((20_000, 2))
    walk = Recording(dt * np.arange(20_000), np.zeros(20_000), dt * kicks.cumsum(0).cumsum(0))
    errors = predictions.errors_of(walk, Tracker(), random)
    # A velocity that is taken over the last 0.4 s has that much of the walk in its error.
    expected = noise * math.sqrt(1 + 0.4 / predictions.COMMITTED)
    assert predictions.matching(errors, Tracker()) == pytest.approx(expected, rel=0.05)
    fitted = Tracker(acceleration_noise=predictions.covering(errors, Tracker()))
    worst = max(predictions.beyond(errors, fitted, t, 1e-3) for t in (0.2, 0.5, 1.0, 1.5))
    assert worst == pytest.approx(1e-3, rel=0.02)


def test_each_scene_is_tested_with_the_fit_of_the_others(tmp_path, capfd):
    for name, turn in (("calm", 0.1), ("wild", 1.0)):
        rows = (f"{t},1,{math.cos(turn * t) / turn},{math.sin(turn * t) / turn}" for t in range(99))
        (tmp_path / f"{name}.csv").write_text("\n".join(("time,id,x,y", *rows)))
    result = report(capfd, "bench", "predictions", *sorted(tmp_path.iterdir()))
    calm, wild = result["sections"]["predictions"][1]["rows"]
    assert calm["others_tail_fit"] == wild["tail_fit"] > calm["tail_fit"]
    assert calm["beyond_others_tail_fit"] < 1e-3 < wild["beyond_others_tail_fit"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("crowds", "needs recordings"),
        ("predictions gone.csv", "cannot be read"),
        ("crowds FILE", "span too little"),
        ("crowds FILE --from 0 0", "--to: is missing"),
        ("crowds FILE --from 0 0 --to 0 0", "at least 1 m"),
        ("crowds FILE --from 0 nan --to 3 0", "expected a coordinate"),
        ("crowds FILE --robots tank", "model,holonomic,jackal"),
    ],
)
def test_bad_input_is_named(tmp_path, capfd, arguments, cause):
    (file := tmp_path / "far.csv").write_text(FAR)
    assert main(["bench", *(word.replace("FILE", str(file)) for word in arguments.split())]) == 2
    assert cause in capfd.readouterr().err
