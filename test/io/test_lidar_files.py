"""The `lidar` section and hidden obstacles in scenario files."""

import dataclasses

import pytest
from scenario_samples import CLEAN, changed, load, refusal

from ofcs_ros.robots.lidar import Lidar

BASE = "base: {drive: differential}\nstart: {pose: [0, 0, 0]}\ngoal: {pose: [1, 0, 0]}\n"
either_robot = pytest.mark.parametrize("robot", [CLEAN, BASE], ids=["model", "base"])


@either_robot
def test_every_field_of_a_lidar_is_a_key(tmp_path, robot):
    lidar = Lidar(8, 4.71, 1080, 0.02, (0.1, -0.05, 3), True, True, 0.3)
    given = dataclasses.asdict(lidar)
    assert all(value != getattr(Lidar(), name) for name, value in given.items())
    section = str(given | {"pose": list(lidar.pose)})
    assert load(tmp_path, f"{robot}lidar: {section}\n").lidar == lidar


@either_robot
def test_an_empty_section_is_the_default_lidar_and_null_is_none(tmp_path, robot):
    for text, expected in [("lidar: {}", Lidar()), ("lidar:", Lidar()), ("lidar: null", None)]:
        assert load(tmp_path, f"{robot}{text}\n").lidar == expected
    assert load(tmp_path, robot).lidar is None


@either_robot
@pytest.mark.parametrize(
    ("section", "field", "cause"),
    [
        ("{field_of_view: 270}", "lidar.field_of_view", "270 degrees is 4.71"),
        ("{beams: 360.5}", "lidar.beams", "whole number"),
        ("{range: .inf}", "lidar.range", "finite"),
        ("{pose: [0.1, 0]}", "lidar.pose", "shape"),
        ("{pose: [0, 0, 180]}", "lidar.pose", "radians"),
        ("{upside_down: 180}", "lidar.upside_down", "true or false"),
        ("{rnage: 5}", "lidar.rnage", "did you mean 'range'"),
        ("true", "lidar", "expected keys such as 'range: ...'"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, robot, section, field, cause):
    error = refusal(tmp_path, f"{robot}lidar: {section}\n")
    assert (error.field, error.line) == (field, robot.count("\n") + 1)
    assert cause in error.cause


def test_hidden_obstacles_are_in_the_true_world_alone(tmp_path):
    listed = """obstacles:
- {center: [2, 1], radius: 0.1, hidden: true}
- {center: [2, 2], radius: 0.2, hidden: false}
- {center: [2, 3], radius: 0.3, hidden: true, appears_at: 0}
- {center: [2, 4], radius: 0.4, hidden: false, appears_at: 2}
"""
    scenario = load(tmp_path, BASE + listed)
    assert [shape.radius for shape in scenario.world.obstacles] == [0.2]
    assert [shape.radius for shape in scenario.hidden] == [0.1, 0.3]
    assert [shape.radius for _, shape in scenario.appearing] == [0.4]
    assert len(scenario.true_world().obstacles) == 3


@pytest.mark.parametrize(
    ("entry", "key", "cause"),
    [
        ("radius: -1", "radius", "negative"),
        ("radius: 1, hidden: maybe", "hidden", "true or false"),
        ("radius: 1, hidden: true, appears_at: 2", "hidden", "cannot be combined with appears_at"),
    ],
)
def test_errors_count_hidden_obstacles_too(tmp_path, entry, key, cause):
    text = changed("radius: 0.4", "radius: 0.4, hidden: true")
    error = refusal(tmp_path, f"{text}- {{center: [5, 0], {entry}}}\n")
    assert error.field == f"obstacles[2].{key}"
    assert cause in error.cause
