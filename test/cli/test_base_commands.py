"""The commands that need no ROS, on a base."""

import json

import numpy as np
import pytest

from ofcs_ros.cli.main import main

HOP = """\
base: {drive: differential, delay: 0.1, lag: 0.1, localisation: [0.02, 0.01]}
robot: {radius: 0.2, max_speed: 1}
start: {pose: [0, 0, 0.5]}
goal: {pose: [1, 0.5, 0.5]}
"""


@pytest.fixture
def ofcs(tmp_path, capfd):
    (tmp_path / "hop.yaml").write_text(HOP)

    def run(command, *arguments, status=0):
        assert main([command, str(tmp_path / "hop.yaml"), *map(str, arguments)]) == status
        return capfd.readouterr()

    return run


def test_plan_is_absolute_and_its_spread_has_the_localisers_error(ofcs):
    report = json.loads(ofcs("plan", "--json", "--allocation", "uniform").out)
    mean = np.array(report["mean"])
    np.testing.assert_allclose(mean[[0, -1], :3], [[0, 0, 0.5], [1, 0.5, 0.5]], atol=0.03)
    np.testing.assert_allclose(report["pose_error"][0], np.diag([0.02, 0.02, 0.01]) ** 2)
    variance = report["state_covariance"][-1][0][0] + report["pose_error"][-1][0][0]
    text = ofcs("plan", "--allocation", "uniform").out
    assert f"final spread  {np.sqrt(variance):.3g} m" in text
    assert f"top speed     {mean[:, 5].max():.2f} m/s, of a limit of 1" in text


def test_the_block_solver_is_refused(ofcs):
    out, err = ofcs("plan", "--solver", "block", "--json", status=2)
    assert not out
    assert "--solver" in err and "`base`" in err


def test_simulate_counts_the_saved_poses_that_are_within_tolerance(ofcs, tmp_path):
    options = ("--runs", 8, "--no-replan", "--noise-scale", 3, "--workers", 1)
    text = ofcs("simulate", *options, "--save", tmp_path / "runs.npz").out
    with np.load(tmp_path / "runs.npz") as saved:
        miss = saved["states"][range(8), saved["steps"], :3] - [1, 0.5, 0.5]
        within = saved["arrived"] & (np.hypot(*miss.T[:2]) <= 0.1) & (abs(miss[:, 2]) <= 0.2)
    assert 0 < within.sum() < 8
    assert f"within tolerance  {within.sum()} = " in text
    assert "final moment" not in text


def test_calibrate_counts_arrivals_within_tolerance(ofcs):
    text = ofcs("calibrate", "--runs", 2, "--budgets", 0.05, "--workers", 1).out
    assert text.count("2 within tolerance") == 2


def test_soak_gives_a_base_further_goals(tmp_path, capfd):
    (tmp_path / "hop.yaml").write_text(HOP)
    main(["soak", str(tmp_path / "hop.yaml"), "--steps", "100", "--json"])
    report = json.loads(capfd.readouterr().out)
    assert report["goals"] > 1
    assert report["outcomes"]["arrived"] >= 1
