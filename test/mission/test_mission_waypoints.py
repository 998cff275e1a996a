"""Goals with waypoints: one plan, one budget, and no stop on the way."""

from dataclasses import replace

import numpy as np
import pytest
from mission_cases import box, causes, hall, run, run_until, started

from ofcs_ros.api import Cause, Circle, InputError, Lidar, World, load_scenario, plan_scenario
from ofcs_ros.mission.events import ResultCode, State
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.search.waypoints import approaches, count_passed, legs
from ofcs_ros.steering.problem import Cost

ZIGZAG, SQUARE = np.array([[2, 0.9], [4, -0.9]]), np.array([[2.5, 0], [2.5, 2.5], [0, 2.5]])


def speeds_at(scenario, states):
    """Check that `states` pass the waypoints in order, and return the speed at each."""
    path, points = states[:, :2], scenario.waypoints
    assert count_passed(path, points, scenario.waypoint_tolerance) == len(points)
    steps = np.minimum(approaches(path, points).astype(int), len(path) - 2)
    return np.hypot(*np.diff(path, axis=0)[steps].T) / scenario.dt


def round_trip(name, **changes):
    scenario = load_scenario(name)
    home = replace(scenario.goal, mean=scenario.start.mean)
    return replace(scenario, goal=home, world=World(), appearing=(), **changes)


def test_laps_of_one_loop_are_told_apart():
    lap = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    path = np.vstack((lap + 0.05, lap))  # the second lap is the nearer
    assert approaches(path, lap[[1, 3, 1, 3]]) == pytest.approx([1, 3, 5, 7], abs=0.06)
    assert count_passed(path, lap[[3, 2, 1]], 0.1) == 2
    assert [len(leg) for leg in legs(lap, np.array([[1.0, 0.5]]))] == [3, 3]


@pytest.mark.parametrize("name", ["default", "jackal", "mecanum"])
def test_one_certified_plan_goes_round_and_comes_home(name):
    scenario = round_trip(name, waypoints=SQUARE + 0.5)
    plan = plan_scenario(scenario).result.plan
    assert plan.state_risk <= scenario.risk.state
    assert speeds_at(scenario, plan.mean).min() > 0.3 * scenario.robot.max_speed


@pytest.mark.parametrize(
    "changes",
    [
        {"horizon": 90, "world": World()},
        {"waypoint_tolerance": 0.1},
        {"cost": Cost(0.3 * np.eye(4), 5 * np.eye(2), np.array([6.0, 0, 0, 0]))},
        {"waypoints": [[0, 0], [3, 1], [3, 1], [6, 0]]},
        {"waypoints": [[5, 0], [1, 0]]},
        {"waypoints": np.c_[np.linspace(0, 6, 200), np.sin(np.linspace(0, 2 * np.pi, 200))]},
        {"waypoints": [[3, 1.35]]},  # the robot would overlap the wall there
        {"world": World((Circle((2, 3), 0.3, velocity=(0, -1)),))},
    ],
)
def test_plans_pass_their_waypoints(changes):
    scenario = hall(**{"waypoints": ZIGZAG, **changes})
    plan = plan_scenario(scenario).result.plan
    assert len(speeds_at(scenario, plan.mean)) and plan.state_risk <= scenario.risk.state


@pytest.mark.parametrize("robot", ["default", "jackal"])
@pytest.mark.parametrize(
    ("point", "cause", "words"),
    [
        ((5, 5), Cause.GOAL_IN_OBSTACLE, "the waypoint (5.00, 5.00) lies inside obstacles[0]"),
        ((1, 12), Cause.GOAL_OFF_MAP, "the waypoint (1.00, 12.00) lies outside the bounds"),
        ((9, 2), Cause.NO_ROUTE, "to the waypoint (9.00, 2.00)"),
    ],
)
def test_a_waypoint_out_of_reach_is_named(robot, point, cause, words):
    world = World((box(4, 4, 6, 6), box(7, -3, 7.1, 11)), bounds=np.array([[-2, -2], [11, 10]]))
    planned = plan_scenario(replace(round_trip(robot, waypoints=[[2, 2], point]), world=world))
    assert planned.cause is cause and words in planned.result.message


@pytest.mark.parametrize(
    ("points", "words"),
    [([1, 2], "shape"), ([[1, np.nan]], "NaN"), (np.zeros((1001, 2)), "limit of 1,000")],
)
def test_bad_waypoints_leave_the_goal_as_it_was(points, words):
    loop = started(hall(waypoints=ZIGZAG))
    with pytest.raises(InputError, match=f"goal.waypoints.*{words}"):
        loop.mission.set_goal((1, 0), loop.now, points)
    assert np.array_equal(loop.mission.waypoints, ZIGZAG) and not causes(loop)


def test_the_tolerance_is_positive():
    with pytest.raises(InputError, match=r"goal.waypoint_tolerance.*positive"):
        hall(waypoint_tolerance=0)


def test_a_file_gives_them(tmp_path):
    file, ends = tmp_path / "round.yaml", "base: {drive: holonomic}\nstart: {pose: [0, 0, 0]}\n"
    file.write_text(ends + "goal: {pose: [0, 0, 0], waypoints: [[1, 2]], waypoint_tolerance: 1}")
    scenario = load_scenario(file)
    assert scenario.waypoints.tolist() == [[1, 2]] and scenario.waypoint_tolerance == 1
    file.write_text(ends + "goal:\n  pose: [0, 0, 0]\n  waypoints:\n  - [1, 2]\n  - [1, 2, 0]")
    with pytest.raises(InputError, match=r":7.*waypoints\[1\]"):
        load_scenario(file)


def test_a_mission_keeps_one_budget_and_counts_them_off():
    scenario = hall(Circle((3, 0), 0.3), waypoints=ZIGZAG)
    loop, states, left = started(scenario, solve_time=0.2), [], []
    assert np.array_equal(loop.mission.waypoints, ZIGZAG)
    while loop.mission.state is not State.ARRIVED and len(states) < 200:
        loop.step()
        states.append(loop.plant.state)
        left.append((len(loop.mission.waypoints), loop.mission.status().distance))
    assert speeds_at(scenario, np.array(states)).min() > 0.5
    assert list(dict.fromkeys(count for count, _ in left)) == [2, 1, 0] and left[0][1] > 7
    assert loop.mission.counts.plans == 1 and loop.mission.counts.accepted > 10
    assert loop.mission.risk_bound == pytest.approx(0.01) and causes(loop) == [ResultCode.NONE]


def test_a_new_plan_leaves_out_what_was_passed_and_a_new_goal_drops_the_rest():
    scenario = hall(waypoints=ZIGZAG)
    loop = started(scenario, replan=False)
    while len(loop.mission.waypoints) == 2:
        loop.step()
    run(loop, 3)
    loop.place((Circle((5.2, -0.5), 0.25),))
    way = run_until(loop)
    assert loop.mission.counts.plans > 1 and way[:, 0].min() >= way[0, 0] - 0.05
    assert count_passed(way[:, :2], ZIGZAG[1:], 0.5) == 1

    loop.mission.set_goal((0, 0), loop.now, ZIGZAG[::-1])
    run(loop, 5)
    loop.mission.set_goal((0, 0), loop.now)
    assert count_passed(run_until(loop)[:, :2], ZIGZAG[:1], 0.5) == 0


def test_a_robot_that_is_pushed_past_one_turns_back():
    loop = started(hall(world=World(), waypoints=[[3, 0]], waypoint_tolerance=0.2), replan=False)
    way = []
    while loop.mission.state is not State.ARRIVED and len(way) < 300:
        loop.step()
        if 1.2 < loop.plant.state[0] < 3.2 and loop.mission.counts.plans == 1:
            loop.plant.state[3] += 0.3
        way.append(loop.mission.estimate.mean[:2])
    way = np.array(way)
    assert causes(loop) == [ResultCode.NONE]
    assert count_passed(way, np.array([[3.0, 0]]), 0.2) == 1
    assert count_passed(way[: (way[:, 0] > 3.3).argmax()], np.array([[3.0, 0]]), 0.2) == 0


def test_with_a_lidar_far_waypoints_wait_their_turn():
    points = [[5, 0.8], [1, 0.8], [5, -0.8], [1, -0.8], [5, 0.8], [1, 0]]
    scenario = hall(hidden=(Circle((3, 0.8), 0.2),), lidar=Lidar(beams=360), waypoints=points)
    loop = started(scenario, replan=False)
    way = run_until(loop, limit=500)
    assert (
        len(speeds_at(scenario, way)) and clearance(scenario, way, scenario.true_world()).min() > 0
    )


def test_a_way_past_people_takes_no_short_cut():
    plaza = load_scenario("plaza")
    goal = replace(plaza.goal, mean=plaza.robot_model.at_rest(np.zeros(2), 0.0))
    scenario = replace(plaza, goal=goal, waypoints=[[3, -0.5], [2, 2.5]])
    loop = started(scenario, replan=False)
    assert len(speeds_at(scenario, run_until(loop, limit=400)))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"waypoints": [[5, 0.8], [1, 0.8], [5, -0.8], [1, -0.8], [5, 0.8], [3, 9]]},
            "(3.00, 9.00)",
        ),
        ({"waypoints": [[3, 0], [0, 0]] * 4 + [[4e6, 0]], "world": World()}, "over the limit"),
    ],
)
def test_with_a_lidar_a_bad_waypoint_fails_the_goal_at_once_however_late_it_comes(changes, words):
    loop = started(replace(hall(lidar=Lidar(beams=360)), **changes))
    run(loop, 5)
    assert causes(loop) == [ResultCode.GOAL_OUTSIDE_MAP] and words in loop.mission.status().message


def test_a_base_refuses_a_way_that_is_too_long_before_it_samples_it():
    planned = plan_scenario(round_trip("jackal", waypoints=[[1e8, 0]]))
    assert planned.cause is Cause.INFEASIBLE and "choose a nearer goal" in planned.result.message


def test_a_waypoint_tolerance_is_a_number():
    with pytest.raises(InputError, match="waypoint_tolerance"):
        hall(waypoint_tolerance=None)


def test_a_robot_that_goes_to_and_fro_before_a_waypoint_is_blocked():
    office = load_scenario("office")
    start = replace(office.start, mean=office.robot_model.at_rest(np.array([2.5, 4.8]), 1.57))
    loop = started(replace(office, start=start, waypoints=[[1.5, 7.0]]))
    while loop.mission.state is not State.BLOCKED and len(loop.mission.waypoints):
        assert loop.now < 90
        loop.step()
