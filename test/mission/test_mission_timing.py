"""The committed motion while solves take time and the world changes."""

from dataclasses import replace

import numpy as np
import pytest
from mission_cases import DT, box, cart, causes, hall, run, run_until, speed, started

from ofcs_ros.mission.commitment import Commitment
from ofcs_ros.mission.events import ResultCode, State
from ofcs_ros.mission.executive import Executive
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.scenario import Constraint
from ofcs_ros.steering.problem import Goal, Start
from ofcs_ros.world.obstacles import Circle, World

BUDGET = 0.01


def long_hall(half_width):
    goal = Goal(np.array([20.0, 0, 0, 0]), 0.005 * np.eye(4))
    return hall(goal=goal, world=World(bounds=[[-1, -half_width], [21, half_width]]))


def cruising(scenario, periods, seed=0):
    loop = started(scenario, seed, solve_time=periods * DT, replan=False)
    while loop.plant.step < 40:
        loop.step()
    assert speed(loop) > 1.5
    return loop


def report(loop, *obstacles):
    """Report these obstacles during this step, finish it, and return their world and the path."""
    world, before = replace(loop.scenario.world, obstacles=obstacles), loop.plant.state
    loop.sense()
    loop.mission.set_world(world, loop.now)
    loop.think()
    loop.act()
    return world, before[None]


@pytest.mark.parametrize("periods", [0, 1, 2, 12])
def test_a_stop_does_not_wait_for_a_plan_unless_there_is_room(periods):
    for seed in range(3):
        loop = cruising(long_hall(1.5), periods, seed)
        x = loop.plant.state[0]
        world, first = report(loop, box(x + 1.45, -2, x + 2.45, 2))
        way = np.vstack((first, run(loop, 30)))
        assert clearance(loop.scenario, way, world).min() > 0
        assert loop.mission.state is State.BLOCKED and loop.mission.risk_bound < 1.5 * BUDGET


def test_with_room_to_spare_a_slow_detour_costs_no_stop():
    loop = cruising(long_hall(3), 5)
    world, _ = report(loop, Circle((loop.plant.state[0] + 8, 0), 0.4))
    way = run_until(loop)
    assert way[:50, 2].min() > 1 and clearance(loop.scenario, way, world).min() > 0
    assert loop.mission.risk_bound < 1.1 * BUDGET


def test_the_steps_before_a_plan_takes_over_are_certified_too():
    loop = cruising(long_hall(3), 12)
    loop.mission.set_goal((19, 1), loop.now)
    run_until(loop, State.MOVING)
    x, y = loop.plant.state[:2]
    world, first = report(loop, box(x + 1.8, y - 0.4, x + 1.9, y + 0.4))
    assert clearance(loop.scenario, np.vstack((first, run_until(loop))), world).min() > 0


@pytest.mark.parametrize("periods", [3, 5])
@pytest.mark.parametrize("repeated", [True, False])
def test_an_obstacle_that_moves_during_the_first_solve_is_met_where_it_is(periods, repeated):
    scenario = hall(world=World(bounds=[[-1, -4], [7, 4]]))
    world = replace(scenario.world, obstacles=(Circle((3, -3), 0.3, velocity=(0, 1)),))
    loop = started(scenario, solve_time=periods * DT)
    began, least = loop.now, np.inf
    loop.mission.set_world(world, began)
    for _ in range(200):
        time, before = loop.now - began, loop.plant.state
        if repeated:
            loop.mission.set_world(world.advanced(time), loop.now)
        loop.step()
        least = min(least, clearance(scenario, [before, loop.plant.state], world, time).min())
    assert least > 0 and causes(loop) == [ResultCode.NONE]
    assert loop.mission.risk_bound < 1.1 * BUDGET


@pytest.mark.parametrize(("periods", "jitter"), [(0, 0.001), (5, 0.001), (1, 0.02), (5, 0.02)])
def test_reports_at_every_step_starve_no_solve_and_leave_the_bound_alone(periods, jitter):
    true, bounds = Circle((3, 0.1), 0.5), []

    def step(loop):
        center = random.normal(true.center, jitter)
        report(loop, Circle(center, 0.5, covariance=jitter**2 * np.eye(2)))

    for seed in range(7):
        random = np.random.default_rng(seed)
        loop = started(hall(), seed, solve_time=periods * DT)
        assert clearance(hall(true), run_until(loop, step=step, limit=120)).min() > 0
        assert loop.mission.counts.accepted > loop.mission.counts.resolves / 3
        bounds.append(loop.mission.risk_bound)
    assert np.median(bounds) < 1.2 * BUDGET


def test_a_conflict_far_ahead_is_not_charged_and_one_that_passes_leaves_no_trace():
    loop = cruising(long_hall(3), 12)
    for _ in range(5):
        report(loop, Circle((18, 0), 0.5))
        assert loop.mission.status().remaining_risk < BUDGET
        report(loop)
    assert speed(loop) > 1.5 and loop.mission.risk_bound < 1.1 * BUDGET


def test_a_stop_is_not_put_off_into_the_way_of_a_moving_obstacle():
    loop = cruising(long_hall(3), 3)
    x = loop.plant.state[0]
    trolley = box(x + 2.1, -14, x + 3.6, -4, velocity=(0, 0.9))
    world, first = report(loop, trolley, box(x + 4, -4, x + 4.1, 4))
    assert clearance(loop.scenario, np.vstack((first, run(loop, 90))), world).min() > 0


@pytest.mark.parametrize("canceled", [False, True])
def test_a_hard_stop_is_taken_where_a_gentle_one_would_end_in_a_walkers_way(canceled):
    loop = cruising(long_hall(3), 3)
    x, _, v, _ = loop.plant.state
    walker = Circle((x + v * DT + v**2 / 4 + 0.7, -2.5), 0.3, velocity=(0, 0.7))
    world, first = report(loop, walker, box(x + 3, -4, x + 3.1, 4))
    if canceled:
        loop.mission.cancel(loop.now)
    assert clearance(loop.scenario, np.vstack((first, run(loop, 60))), world).min() > 0


def test_the_wait_for_a_slow_plan_is_certified_and_a_hit_during_it_stays_in_the_bound():
    loop = cruising(long_hall(3), 15)
    x, y = loop.plant.state[:2]
    report(loop, box(x + 2.3, y - 0.4, x + 2.4, y + 0.4))
    job = loop.mission.job
    run(loop, 8)
    sweeper = box(x, -9, x + 2.2, y - 1.5, velocity=(0, 1.5))
    report(loop, box(x + 2.3, y - 0.4, x + 2.4, y + 0.4), sweeper)
    assert "no motion is certified" in loop.mission.status().message
    for _ in range(40):
        loop.step()
        motion, step = loop.mission._commitment.motion, loop.mission.estimate.step
        assert set(range(step, motion.end_step)) <= set(motion.rows.corridor.step)
    assert loop.mission.risk_bound == 1 and job.first_step > job.situation.step + 20


def test_the_inputs_of_a_hold_are_charged():
    limits = tuple(Constraint(sign * np.eye(2)[1], 0.15) for sign in (1, -1))
    loop = started(hall(input_constraints=limits))
    run(loop, 3)
    report(loop, box(3, -2, 3.1, 2))
    inputs = np.array([loop.step() for _ in range(150)])
    assert np.abs(inputs[:, 1]).max() > 0.15 and loop.mission.bounds[1] == 1


def test_a_clock_that_jumps_back_keeps_a_blocked_goal_and_its_bound():
    loop = started(hall())
    run(loop, 10)
    report(loop, box(3, -2, 3.1, 2))
    run(loop, 20)
    loop.idle(-5)
    run(loop, 20)
    assert loop.mission.state is State.BLOCKED and loop.mission.risk_bound >= 2 * BUDGET


def test_any_system_can_pass_a_goal_that_is_no_equilibrium():
    loop = started(cart(goal=Goal(np.array([2, 0.5, 0]), 0.01 * np.eye(3))))
    assert len(run_until(loop)) == 14


def test_a_tolerance_that_is_out_of_reach_ends_the_goal_by_name():
    loop = started(hall(goal_tolerance=1e-6), goal=(0.5, 0), replan=False)
    run_until(loop, State.FAILED, limit=600)
    assert "goal.tolerance" in loop.mission.status().message


def test_when_nothing_is_certified_it_brakes_at_its_limit_and_says_so():
    loop = cruising(long_hall(1.5), 1)
    x = loop.plant.state[0]
    report(loop, box(x + 0.6, -2, x + 0.61, 2))
    status = loop.mission.status()
    assert "no motion is certified" in status.message
    assert status.risk_bound == status.remaining_risk == 1
    assert loop.step()[0] == pytest.approx(-2)


def test_waiting_close_to_a_wall_is_charged():
    loop = started(hall())
    run(loop, 3)
    x, y = loop.plant.state[:2]
    report(loop, box(x + 1, -2, x + 1.1, 2), box(x - 1, y + 0.27, x + 1, y + 0.4))
    run(loop, 20)
    before = loop.mission.risk_bound
    run(loop, 100)
    assert loop.mission.state is State.BLOCKED and before < loop.mission.risk_bound


def test_a_new_goal_cancels_the_solve_for_the_old_one_and_does_not_wait():
    loop = started(hall())
    run(loop, 3)
    loop.mission.set_goal((5, 1), loop.now)
    old = loop.mission.next_job(loop.now)
    loop.mission.set_goal((1, 1), loop.now)
    assert old.deadline.passed and old.run().result.status == "failed"
    loop.step()
    assert loop.mission.state is State.MOVING and loop.mission.counts.failures == 0


def test_a_goal_above_the_speed_limit_brakes_first():
    start = Start([0, 0, 2.6, 0], np.zeros((4, 4)), 0.0004 * np.eye(4))
    loop = started(hall(start=start))
    loop.step()
    status = loop.mission.status()
    assert status.state is State.PLANNING and "brakes first" in status.message
    assert clearance(loop.scenario, run_until(loop)).min() > 0
    assert causes(loop) == [ResultCode.NONE]


@pytest.mark.parametrize(("x", "outcome"), [(4.0, ResultCode.NONE), (6.5, ResultCode.INFEASIBLE)])
def test_the_stop_after_a_goal_with_a_velocity_is_part_of_the_motion(x, outcome):
    loop = started(hall(goal=Goal(np.array([x, 0, 1.4, 0]), 0.005 * np.eye(4))))
    way = run(loop, 100)
    assert causes(loop) == [outcome] and clearance(loop.scenario, way).min() > 0
    assert outcome is ResultCode.NONE or "cannot stop" in loop.mission.status().message


@pytest.mark.parametrize("tolerance", [None, 0.03])
def test_arrival_means_within_the_tolerance_and_at_rest(tolerance):
    for seed in range(5):
        loop = started(hall(goal_tolerance=tolerance), seed)
        run_until(loop)
        miss = loop.mission.estimate.mean - loop.scenario.goal.mean
        assert np.linalg.norm(miss[:2]) <= (tolerance or 3 * 0.005**0.5)
        assert np.abs(miss[2:]).max() <= 3 * 0.005**0.5


def test_a_plan_that_is_lost_as_it_comes_is_not_solved_for_again_at_once():
    loop = cruising(long_hall(3), 0)
    mission, solves = loop.mission, 0
    mission._executive.lost_plan = lambda now: True
    loop.sense()
    while solves < 5 and (job := mission.next_job(loop.now)):
        mission.finish(job, job.run(), loop.now)
        solves += 1
    assert solves == 1
    loop.act()
    loop.sense()
    assert mission.next_job(loop.now) is not None


def test_a_repair_that_is_turned_down_is_not_asked_for_without_end(monkeypatch):
    loop = cruising(long_hall(1.0), 0)
    monkeypatch.setattr(Commitment, "complete", False)
    monkeypatch.setattr(Executive, "offer", lambda *_: False)
    loop.sense()
    repairs = 0
    while repairs < 20 and (job := loop.mission.next_job(loop.now)):
        answer = job.run()
        assert job.repair and answer.result.plan
        loop.mission.finish(job, answer, loop.now)
        repairs += 1
    assert 1 <= repairs < 20
