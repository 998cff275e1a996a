"""The simulated plant, and the law that it follows."""

from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from mission_cases import cart, hall, run, speed, started

from ofcs_ros.io.scenario import load_scenario
from ofcs_ros.sim.plant import Plant
from ofcs_ros.steering.checks import InputError
from ofcs_ros.steering.problem import Start, at


def test_the_same_seed_gives_the_same_run():
    first, again, other = (run(started(cart(), seed), 15) for seed in (3, 3, 4))
    assert (first == again).all() and (first != other).all()


def test_the_input_comes_from_the_estimate_and_never_from_the_true_state():
    loop = started(hall())
    run(loop, 10)
    loop.sense()
    schedule, estimate = loop.mission.schedule, loop.mission.estimate
    loop.plant.state = loop.plant.state + 5
    i = 10 - schedule.first_step
    law = schedule.gain[i] @ (estimate.mean - schedule.mean[i]) + schedule.feedforward[i]
    np.testing.assert_array_equal(loop.act(), law)


def test_the_online_filter_matches_filterpy_through_lost_measurements():
    scenario = cart(start=Start(np.zeros(3), np.zeros((3, 3)), 0.0004 * np.eye(3)))
    loop, system = started(scenario), scenario.system
    reference = KalmanFilter(3, 1, 1)
    reference.x, reference.P = np.zeros(3), scenario.start.error_covariance.copy()
    for k in range(20):
        lost = k in (4, 9, 10)
        loop.sense(lost)
        if not lost:
            D = at(system.D, k)
            reference.update(loop.plant.measurement(1).value, R=D @ D.T, H=at(system.C, k))
        np.testing.assert_allclose(loop.mission.estimate.mean, reference.x, atol=1e-10)
        np.testing.assert_allclose(loop.mission.estimate.covariance, reference.P, atol=1e-12)
        loop.think()
        G = at(system.G, k)
        reference.predict(loop.act(), at(system.B, k), at(system.A, k), G @ G.T)


def test_with_no_policy_it_brakes_within_its_limit():
    plant = Plant(hall(start=Start([0, 0, 2, -1], np.zeros((4, 4)), np.zeros((4, 4)))))
    inputs = np.array([plant.advance() for _ in range(12)])
    assert plant.braking and np.abs(inputs).max() <= 2 + 1e-12
    assert np.abs(plant.state[2:]).max() < 0.05


def test_any_other_system_is_braked_to_an_equilibrium():
    plant = Plant(cart(start=Start([0, 2, 1], np.zeros((3, 3)), np.zeros((3, 3)))), noise_scale=0)
    for _ in range(60):
        plant.advance()
    assert np.abs(plant.state[1:]).max() < 1e-3


def test_when_the_planner_dies_the_watchdog_ends_its_plan():
    loop = started(hall())
    run(loop, 20)
    braking = [(loop.plant.advance(), loop.plant.braking)[1] for _ in range(20)]
    assert braking == [False] * 5 + [True] * 15 and speed(loop) < 0.05


def test_a_late_estimate_is_brought_up_to_date():
    prompt, late = started(hall(), replan=False), started(hall(), replan=False)
    for loop in (prompt, late):
        run(loop, 10)
        loop.sense()
    prompt.act()
    late.plant.advance()
    late.plant.receive_estimate(late.mission.estimate)
    # The two differ by the correction that one missed, and the other's model knows that.
    inputs = [loop.plant.measurement(1).applied for loop in (prompt, late)]
    system, schedule = late.scenario.system, late.mission.schedule
    expected = system.A[0] @ late.mission.estimate.mean + system.B[0] @ inputs[1]
    assert (inputs[0] != inputs[1]).any()
    np.testing.assert_allclose(late.plant.advance(), schedule.control(11, expected))


def test_a_malformed_schedule_or_estimate_does_not_replace_a_good_one():
    loop = started(hall())
    run(loop, 5)
    good, estimate = loop.mission.schedule, loop.mission.estimate
    for change, field in (
        ({"gain": good.gain[1:]}, "policy.feedforward"),
        ({"gain": good.gain[:, :1]}, "policy.gain"),
        ({"mean": good.mean * np.nan}, "policy.mean"),
        ({"first_step": 2**63}, "policy.first_step"),
    ):
        with pytest.raises(InputError, match=field):
            loop.plant.receive_schedule(replace(good, **change))
    with pytest.raises(InputError, match=r"estimate\.state"):
        loop.plant.receive_estimate(replace(estimate, mean=np.zeros(3)))
    assert np.isfinite(loop.plant.advance()).all() and not loop.plant.braking

    loop.plant.receive_schedule(good.window(6, 6))  # no steps: the policy is withdrawn
    loop.plant.advance()
    assert loop.plant.braking


def test_a_robot_that_is_carried_off_reads_its_new_place_at_once():
    plant = Plant(load_scenario("default"))
    plant.teleport((7.0, 2.0))
    assert np.abs(plant.measurement(1.0).value - (7, 2)).max() < 0.25
