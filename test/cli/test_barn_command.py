"""`ofcs bench barn`: the challenge's rules, its reference paths and its input."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from ofcs_ros.bench.barn import length_of, read_lengths
from ofcs_ros.cli.main import main
from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.mission.events import MissionSettings
from ofcs_ros.planning.scenario import robot_scenario
from ofcs_ros.sim import challenge
from ofcs_ros.sim.challenge import Challenge, Track, entered, reference_length, score
from ofcs_ros.sim.loop import Loop
from ofcs_ros.sim.monte_carlo import simulate
from ofcs_ros.steering.checks import InputError
from ofcs_ros.world.obstacles import Circle, OccupancyMap, Polygon, World

JACKAL = load_scenario("jackal")
SHORT = """
version: 1
base: {drive: differential}
robot: {radius: 0.2, max_speed: 1}
start: {pose: [0, 0, 0]}
goal: {pose: [2.5, 0, 0]}
obstacles: [{center: [1.5, 0.9], radius: 0.2}]
"""


def course(*obstacles, goal=(2.0, 0.0), **world):
    return robot_scenario((0.0, 0.0), goal, World(obstacles, **world))


@pytest.mark.parametrize(
    ("seconds", "expected"), [(3, 0.5), (10, 0.5), (20, 0.25), (40, 0.125), (99, 0.125), (100, 0)]
)
def test_the_score_of_a_path_of_ten_metres(seconds, expected):
    assert score(seconds, 10.0) == expected


def test_a_reference_path_goes_round_a_wall_and_through_a_gap_only_if_it_must():
    def length(*walls):
        return reference_length(entered(JACKAL, course(*map(Polygon, walls), goal=(6.0, 0.0))))

    assert length() == 6
    around = length([[3, -2], [3, 2]])
    assert 2 * math.hypot(3, 2.37) < around < 1.1 * 2 * math.hypot(3, 2.37)
    assert length([[3, -2], [3, -0.32]], [[3, 0.32], [3, 2]]) == pytest.approx(around)
    room = [[3, -0.32], [3, -2]], [[3, -2], [-2, -2]], [[-2, -2], [-2, 2]], [[-2, 2], [3, 2]]
    assert length(*room, [[3, 2], [3, 0.32]]) == pytest.approx(6, abs=0.1)
    with pytest.raises(InputError, match="no path"):
        length(*room, [[3, 2], [3, -0.32]])


def test_the_planner_is_told_nothing_and_the_lidar_sees_obstacles_and_map():
    grid = OccupancyMap(np.zeros((6, 6), int), 1.0, (-3.0, -3.0, 0.0))
    given = course(Circle((1, 0), 0.2), map=grid, bounds=[[-1, -1], [3, 1]])
    given = replace(given, appearing=((0.0, Circle((0, 2), 0.5)),))
    loop = Loop(entered(JACKAL, given), MissionSettings(), 0, told=False)
    loop.sense()
    assert loop.mission.world_at(loop.now).reported().empty
    right, ahead, left = loop.plant.scan(1.0).ranges[[120, 360, 600]]
    assert (right, ahead, left) == pytest.approx((3, 0.8, 1.5), abs=0.15)


def test_a_contact_scores_nothing_and_so_does_a_robot_that_cannot_start(monkeypatch):
    monkeypatch.setattr(challenge, "TIME_LIMIT", 1.0)
    tracks = (
        Track("touching", 0, course(Circle((0, 0.3), 0.2)), 2.0),
        Track("far", 0, course(goal=(30.0, 0.0))),
    )
    touching, far = simulate(Challenge(JACKAL, tracks, solve_time=0.05), 2, workers=1)
    assert (touching.ending, touching.score) == ("contact", 0)
    assert touching.clearance < 0
    assert (far.ending, far.score) == ("timeout", 0)
    assert 1 <= far.seconds < 1.11


def test_a_file_is_scored_with_the_length_beside_it(tmp_path, capfd):
    (tmp_path / "world_07.yaml").write_text(SHORT)
    (tmp_path / "path_lengths.csv").write_text("world,metres\n7,0.5\n")
    assert main(["bench", "barn", str(tmp_path / "world_07.yaml"), "--solve-time=0", "--json"]) == 0
    report = json.loads(capfd.readouterr().out)
    (trial,) = report["barn"]["trials"]
    assert (trial["ending"], trial["reference_metres"]) == ("success", 0.5)
    assert 1.4 / 2 < trial["seconds"] < 2
    assert report["barn"]["score"] == pytest.approx(0.25 / trial["seconds"])
    assert 0.2 < report["barn"]["least_clearance"] < 0.9
    assert "Gazebo" in report["sections"]["barn"][0]["notes"][-1]


def test_lengths_may_have_empty_rows_and_leading_zeros(tmp_path):
    (table := tmp_path / "lengths.csv").write_text("world,metres\n007,11.4,\n,\n")
    assert length_of(tmp_path / "world_007.yaml", read_lengths(table)) == 11.4


@pytest.mark.parametrize(
    ("arguments", "table", "cause"),
    [
        ("WORLD --worlds 2", "", "--worlds: generates"),
        ("--path-lengths TABLE", "", "is for world files"),
        ("--robot course", "", "no `base`"),
        ("WORLD --path-lengths TABLE", "a,1\n", "world,metres"),
        ("WORLD --path-lengths TABLE", "world,metres\nother,1\n", "no row for a"),
        ("WORLD --path-lengths TABLE", "world,metres\na,nan\n", "csv:2: metres"),
        ("WORLD --path-lengths TABLE", "world,metres\na\n", "csv:2: metres"),
        ("WORLD --path-lengths TABLE", "world,metres\na,11,4\n", "decimal comma"),
        ("WORLD --path-lengths TABLE", "world,metres\na,1\na,2\n", "another length"),
        ("WORLD --path-lengths TABLE.gone", "", "cannot be read"),
    ],
)
def test_bad_input_is_named(tmp_path, capfd, arguments, table, cause):
    (world := tmp_path / "a.yaml").write_text(SHORT)
    (lengths := tmp_path / "lengths.csv").write_text(table)
    words = [
        w.replace("WORLD", str(world)).replace("TABLE", str(lengths)) for w in arguments.split()
    ]
    assert main(["bench", "barn", *words]) == 2
    assert cause in capfd.readouterr().err
