"""Whole plans: traps, gaps, moving obstacles, starts in motion, and every named failure."""

from dataclasses import replace

import numpy as np
import pytest
from courses import (
    FAST,
    HALL,
    TRAP,
    box,
    certified,
    course,
    sample_runs,
    true_clearance,
    with_sensor,
)

from ofcs_ros.planning import work
from ofcs_ros.planning.planner import Cause, plan_scenario
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.scenario import Constraint, Scenario
from ofcs_ros.robots.double_integrator import double_integrator
from ofcs_ros.robots.limits import Robot
from ofcs_ros.steering.plan import Options, Result
from ofcs_ros.steering.problem import Cost, Goal, Risk, Start, System
from ofcs_ros.world.obstacles import Circle, OccupancyMap, Polygon, World

#: A wall with a gap 0.64 m wide on the straight line, and one 1.5 m wide at its end.
TWO_GAPS = [box(4, -3, 4.3, -0.32), box(4, 0.32, 4.3, 2.5)]
YARD = [[-1, -3], [9, 4]]


def crossing_of(plan, x):
    """Return the y at which the mean path first passes `x`."""
    return plan.mean[np.argmax(plan.mean[:, 0] >= x), 1]


def walled_map(value, origin=(-1.0, -3.0, 0.0)):
    """Return 10 m by 6 m with a wall of `value` across all but its top metre."""
    cells = np.zeros((60, 100), np.int8)
    cells[:50, 50:52] = value
    return OccupancyMap(cells, 0.1, origin)


@pytest.mark.parametrize("start", [(0, 0), (4.2, 0)])
@pytest.mark.parametrize("winding", [1, -1])
def test_a_u_shaped_trap_is_left_and_passed(start, winding):
    plan = certified(course([Polygon(TRAP.vertices[::winding])], start)).result.plan
    assert abs(crossing_of(plan, 4.9)) > 2.2
    assert plan.horizon <= 90


@pytest.mark.parametrize("dt", [0.1, 0.4])
def test_a_point_robot_does_not_jump_a_2_cm_wall(dt):
    scenario = course([box(4, -2, 4.02, 2)], radius=0.0)
    A, B = double_integrator(dt)
    scenario = replace(scenario, dt=dt, system=replace(scenario.system, A=A, B=B))
    plan = certified(scenario).result.plan
    assert np.abs(plan.mean[:, 2]).max() * dt > 5 * 0.02
    assert true_clearance(scenario, plan.mean, samples=60).min() > 0.02


def test_a_poor_sensor_takes_the_farther_gap():
    scenario = course(TWO_GAPS, bounds=YARD)
    assert abs(crossing_of(certified(scenario).result.plan, 4.1)) < 0.12
    assert crossing_of(certified(with_sensor(scenario, 0.15)).result.plan, 4.1) > 2.7


@pytest.mark.parametrize("deviation", [0.04, 0.06, 0.08, 0.1, 0.12])
def test_any_sensor_between_good_and_poor_finds_a_gap(deviation):
    plan = certified(with_sensor(course(TWO_GAPS, bounds=YARD), deviation)).result.plan
    assert plan.horizon < 90


def test_a_tunnel_that_only_the_solver_finds_too_narrow_is_closed_for_another_route():
    # 4.3 cm on either side passes the route's test, which knows nothing of the tunnel's length.
    scenario = course([box(2, -9, 6, -0.243), box(2, 0.243, 6, 9)], bounds=[[-1, -9], [9, 12]])
    assert crossing_of(certified(scenario).result.plan, 4) > 9


def test_a_short_mission_at_a_high_rate_goes_around_a_large_obstacle():
    scenario = course([Circle([5, 0], 1.2, velocity=[-0.6, 0])], goal=(0.5, 0), horizon=600)
    A, B = double_integrator(0.02)
    system = replace(scenario.system, A=A, B=B, G=0.4 * scenario.system.G)
    plan = certified(replace(scenario, dt=0.02, system=system)).result.plan
    assert np.abs(plan.mean[:, 1]).max() > 1.4


def test_the_bound_holds_for_sampled_runs_among_uncertain_moving_obstacles():
    walker = Circle([4, 2.8], 0.4, velocity=[0, -1], covariance=0.01 * np.eye(2))
    scenario = course([walker, box(6, 0.1, 6.02, 3)], risk=Risk(state=0.3))
    plan, random = certified(scenario).result.plan, np.random.default_rng(1)
    runs = sample_runs(scenario, plan, 600, seed=0)
    hits = [clearance(scenario, run, scenario.world.sampled(random)).min() < 0 for run in runs]
    assert 0 < np.mean(hits) <= plan.state_risk


def test_a_crossing_obstacle_is_waited_for_in_a_hall():
    walker = Circle([4, 1.4], 0.6, velocity=[0, -0.4], covariance=0.002 * np.eye(2))
    plan = certified(course([walker], bounds=HALL)).result.plan
    alone = certified(course(bounds=HALL)).result.plan
    assert plan.horizon > alone.horizon + 10
    assert true_clearance(course([walker]), alone.mean).min() < 0


@pytest.mark.parametrize("horizon", [None, 80])
@pytest.mark.parametrize(
    "obstacle", [Circle([7, 0], 0.4, velocity=[-1, 0]), box(6, -0.5, 7, 0.5, velocity=[-1, 0])]
)
def test_an_oncoming_obstacle_is_passed(obstacle, horizon):
    plan = certified(course([obstacle], horizon=horizon)).result.plan
    assert np.abs(plan.mean[:, 1]).max() > 0.6
    assert plan.horizon <= 80


def test_a_robot_at_its_goal_steps_aside():
    scenario = course([Circle([3, 0], 0.4, velocity=[-1, 0])], goal=(0, 0), horizon=60)
    assert np.abs(certified(scenario).result.plan.mean[:, 1]).max() > 0.6


def test_a_gap_with_a_crawling_obstacle_in_it_is_not_waited_at():
    crawler = Circle([4.15, 0], 0.25, velocity=[0, 0.001])
    plan = certified(course([*TWO_GAPS, crawler], bounds=YARD)).result.plan
    assert crossing_of(plan, 4.1) > 2.7


def test_an_uncertain_obstacle_gets_a_wider_berth():
    gaps = []
    for variance in (0, 0.09):
        scenario = course([Circle([4, 0], 0.4, covariance=variance * np.eye(2))])
        gaps.append(clearance(scenario, certified(scenario).result.plan.mean).min())
    assert gaps[0] < 0.1
    assert gaps[1] > 2.33 * 0.3


@pytest.mark.parametrize(
    ("start", "goal"),
    [((0, 0, -1.7, 1), (8, 0)), ((2.5, 0, 1.8, 0), (8, 0)), ((0, 0), (8, 0, -1, 1))],
)
def test_a_start_or_goal_in_motion(start, goal):
    plan = certified(course([TRAP], start, goal)).result.plan
    assert np.abs(plan.mean[:, 2:]).max() < 2
    assert np.abs(plan.feedforward).max() < 2


def test_lower_limits_lengthen_the_mission():
    robots = Robot(0.2, 2, 2), Robot(0.2, 1, 2), Robot(0.2, 1, 0.4)
    steps = [certified(course([TRAP], robot=robot)).result.plan.horizon for robot in robots]
    assert steps[0] + 20 < steps[1] < steps[2] < 200


@pytest.mark.parametrize("horizon", [None, 25])
def test_no_limits_and_no_bounds(horizon):
    planned = certified(course([TRAP], robot=Robot(0.2), horizon=horizon))
    assert planned.problem.horizon == horizon or horizon is None
    assert not len(planned.problem.input_constraints)


def test_no_geometry_and_no_horizon():
    planned = certified(course())
    assert 50 <= planned.problem.horizon <= 65
    assert planned.corridor is None


def test_the_scenarios_own_constraints_steer_the_route_and_the_duration():
    wall, slow = Constraint([0, 1, 0, 0], 0.8), Constraint([0, 0, 1, 0], 1.0)
    scenario = course([Circle([4, -0.3], 1)], state_constraints=(wall, slow))
    plan = certified(scenario).result.plan
    assert crossing_of(plan, 4) < -1.5
    assert plan.mean[:, 2].max() < 1


def test_a_one_sided_limit_does_not_slow_the_other_directions():
    no_reversing = (Constraint([0, 0, -1, 0], 0.3),)
    assert certified(course([TRAP], state_constraints=no_reversing)).problem.horizon < 70
    back = certified(course([TRAP], (8, 0), (0, 0), state_constraints=no_reversing))
    assert 8 / 0.3 < 0.1 * back.problem.horizon < 8 / 0.12


def test_a_single_integrator_moves_in_straight_lines():
    unit = np.eye(2)
    scenario = Scenario(
        0.1,
        System(unit, 0.1 * unit, 0.005 * unit, unit, 0.02 * unit),
        Cost(0 * unit, unit, np.zeros(2)),
        Start(np.zeros(2), 0 * unit, 0.0004 * unit),
        Goal(np.array([8.0, 0.0]), 0.01 * unit),
        robot=Robot(0.2, max_acceleration=1.5),
        world=World([TRAP]),
    )
    assert abs(crossing_of(certified(scenario).result.plan, 4.9)) > 2.2


def test_coordinates_in_the_millions_give_the_same_plan():
    far = np.array([5e6, 4e6])
    here = certified(course([TRAP], start=(0, 0.3))).result.plan
    there = certified(course([TRAP.moved(far)], (5e6, 4e6 + 0.3), (5e6 + 8, 4e6))).result.plan
    assert there.cost == pytest.approx(here.cost, rel=0.02)


def test_unknown_cells_block_unless_declared_free():
    scenario = course(grid=walled_map(-1))
    assert crossing_of(certified(scenario).result.plan, 4.1) > 2.2
    trusting = replace(scenario, world=replace(scenario.world, unknown_is_free=True))
    assert abs(crossing_of(certified(trusting).result.plan, 4.1)) < 0.1


def test_a_rotated_map():
    grid = walled_map(100, origin=(3.0, -1.0, np.pi / 2))
    assert certified(course(goal=(0, 8), grid=grid)).result.plan.mean[:, 0].min() < -2.2


CAGE = [box(7, -1, 9, -0.9), box(7, 0.9, 9, 1), box(7, -1, 7.1, 1), box(8.9, -1, 9, 1)]


@pytest.mark.parametrize(
    ("scenario", "cause", "words"),
    [
        (course([box(-3, -3, 3, 3)]), Cause.START_IN_COLLISION, "inside obstacles[0]"),
        (course([Circle([0, 0.5], 0.4)]), Cause.START_IN_COLLISION, "obstacles[0] by 0.1 m"),
        (course(start=(-2, 0), bounds=HALL), Cause.START_OFF_MAP, "outside the bounds"),
        (course([TRAP, Circle([8, 0], 1)]), Cause.GOAL_IN_OBSTACLE, "inside obstacles[1]"),
        (course([box(6, 0.21, 9, 1)]), Cause.GOAL_IN_OBSTACLE, "its uncertainty needs"),
        (course(goal=(4.1, 0), grid=walled_map(100)), Cause.GOAL_IN_OBSTACLE, "blocked cells"),
        (course(goal=(4.1, 0), grid=walled_map(-1)), Cause.GOAL_IN_OBSTACLE, "unknown_is_free"),
        (course([TRAP], horizon=1), Cause.INFEASIBLE, "the route takes about"),
        (course([TRAP], horizon=2), Cause.INFEASIBLE, "too short"),
        (course(goal=(20, 0), grid=walled_map(100)), Cause.GOAL_OFF_MAP, "off the map"),
        (course(CAGE), Cause.NO_ROUTE, "enclosed"),
        (course(CAGE, bounds=[[-1e9, -1e9], [1e9, 1e9]]), Cause.NO_ROUTE, "enclosed"),
        (with_sensor(course(TWO_GAPS, bounds=HALL), 0.15), Cause.TOO_NARROW, "at (4."),
        (course([Circle([7, 0], 0.5, velocity=[-0.3, 0])], bounds=HALL), Cause.BLOCKED, "bars"),
        (course([TRAP], horizon=30), Cause.INFEASIBLE, "horizon 30 (3 s) is too short"),
        (course([TRAP], (4.2, 0, 1.8, 0)), Cause.INFEASIBLE, "stop in time"),
        (course([TRAP], (0, 0, 3, 0)), Cause.INFEASIBLE, "robot.max_speed"),
        (course([TRAP], goal=(1e4, 0)), Cause.INFEASIBLE, "over 10000 steps"),
        (
            replace(course([TRAP]), goal=Goal(np.array([8.0, 0, 0, 0]), 1e-6 * np.eye(4))),
            Cause.INFEASIBLE,
            "goal.covariance",
        ),
    ],
)
def test_each_failure_is_named(scenario, cause, words):
    planned = plan_scenario(scenario, FAST)
    assert (planned.cause, planned.result.status) == (cause, "infeasible")
    assert planned.result.plan is None
    assert words in planned.result.message


def test_the_time_limit_covers_the_whole_search():
    planned = plan_scenario(course([TRAP]), Options(time_limit=0.0))
    assert (planned.cause, planned.result.status) == (Cause.SOLVER_FAILED, "failed")


@pytest.mark.parametrize("solver", ["auto", "riccati"])
def test_only_auto_falls_back_when_the_fast_solver_breaks_down(monkeypatch, solver):
    solve = work.solve

    def breaking(problem, options, deadline):
        if options.solver == "riccati":
            return Result("failed", "broke down", solver="riccati")
        return replace(solve(problem, Options(solver="clarabel")), fallback=True)

    monkeypatch.setattr(work, "solve", breaking)
    scenario = course([Circle([0.2, 2], 0.2)], goal=(0.3, 0))
    result = plan_scenario(scenario, Options(solver=solver)).result
    expected = ("solved", "clarabel", True) if solver == "auto" else ("failed", "riccati", False)
    assert (result.status, result.solver, result.fallback) == expected
