"""Bases in closed loop on the nonlinear plant, with solves that take time."""

from dataclasses import replace

import numpy as np
import pytest

from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.mission.events import MissionSettings, State
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.scenario import base_scenario
from ofcs_ros.sim.loop import Loop
from ofcs_ros.sim.monte_carlo import Experiment, Runner, padded_states, simulate
from ofcs_ros.sim.summary import summarise
from ofcs_ros.world.obstacles import Circle, Polygon, World

HALL = World(bounds=[[-1, -2], [9, 2]])


def started(goal=(8, 0, 0), solve_time=0.3, **changes):
    jackal = load_scenario("jackal")
    scenario = base_scenario(
        replace(jackal.base, **changes), jackal.robot, (0, 0, 0), goal, world=HALL
    )
    loop = Loop(scenario, MissionSettings(replan=False), 0, solve_time=solve_time)
    loop.mission.set_goal(scenario.goal, loop.now)
    return loop


def fly(loop, steps=200, until=State.ARRIVED):
    states = [loop.plant.state]
    while len(states) <= steps and loop.mission.state is not until:
        if loop.step() is not None:
            states.append(loop.plant.state)
    return np.array(states)


def test_the_promise_holds_through_a_door_and_the_check_can_fail():
    experiment = Experiment(load_scenario("doorway"), solve_time=1.2, keep_states=True)
    runs = simulate(Runner(experiment), 40, workers=1)
    figures, robot = summarise(experiment.scenario, runs), experiment.scenario.robot_model
    assert figures.safe_arrivals.count == 40 and figures.exact_arrivals.count >= 38
    assert figures.risk_bound < 0.011 and figures.accepted > 40 and not figures.inconsistent_runs
    assert figures.state_violations.count == figures.input_violations.count == 0
    changes = np.diff(robot.planned_command(padded_states(runs)), axis=1) / robot.dt
    assert (np.nanmax(np.abs(changes), axis=(0, 1)) <= robot.command_limits[2]).all()
    noisy = replace(experiment, noise_scale=4.0, settings=MissionSettings(replan=False))
    assert summarise(noisy.scenario, simulate(Runner(noisy), 20, workers=1)).excess


@pytest.mark.parametrize(("delay", "lag"), [(0.0, 0.0), (0.25, 0.05), (0.4, 0.5)])
def test_it_keeps_to_its_plan_whatever_the_dead_time(delay, lag):
    loop = started((5, 1, 1.0), delay=delay, lag=lag)
    states = fly(loop)
    assert loop.mission.state is State.ARRIVED and loop.mission.counts.plans == 1
    assert np.hypot(*(states[-1, :2] - (5, 1))) < 0.1 and abs(states[-1, 2] - 1) < 0.2
    assert loop.mission.health(loop.now).innovation_ratio < 1.5
    np.testing.assert_allclose(fly(loop, 30, until=None)[-1, :3], states[-1, :3], atol=0.02)


def test_it_stops_for_a_wall_that_turns_up_and_goes_on_when_that_is_gone():
    loop = started(solve_time=1.0)
    x = fly(loop, 20)[-1, 0]
    wall = replace(HALL, obstacles=(Polygon(np.array([[x + 2, -2], [x + 2, 2]])),))
    loop.mission.set_world(wall, loop.now)
    assert clearance(loop.scenario, fly(loop, 40), wall).min() > 0.05
    assert loop.mission.state is State.BLOCKED and loop.mission.risk_bound < 0.011
    loop.mission.set_world(HALL, loop.now)
    fly(loop)
    assert loop.mission.state is State.ARRIVED


def test_a_goal_behind_it_is_reached_from_full_speed():
    loop = started()
    assert fly(loop, 25)[-1, 3] > 1.5
    loop.mission.set_goal((0, 1, -3.0), loop.now)
    states = fly(loop)
    assert loop.mission.state is State.ARRIVED and clearance(loop.scenario, states).min() > 0.1
    assert abs(loop.scenario.robot_model.difference(states[-1], np.eye(7)[2] * -3)[2]) < 0.2


def test_a_robot_that_is_carried_off_goes_on_from_where_it_is_put():
    loop = started()
    fly(loop, 15)
    loop.plant.teleport((4, -1), 2.0)
    assert np.hypot(*(fly(loop)[-1, :2] - (8, 0))) < 0.1 and loop.mission.counts.relocks == 1


def test_the_bound_counts_what_runs_into_a_base_that_waits():
    loop = started()
    fly(loop, 5)
    wall = Polygon(np.array([[2.0, -2], [2.0, 2]]))
    loop.mission.set_world(replace(HALL, obstacles=(wall,)), loop.now)
    x = fly(loop, 30)[-1, 0]
    assert loop.mission.risk_bound < 0.011
    walker = Circle((x, -1.5), 0.2, velocity=(0, 1))
    loop.mission.set_world(replace(HALL, obstacles=(wall, walker)), loop.now)
    fly(loop, 20)
    assert loop.mission.risk_bound == 1


def test_the_bound_counts_what_turns_up_within_the_dead_time():
    loop = started(delay=0.8)
    x, y = fly(loop, 28)[-1, :2]
    assert loop.mission.estimate.mean[0] > x + 1.2 and loop.mission.risk_bound < 0.011
    loop.mission.set_world(replace(HALL, obstacles=(Circle((x + 0.6, y), 0.05),)), loop.now)
    assert loop.mission.risk_bound == 1


def test_the_bound_holds_where_slip_in_the_dead_time_is_the_risk():
    jackal = load_scenario("jackal")
    base = replace(jackal.base, delay=0.5, slip=0.1, localisation=(0.005, 0.005))
    dock = World(bounds=[[-2, -2], [2.31, 2]])
    scenario = base_scenario(base, jackal.robot, (0, 0, 0), (2, 0, 0), world=dock)
    runner = Runner(Experiment(scenario, MissionSettings(replan=False)))
    runs, plan = simulate(runner, 80, workers=1), runner.first_plan
    figures = summarise(scenario, runs)
    assert figures.collisions.count <= 1 and figures.risk_bound < 0.02
    stated = plan.state_covariance[-1, 0, 0] + scenario.robot_model.pose_error(plan.mean)[-1, 0, 0]
    assert np.var([run.final_state[0] for run in runs]) < 1.3 * stated


def test_a_slow_solve_does_not_carry_it_far_from_a_new_goal():
    loop = started(solve_time=1.2)
    fly(loop, 5)
    loop.mission.set_goal((1, 0.5, 0), loop.now)
    assert fly(loop)[:, 0].max() < 2 and loop.mission.state is State.ARRIVED
