"""Scenario files with a `base`: their defaults, and the place and cause of each mistake."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scenario_samples import CLEAN, changed, load, plain, refusal

from ofcs_ros import api

CORNERS = "[[0.3, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.3, -0.2]]"
BASE = f"""\
version: 1
base:
  drive: differential
  dt: 0.05
  delay: 0.12
  lag: 0.15
  slip: 0.07
  drift: 0.03
  localisation: [0.04, 0.01]
robot:
  footprint: {CORNERS}
  max_speed: 2
  max_reverse_speed: 0.4
  max_acceleration: 3
  max_turn_rate: 1.9
  max_turn_acceleration: 4
start: {{pose: [1, 2, 3]}}
goal: {{pose: [4, 5, -1], tolerance: 0.15, heading_tolerance: 0.3}}
"""
SHORTEST = "base: {drive: differential}\nstart: {pose: [0, 0, 0]}\ngoal: {pose: [1, 0, 0]}\n"


def test_every_key_means_what_it_does_in_python(tmp_path):
    corners = ((0.3, 0.2), (-0.3, 0.2), (-0.3, -0.2), (0.3, -0.2))
    expected = api.base_scenario(
        api.Base("differential", 0.12, 0.15, 0.07, (0.04, 0.01), 0.03),
        api.Robot(0, 2, 3, corners, 0.4, 1.9, 4),
        (1, 2, 3),
        (4, 5, -1),
        dt=0.05,
        goal_tolerance=0.15,
        heading_tolerance=0.3,
    )
    assert plain(load(tmp_path, BASE)) == plain(expected)


def test_the_shortest_file_has_the_documented_defaults_and_a_plan(tmp_path):
    scenario = load(tmp_path, SHORTEST)
    assert scenario.base == api.Base("differential", 0, 0, 0.05, (0.03, 0.02), 0.02)
    assert (scenario.dt, scenario.goal_tolerance, scenario.heading_tolerance) == (0.1, 0.1, 0.2)
    assert scenario.robot_model.command_limits.tolist() == [[-0.5, -1], [0.5, 1], [1, 2]]
    end = api.plan_scenario(scenario).result.plan.mean[-1]
    np.testing.assert_allclose(end[:3], [1, 0, 0], atol=0.03)


def test_replacing_a_field_keeps_the_rest_and_derives_the_model_again(tmp_path):
    scenario = load(tmp_path, BASE)
    uniform = replace(scenario, risk=replace(scenario.risk, allocation="uniform"))
    assert plain(replace(uniform, risk=scenario.risk)) == plain(scenario)
    sideways = replace(scenario, base=replace(scenario.base, drive="holonomic"))
    assert plain(sideways) == plain(load(tmp_path, changed("differential", "holonomic", BASE)))


def test_keys_of_the_other_kind_of_robot_may_be_empty(tmp_path):
    unused = "model: null\ncost:\nstate_constraints: []\n"
    assert plain(load(tmp_path, BASE + unused)) == plain(load(tmp_path, BASE))
    assert plain(load(tmp_path, CLEAN + "base: null\n")) == plain(load(tmp_path, CLEAN))


@pytest.mark.parametrize(
    ("old", "new", "line", "key", "cause"),
    [
        (CORNERS, "[[1, 1], [-1, -1], [1, -1], [-1, 1]]", 11, "robot.footprint", "crosses itself"),
        (CORNERS, "[[-1, 0], [0, 0], [1, 0]]", 11, "robot.footprint", "no area"),
        (CORNERS, "[[1, 1], [2, 1], [2, 2]]", 11, "robot.footprint", "must contain (0, 0)"),
        (CORNERS, "[[1, 1]]", 11, "robot.footprint", "corners, got 1"),
        (CORNERS, "[[30, 0], [-30, 20], [-30, -20]]", 11, "robot.footprint", "in metres"),
        (CORNERS, f'"{CORNERS}"', 11, "robot.footprint", "leave out the quotes"),
        (CORNERS, f"{CORNERS}\n  radius: 0.3", 11, "robot.footprint", "give only one"),
        ("[0.3, 0.2]", "[.nan, 0.2]", 11, "robot.footprint[0][0]", "NaN"),
        ("version: 1", "model: {dt: 1}", 2, "base", "takes the place of `model`"),
        ("version: 1", "horizon: 20", 1, "horizon", "cannot be used with `base`"),
        ("base:", "bas:", 2, "bas", "did you mean 'base'"),
        ("differential", "ackermann", 3, "base.drive", "differential or holonomic"),
        ("  drive: differential\n", "", 2, "base.drive", "is missing"),
        ("dt: 0.05", "dt: 0", 4, "base.dt", "positive"),
        ("0.12", "120", 5, "base.delay", "seconds"),
        ("lag: 0.15", "lag: -1", 6, "base.lag", "from 0"),
        ("0.07", "7", 7, "base.slip", "5% is 0.05"),
        ("localisation", "localization", 9, "base.localization", "did you mean 'localisation'"),
        ("[0.04, 0.01]", "0.04", 9, "base.localisation", "2 numbers"),
        ("[0.04, 0.01]", "[0, 0]", 9, "base.localisation", "positive"),
        ("max_speed: 2", "max_speed: .inf", 12, "robot.max_speed", "finite"),
        ("speed: 0.4", "speed: -0.4", 13, "robot.max_reverse_speed", "minus sign"),
        ("1.9", "0", 15, "robot.max_turn_rate", "positive"),
        ("[1, 2, 3]", "[1, 2]", 17, "start.pose", "expected shape (3,)"),
        ("[1, 2, 3]", "[1, 2, 90]", 17, "start.pose", "90 degrees are 1.571"),
        ("{pose: [1", "{mean: [1", 17, "start.mean", "give pose"),
        ("tolerance: 0.15", "covariance: 0.1", 18, "goal.covariance", "give goal.tolerance"),
        ("tolerance: 0.3", "tolerance: -1", 18, "goal.heading_tolerance", "positive"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_key(old, new, line, key, cause, tmp_path):
    error = refusal(tmp_path, changed(old, new, BASE))
    assert re.match(rf".*scenario\.yaml:{line}: {re.escape(key)}: ", str(error))
    assert cause in error.cause


@pytest.mark.parametrize(
    ("old", "new", "line", "key"),
    [
        ("max_speed: 2", f"footprint: {CORNERS}", 19, "robot.footprint"),
        ("max_speed", "max_turn_rate", 19, "robot.max_turn_rate"),
        ("mean", "pose", 9, "start.pose"),
        ("covariance: 0.02", "heading_tolerance: 0.2", 14, "goal.heading_tolerance"),
    ],
)
def test_a_key_of_a_base_is_refused_with_a_model(old, new, line, key, tmp_path):
    error = refusal(tmp_path, changed(old, new))
    assert (error.line, error.field) == (line, key)
    assert "needs a `base`" in error.cause
