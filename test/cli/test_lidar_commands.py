"""Simulating, planning and soaking with a lidar and hidden obstacles."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ofcs_ros.cli.main import main
from ofcs_ros.mission.events import MissionSettings
from ofcs_ros.planning.scenario import robot_scenario
from ofcs_ros.robots.lidar import Lidar
from ofcs_ros.sim.judge import Judge
from ofcs_ros.sim.loop import Loop
from ofcs_ros.sim.monte_carlo import Experiment, Runner, simulate
from ofcs_ros.sim.soak import soak
from ofcs_ros.sim.summary import summarise
from ofcs_ros.world.obstacles import Circle, World

OPEN = robot_scenario((0.0, 0.0), (2.4, 0.0), World())
POST = replace(OPEN, hidden=(Circle((1.2, 0.05), 0.1),))
LIDAR = Lidar(range=3.0, beams=180)
FILE = """
version: 1
base: {drive: differential}
robot: {radius: 0.2, max_speed: 1}
start: {pose: [0, 0, 0]}
goal: {pose: [2, 0, 0]}
lidar: {range: 3, beams: 180}
obstacles: [{center: [1, 0], radius: 0.2, hidden: true}]
"""


def test_a_hidden_obstacle_is_hit_without_a_lidar_and_passed_with_one():
    blind = summarise(POST, simulate(Runner(Experiment(POST)), 2, workers=1))
    assert blind.collisions.count == 2 and blind.excess
    runner = Runner(Experiment(replace(POST, lidar=LIDAR)))
    assert runner.refusal() is None
    runs = simulate(runner, 2, workers=1)
    seeing = summarise(runner.experiment.scenario, runs)
    assert seeing.safe_arrivals.count == 2 and 0 < seeing.least_clearance < 1
    assert runner.first_plan is None and seeing.terminal_moment is None
    assert seeing.median_risk_bound == np.median([run.risk_bound for run in runs])


@pytest.mark.parametrize("kind", ["hidden", "appearing"])
def test_the_judge_has_an_uncertain_obstacle_where_the_lidar_saw_it(kind):
    shape = Circle((1.5, 0.0), 0.3, covariance=0.09 * np.eye(2))
    where = {"hidden": (shape,)} if kind == "hidden" else {"appearing": ((0.0, shape),)}
    scenario, gaps = replace(OPEN, lidar=Lidar(noise=0.0), **where), []
    for seed in range(4):
        plant = Loop(scenario, MissionSettings(), seed).plant
        judged = plant.state[None], np.zeros((0, 2)), np.random.default_rng(9), plant.drawn
        gaps.append(Judge(scenario).verdict(*judged).clearance)
        assert gaps[-1] == pytest.approx(plant.scan(1.0).ranges.min() - 0.2, abs=1e-3)
    assert np.ptp(gaps) > 0.05


def test_with_a_lidar_only_a_goal_that_is_given_up_is_refused():
    post = (Circle((2.4, 0.0), 0.3),)
    told = replace(OPEN, lidar=LIDAR, world=World(post))
    assert "goal" in Runner(Experiment(told)).refusal().result.message
    assert Runner(Experiment(replace(OPEN, lidar=LIDAR, hidden=post))).refusal() is None


def test_plan_says_that_it_ignores_what_is_hidden(tmp_path, capfd):
    (file := tmp_path / "post.yaml").write_text(FILE)
    assert main(["plan", str(file), "--json"]) == 0
    output = capfd.readouterr()
    assert "no scan and no hidden obstacle" in output.err
    assert np.abs(np.array(json.loads(output.out)["mean"])[:, 1]).max() < 0.01


def test_a_soak_drives_with_a_lidar():
    result = soak(replace(POST, lidar=LIDAR), 50, stretches=2)
    assert result.metres > 2 and result.outcomes["arrived"] >= 1


def test_the_table_of_scans_compares_with_ten_times_as_much_remembered(capfd):
    assert main(["bench", "scans", "--repeat=2", "--json"]) == 0
    _, usual, _, larger = json.loads(capfd.readouterr().out)["sections"]["scans"][0]["rows"]
    assert larger["remembered_m2"] == pytest.approx(10 * usual["remembered_m2"], rel=0.05)
    assert 0 < usual["take_ms"] < usual["whole_ms"]
