"""Goals, obstacles and timing, with nothing going wrong."""

from dataclasses import replace

import numpy as np
import pytest
from mission_cases import (
    DT,
    cart,
    causes,
    hall,
    place,
    run,
    run_until,
    speed,
    started,
    wall,
)

from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.mission.events import MissionSettings, ResultCode, State
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.sim.loop import Loop
from ofcs_ros.steering.checks import InputError
from ofcs_ros.steering.plan import Policy
from ofcs_ros.steering.problem import Goal, Start
from ofcs_ros.world.obstacles import Circle, World


def test_arrives_holds_and_takes_the_next_goal():
    scenario = hall(Circle((3, 0.1), 0.5))
    loop = started(scenario)
    way = run_until(loop)
    assert clearance(scenario, way).min() > 0
    assert causes(loop) == [ResultCode.NONE]
    assert np.abs(run(loop, 200)[:, :2] - [6, 0]).max() < 0.25
    assert loop.mission.state is State.ARRIVED and not loop.plant.braking

    loop.mission.set_goal((0, 1), loop.now)
    assert np.abs(run_until(loop)[-1, :2] - [0, 1]).max() < 0.25
    assert loop.mission.risk_bound == pytest.approx(0.01)
    assert loop.mission.counts.accepted > loop.mission.counts.resolves / 2


def test_without_a_goal_it_holds_still():
    loop = Loop(hall(), MissionSettings(), 0)
    assert np.abs(run(loop, 100)[:, :2]).max() < 0.15
    assert loop.mission.state is State.IDLE and loop.mission.counts.solves == 0


def test_nothing_is_published_until_the_first_plan_which_starts_at_step_0():
    loop = started(load_scenario("paper"))
    mission, plant = loop.mission, loop.plant
    loop.sense()
    job = mission.next_job(loop.now)
    for waited in np.arange(1.0, 4.0):  # the plant repeats its first reading meanwhile
        mission.measure(plant.measurement(loop.now + waited), loop.now + waited)
        mission.tick(loop.now + waited + 0.9)
    assert mission.schedule is None and mission.state is State.PLANNING
    mission.finish(job, job.run(), loop.now + 4)
    assert mission.state is State.MOVING and mission.counts.rejected == 0
    np.testing.assert_allclose(mission.schedule.mean[0], loop.scenario.start.mean)


def test_the_latest_of_many_goals_wins_and_each_has_one_outcome():
    loop = started(hall())
    run(loop, 10)
    overtaken = loop.mission.set_goal((5, 1), loop.now)
    job = loop.mission.next_job(loop.now)
    for y in np.linspace(1, -1, 100):
        last = loop.mission.set_goal((2, y), loop.now)
    loop.mission.finish(job, job.run(), loop.now)
    assert loop.mission.counts.plans == 1 and last == overtaken + 100

    assert np.abs(run_until(loop)[-1, :2] - [2, -1]).max() < 0.25
    outcomes = loop.mission.take_outcomes()
    assert [outcome.goal_count for outcome in outcomes] == list(range(1, last + 1))
    assert [outcome.cause for outcome in outcomes] == [ResultCode.PREEMPTED] * (last - 1) + [
        ResultCode.NONE
    ]


def test_a_repeated_goal_keeps_its_plan_and_its_budget():
    loop = started(hall())
    for _ in range(20):
        loop.mission.set_goal((6, 0), loop.now)
        loop.step()
    assert loop.mission.counts.plans == 1 and loop.mission.state is State.MOVING


@pytest.mark.parametrize("target", [(np.nan, 0), (1, 2, 3), (1e300, 0), Goal([0.0], [[1.0]])])
def test_a_malformed_goal_leaves_the_mission_alone(target):
    loop = started(hall())
    run(loop, 5)
    with pytest.raises(InputError, match="goal"):
        loop.mission.set_goal(target, loop.now)
    assert loop.mission.state is State.MOVING and causes(loop) == []


def test_cancel_brakes_within_the_limit():
    loop = started(hall())
    run(loop, 25)
    before = speed(loop)
    loop.mission.cancel(loop.now)
    inputs = np.array([loop.step() for _ in range(15)])
    assert before > 1 and speed(loop) < 0.15 and np.abs(inputs).max() < 2.3
    assert loop.mission.state is State.IDLE and causes(loop) == [ResultCode.CANCELED]


@pytest.mark.parametrize(
    ("target", "obstacles", "cause"),
    [
        ((4, 0), [Circle((4, 0), 0.5)], ResultCode.GOAL_OCCUPIED),
        ((20, 0), [], ResultCode.GOAL_OUTSIDE_MAP),
        ((6.7, 0), [wall(6)], ResultCode.NO_ROUTE),
    ],
)
def test_a_goal_that_cannot_be_reached_fails_by_name_and_stops(target, obstacles, cause):
    loop = started(hall(*obstacles, goal=Goal([3, 1, 0, 0], 0.005 * np.eye(4))))
    run(loop, 12)
    loop.mission.set_goal(target, loop.now)
    way = np.vstack((run_until(loop, State.FAILED), run(loop, 15)))
    assert causes(loop) == [ResultCode.PREEMPTED, cause]
    assert loop.mission.status().message and speed(loop) < 0.15
    assert clearance(loop.scenario, way).min() > 0


def test_an_infeasible_scenario_fails_with_the_solvers_words():
    loop = started(load_scenario("paper_as_printed"))
    loop.step()
    status = loop.mission.status()
    assert (status.state, status.cause) == (State.FAILED, ResultCode.INFEASIBLE)
    assert "state_constraints[0]" in status.message


def test_a_new_obstacle_forces_a_detour():
    loop, obstacle = started(hall()), Circle((4, 0), 0.5)
    run(loop, 10)
    place(loop, obstacle)
    assert loop.mission.state is State.PLANNING  # at once, before any solve
    assert clearance(hall(obstacle), run_until(loop)).min() > 0
    assert loop.mission.counts.plans == 2
    assert loop.mission.risk_bound <= 0.0105  # what was left, or the least share of the budget


def test_a_blocked_hall_gives_a_controlled_stop_and_goes_on_when_it_clears():
    loop = started(hall())
    run(loop, 20)
    blocked = hall(wall(loop.plant.state[0] + 1.6))
    loop.mission.set_world(blocked.world, loop.now)
    way = run(loop, 60)
    status = loop.mission.status()
    assert (status.state, status.cause) == (State.BLOCKED, ResultCode.NO_ROUTE)
    assert speed(loop) < 0.15 and clearance(blocked, way).min() > 0
    assert np.abs(np.diff(way[:, 2:], axis=0)).max() < 2.5 * DT and causes(loop) == []
    place(loop)
    assert np.abs(run_until(loop)[-1, :2] - [6, 0]).max() < 0.25


def test_a_stop_that_cannot_avoid_a_collision_says_so():
    loop = started(hall())
    run(loop, 25)
    place(loop, wall(loop.plant.state[0] + 0.5))
    loop.step()
    assert loop.mission.status().remaining_risk > 0.5


def test_a_goal_that_stays_blocked_is_given_up_after_the_timeout():
    loop = started(hall(), blocked_timeout=2.0)
    run(loop, 5)
    place(loop, wall(4))
    assert 20 <= len(run_until(loop, State.FAILED)) <= 25
    assert causes(loop) == [ResultCode.NO_ROUTE]


def test_a_stop_follows_a_bend_where_a_straight_one_would_collide():
    angles = np.arange(40) * 1.4 * DT / 2
    heading = np.column_stack((np.cos(angles), np.sin(angles)))
    means = np.hstack((2 * np.column_stack((heading[:, 1], 1 - heading[:, 0])), 1.4 * heading))
    path = Policy(means, np.zeros((39, 2)), np.zeros((39, 2, 4)))
    scenario = hall(world=World((Circle((0.65, -0.27), 0.1),)))
    straight, along, *_ = scenario.robot_model.stops(scenario.system, means[0], path)
    gaps = [clearance(scenario, stop.law.mean).min() for stop in (straight, along)]
    assert gaps[0] < 0 < gaps[1]
    assert np.abs(along.law.feedforward).max() <= 2 and not along.law.mean[along.steps :, 2:].any()


def test_repeated_or_irrelevant_obstacles_hand_out_no_new_budget():
    near, walker = Circle((3, 0.3), 0.5), Circle((0, -1.2), 0.1, velocity=(-0.1, 0))
    loop = started(hall(near, walker))

    def step(loop):
        loop.sense()
        moved = walker.moved(walker.velocity * loop.plant.step * DT)
        far = [Circle((-0.7, 1.2), 0.01 * (1 + loop.plant.step % 5))] * (loop.plant.step > 20)
        place(loop, replace(near), moved, *far)
        loop.think()
        loop.act()

    run_until(loop, step=step)
    assert loop.mission.counts.plans == 1 and loop.mission.counts.stops == 0
    assert loop.mission.risk_bound == pytest.approx(0.01, rel=1e-6)


def test_a_jittering_obstacle_is_absorbed_without_stopping():
    loop, random = started(hall(Circle((3, 0.3), 0.5))), np.random.default_rng(0)

    def step(loop):
        loop.sense()
        place(loop, Circle(random.normal((3, 0.3), 0.002), 0.5))
        loop.think()
        loop.act()

    way = run_until(loop, step=step)
    assert clearance(loop.scenario, way).min() > 0 and np.diff(way[:-8, 0]).min() > -0.01
    assert loop.mission.risk_bound < 0.012


def test_a_start_inside_the_risk_margin_gets_out_and_shows_its_risk():
    start = Start([0, 1.27, 0, 0], np.zeros((4, 4)), 0.0004 * np.eye(4))
    loop = started(hall(start=start), noise_scale=0.0)
    loop.sense()
    loop.think()
    status = loop.mission.status()
    assert status.state is State.MOVING and status.message
    assert status.risk_bound > 0.05  # 1.5 sigma from the wall
    run_until(loop)


@pytest.mark.parametrize("delay", [1, 4])
def test_slow_solves_never_delay_a_control_and_are_still_used(delay):
    scenario = hall(Circle((3, 0.1), 0.5))
    loop, inputs = started(scenario, solve_time=5 * delay * DT), []

    def step(loop):
        loop.step()
        inputs.append(loop.plant.braking)

    assert clearance(scenario, run_until(loop, step=step)).min() > 0
    loop.mission.set_goal((0, 0), loop.now)
    assert np.abs(run_until(loop, step=step)[-1, :2]).max() < 0.25
    assert not any(inputs)
    assert loop.mission.counts.accepted >= 5 and loop.mission.counts.late <= 3


@pytest.mark.parametrize("target", [(20, 0), (5, 1)], ids=["failed", "solved"])
def test_one_very_slow_solve_does_not_hold_up_the_next_goal(target):
    loop = Loop(hall(), MissionSettings(), 0)
    run(loop, 3)
    loop.mission.set_goal(target, loop.now)
    job = loop.mission.next_job(loop.now)
    run(loop, 100)
    loop.mission.finish(job, job.run(), loop.now)
    loop.mission.cancel(loop.now)
    loop.mission.set_goal((1, 0), loop.now)
    assert len(run_until(loop)) < 60


def test_a_re_solve_never_changes_the_input_of_the_current_step():
    loop = started(hall(Circle((3, 0.1), 0.5)))
    run(loop, 10)
    loop.sense()
    before, estimate = loop.mission.schedule, loop.mission.estimate
    loop.think()
    after = loop.mission.schedule
    assert after is not before
    assert (after.control(10, estimate.mean) == before.control(10, estimate.mean)).all()
    assert (after.control(11, estimate.mean) != before.control(11, estimate.mean)).any()


def test_time_varying_stacks_and_constraints_count_from_the_start_of_each_mission():
    scenario = cart()
    loop = started(scenario, noise_scale=0.0)
    first = run_until(loop)
    run(loop, 30)
    origin = loop.plant.step + 1
    loop.mission.set_goal(
        Goal(loop.plant.state * [1, 0, 0] + [2, 0, 0], 0.01 * np.eye(3)), loop.now
    )
    second = run_until(loop)[1:]
    assert loop.mission.schedule.origin == origin and loop.mission.counts.rejected == 0
    for way, goal in ((first, 2), (second, 4)):
        assert abs(way[12, 0] - goal) < 0.2 and 1.2 < way[4:9, 1].max() < 1.45
    assert np.abs(run(loop, 50)[-1] - [4, 0, 0]).max() < 0.2  # and it holds there
