"""Bad measurements, lost ones, restarts, failing solvers and clocks."""

from dataclasses import replace

import numpy as np
import pytest
from mission_cases import DT, causes, hall, place, run, run_until, speed, started

from ofcs_ros.mission import jobs
from ofcs_ros.mission.events import MissionSettings, ResultCode, State
from ofcs_ros.mission.mission import Mission
from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.sim.plant import Plant
from ofcs_ros.steering.checks import InputError
from ofcs_ros.steering.plan import Options, Result
from ofcs_ros.world.obstacles import Circle

PILLAR = Circle((3, 0.1), 0.5)


class Panic(BaseException):
    """Like a Rust panic, which is not an `Exception`."""


def panic(*_, **__):
    raise Panic("eigendecomposition")


def at_goal(way):
    return np.abs(way[-1, :2] - [6, 0]).max() < 0.25


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"value": [np.nan, 0]}, "measurement.y: contains NaN"),
        ({"value": [0, 0, 0]}, r"measurement.y: expected shape \(2,\), got \(3,\)"),
        ({"value": []}, "measurement.y: expected shape"),
        ({"value": [1.5, 1.5]}, "measurement.y: is an outlier"),
        ({"value": [1e30, -1e30]}, "measurement.y: is an outlier"),
        ({"applied": [np.inf, 0]}, "measurement.applied_input: contains NaN"),
        ({"applied": [1e6, 0]}, "measurement.y: is an outlier"),
        ({"stamp": 0.0}, "measurement.stamp: is zero"),
        ({"stamp": np.nan}, "measurement.stamp: is nan"),
        ({"stamp": 1 + 9 * DT}, "measurement.stamp: is the same"),
        ({"stamp": 0.5}, "measurement.stamp: is 1.4 s older"),
        ({"step": 0}, "measurement.step: is 0, which cannot follow 9"),
        ({"step": 10**9}, "measurement.step: .* cannot follow"),
        ({"step": 2**64 - 1}, "measurement.step: must lie in"),
    ],
)
def test_a_burst_of_bad_measurements_is_refused_by_name_and_leaves_no_trace(change, words):
    clean, loop = started(hall(), replan=False), started(hall(), replan=False)
    run(clean, 15)
    run(loop, 10)
    for repeat in range(20):
        bad = replace(loop.plant.measurement(loop.now + 1e-3 * repeat), **change)
        with pytest.raises(InputError, match=words):
            loop.mission.measure(bad, loop.now)
    run(loop, 5)
    assert loop.mission.counts.rejected == 20
    np.testing.assert_array_equal(loop.plant.state, clean.plant.state)


def test_one_outlier_costs_one_prediction_and_no_warning():
    loop = started(hall())
    run(loop, 30)
    reading = loop.plant.measurement(loop.now)
    with pytest.raises(InputError, match="outlier"):
        loop.mission.measure(replace(reading, value=reading.value + 1.2), loop.now)
    assert loop.mission.estimate.step == 30 and loop.mission.estimate.predicted
    loop.act()
    assert loop.mission.health(loop.now).consistent
    assert at_goal(run_until(loop)) and loop.mission.counts.plans == 1


def test_the_gate_does_not_lock_the_filter_out_after_a_real_jump():
    loop = started(hall())
    run(loop, 20)
    loop.plant.teleport((0, -1))
    run(loop, 12)
    assert np.abs(loop.mission.estimate.mean - loop.plant.state)[:2].max() < 0.2
    assert at_goal(run_until(loop)) and loop.mission.counts.relocks == 1


def test_a_stamp_from_the_future_does_not_lock_it_out_either():
    loop = started(hall())
    run(loop, 10)
    loop.mission.measure(loop.plant.measurement(loop.now + 3600), loop.now)
    loop.act()
    assert at_goal(run_until(loop))


def test_a_robot_moved_after_arrival_stays_where_it_was_put():
    loop = started(hall())
    run_until(loop)
    loop.plant.teleport((1, 1))
    assert np.abs(run(loop, 60)[-1, :2] - [1, 1]).max() < 0.3
    assert loop.mission.state is State.IDLE


def test_it_arrives_with_a_fifth_of_the_measurements_lost():
    scenario, random = hall(PILLAR), np.random.default_rng(1)
    loop = started(scenario)
    loop.step()
    way = run_until(loop, step=lambda loop: loop.step(lost=random.random() < 0.2))
    assert at_goal(way) and clearance(scenario, way).min() > 0
    assert loop.mission.counts.lost >= 5 and loop.mission.counts.rejected == 0


def test_in_a_gap_the_filter_predicts_and_the_risk_follows_its_uncertainty():
    loop = started(hall(PILLAR), measurement_timeout=5.0)
    run(loop, 12)
    risks, variances = [], []
    for _ in range(12):
        loop.sense(lost=True)
        assert loop.mission.estimate.step == loop.plant.step and loop.mission.estimate.predicted
        risks.append(loop.mission.status().remaining_risk)
        variances.append(loop.mission.estimate.covariance[0, 0])
        loop.act()
    assert (np.diff(variances) > 0).all() and risks[-1] > 3 * risks[0]
    assert at_goal(run_until(loop))


def test_past_the_timeout_it_stops_and_then_resumes():
    loop = started(hall())
    run(loop, 15)
    run(loop, 8, lost=True)
    assert loop.mission.state is State.MOVING
    run(loop, 15, lost=True)
    status = loop.mission.status()
    assert (status.state, status.cause) == (State.NO_DATA, ResultCode.SENSOR_TIMEOUT)
    assert np.ptp(run(loop, 300, lost=True)[:, :2], axis=0).max() < 0.1
    assert loop.mission.health(loop.now).measurement_age > 30
    assert at_goal(run_until(loop)) and causes(loop) == [ResultCode.NONE]


def test_measurements_that_are_only_late_are_all_used():
    prompt, late = started(hall(), replan=False), started(hall(), replan=False)
    run(prompt, 11)
    run(late, 10)
    late.mission.tick(late.now + 5 * DT)
    assert late.mission.estimate.step > 10
    late.mission.measure(late.plant.measurement(late.now), late.now + 5 * DT)
    np.testing.assert_array_equal(late.mission.estimate.mean, prompt.mission.estimate.mean)


def test_a_restarted_planner_joins_a_moving_plant():
    loop = started(hall())
    run(loop, 22)
    loop.mission = Mission(loop.scenario, MissionSettings(planning_time=0))
    loop.mission.set_goal((6, 0), loop.now)
    way = run_until(loop)
    assert at_goal(way) and clearance(loop.scenario, way).min() > 0
    assert loop.mission.counts.rejected == 0


def test_a_restarted_plant_joins_and_the_goal_is_kept():
    loop = started(hall())
    run(loop, 22)
    loop.plant = plant = Plant(loop.scenario, seed=5)
    for _ in range(10):  # it waits at step 0 until it has a law
        loop.sense()
        loop.think()
        plant.receive_schedule(loop.mission.schedule)
        plant.receive_estimate(loop.mission.estimate)
        if plant.ready:
            break
        loop.idle()
    assert plant.ready
    loop.act()
    assert at_goal(run_until(loop)) and causes(loop) == [ResultCode.NONE]


def test_the_scenarios_moving_obstacles_follow_the_plants_count_of_steps():
    loop = started(hall(Circle((5, 1.2), 0.1, velocity=(-0.1, 0))), replan=False)
    run(loop, 20)
    loop.mission = Mission(loop.scenario)
    loop.sense()
    assert loop.mission.world_at(loop.now).obstacles[0].center[0] == pytest.approx(4.8)
    loop.plant = Plant(loop.scenario, seed=5)
    for _ in range(5):
        loop.idle()
        loop.sense()
    assert loop.mission.world_at(loop.now).obstacles[0].center[0] == pytest.approx(5)


def test_a_clock_that_jumps_back_keeps_goal_and_world():
    walker = Circle((5, 1.2), 0.1, velocity=(-0.1, 0))
    loop = started(hall(walker))
    loop.idle(1000)
    run(loop, 20)
    where = loop.mission.world_at(loop.now - DT).obstacles[0].center
    loop.idle(-1000)
    loop.mission.tick(loop.now)
    assert loop.mission.schedule is None and loop.mission.state is State.PLANNING
    np.testing.assert_allclose(loop.mission.world_at(loop.now).obstacles[0].center, where)
    assert at_goal(run_until(loop)) and loop.mission.counts.rejected == 0


@pytest.mark.parametrize("broken", [panic, lambda *_, **__: Result("failed", "numerical error")])
def test_failing_re_solves_leave_the_running_policy(monkeypatch, broken):
    loop = started(hall(PILLAR))
    run(loop, 5)
    accepted = loop.mission.counts.accepted
    monkeypatch.setattr(jobs, "solve", broken)
    assert at_goal(run_until(loop))
    counts = loop.mission.counts
    assert counts.failures > 10 and counts.accepted == accepted and counts.stops == 0


def test_with_no_certified_policy_a_failing_solver_stops_the_robot(monkeypatch):
    loop, obstacle = started(hall()), Circle((4.5, 0), 0.5)
    run(loop, 15)
    monkeypatch.setattr(jobs, "plan_known_part", panic)
    place(loop, obstacle)
    way = run_until(loop, State.FAILED)
    assert speed(loop) < 0.15 and clearance(hall(obstacle), way).min() > 0
    assert causes(loop) == [ResultCode.SOLVER_FAILED] and "Panic" in loop.mission.status().message


def test_a_solve_that_never_returns_is_dropped_and_the_robot_stops():
    loop, obstacle = started(hall(), solve_timeout=2.0), Circle((4.5, 0), 0.5)
    run(loop, 15)
    place(loop, obstacle)
    hung = loop.mission.next_job(loop.now)
    way = run(loop, 19)
    assert speed(loop) < 0.15 and clearance(hall(obstacle), way).min() > 0
    assert at_goal(run_until(loop)) and loop.mission.counts.failures == 1
    schedule = loop.mission.schedule
    loop.mission.finish(hung, hung.run(), loop.now)
    assert loop.mission.schedule is schedule


@pytest.mark.parametrize(("scale", "consistent"), [(1.0, True), (2.0, False), (30.0, False)])
def test_more_noise_than_modelled_is_noticed(scale, consistent):
    loop = started(hall(), noise_scale=scale, replan=False)
    run(loop, 80)
    health = loop.mission.health(loop.now)
    assert health.consistent is consistent
    assert health.innovation_ratio == pytest.approx(1, abs=0.3) or not consistent


def test_settings_are_checked():
    with pytest.raises(InputError, match="measurement_timeout"):
        MissionSettings(measurement_timeout=float("nan"))
    with pytest.raises(InputError, match="solver"):
        Mission(hall(), MissionSettings(Options("block")))
