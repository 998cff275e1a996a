"""The fit recovers a simulated base, and says when a recording cannot tell."""

import numpy as np
import pytest
from recorded_base import drive, ramps
from scipy.signal import lfilter

from ofcs_ros.estimation.identification import identify
from ofcs_ros.steering.checks import InputError


def assert_timing(result, delay=0.1, lag=0.15):
    for figure, true in ((result.delay, delay), (result.lag, lag)):
        assert abs(figure.value - true) <= min(0.03, 4 * figure.sigma)


def said(result, words):
    return any(words in remark for remark in result.remarks)


def steps(seconds=20):
    times = np.arange(0, seconds, 0.02)
    levels = np.array([[0, 0, 0], [1.5, 0, 0], [0.4, 0, 1], [1.2, 0, -1], [0, 0, 0], [0.6, 0, 0.5]])
    return times, levels[(times // 2.5).astype(int) % len(levels)]


@pytest.mark.parametrize(
    ("delay", "lag", "rate"), [(0.1, 0.15, 10), (0.1, 0.15, 50), (0, 0.3, 20), (0.33, 0, 50)]
)
def test_smooth_ramps_give_delay_lag_and_slip(delay, lag, rate):
    result = identify(*drive(*ramps(), delay=delay, lag=lag, rate=rate).arrays())
    assert_timing(result, delay, lag)
    assert result.slip.value == pytest.approx(0.03, abs=0.006)
    assert result.response.limits == {}
    assert not result.drive_known and said(result, "drive is a guess")


@pytest.mark.parametrize("slip", [0, 0.08])
def test_slip_leaves_out_the_noise_at_rest(slip):
    run = drive(*ramps(), scale=1, slip=slip, noise=0.03)
    assert identify(*run.arrays()[:4]).slip.value == pytest.approx(slip, abs=0.02)


@pytest.mark.parametrize("kind", ["holonomic", "differential"])
def test_sideways_commands_tell_the_drive(kind):
    result = identify(*drive(*ramps(sideways=True), holonomic=kind == "holonomic").arrays())
    assert (result.drive, result.drive_known) == (kind, True)
    assert_timing(result)


@pytest.mark.parametrize("fault", ["not filled in", "noisy", "trails"])
def test_a_poor_twist_gives_way_to_the_pose(fault):
    run = drive(*ramps(), noise=0.003)
    run.twist = {
        "not filled in": 0 * run.twist,
        "noisy": run.twist + np.random.default_rng(0).normal(0, 0.2, run.twist.shape),
        "trails": lfilter(np.full(10, 0.1), 1, run.twist, axis=0),
    }[fault]
    result = identify(*run.arrays())
    assert result.source == "pose" and said(result, fault)
    assert_timing(result)


def test_limits_in_the_base_are_found_and_bias_nothing():
    result = identify(*drive(*steps(), max_speed=1, max_acceleration=1.2).arrays())
    found = {(0, "upper"): 1, (0, "acceleration"): 1.2}
    assert result.response.limits == pytest.approx(found, rel=0.05)
    assert_timing(result)
    assert result.slip.value == pytest.approx(0.03, abs=0.01)


@pytest.mark.parametrize("timeout", [0.5, np.inf])
def test_a_base_may_stop_or_go_on_in_a_silence(timeout):
    times, commands = ramps()
    heard = times % 6 < 4
    result = identify(*drive(times[heard], commands[heard], timeout=timeout).arrays()[:4])
    assert result.response.timeout == timeout
    assert_timing(result)


def test_an_emergency_stop_is_left_out():
    result = identify(*drive(*ramps(), taken_over=(8, 10, 0)).arrays())
    assert_timing(result)
    assert said(result, "left out") and result.slip.value < 0.05


def test_no_motion_tells_nothing():
    times, commands = ramps()
    result = identify(*drive(times, 0 * commands).arrays())
    assert (result.delay, result.lag, result.slip) == (None, None, None)
    assert said(result, "never told to move")


def test_odometry_of_another_run_tells_nothing():
    result = identify(*steps(), *drive(*ramps(3)).arrays()[2:])
    assert (result.delay, result.lag) == (None, None)


def test_a_delay_beyond_the_range_gives_no_figures():
    result = identify(*drive(*ramps(), delay=2.5, rate=10).arrays()[:4])
    assert (result.total, result.slip) == (None, None) and said(result, "explain this motion")


def test_constant_speed_tells_only_slip():
    times, commands = ramps()
    run = drive(times, 0 * commands + [1, 0, 0])
    told, read = run.times > 5, (run.stamps > 5) & (run.stamps < 19)
    result = identify(times[told], run.commands[told], run.stamps[read], run.twist[read])
    assert result.total is None and said(result, "cannot be told")
    assert result.slip.value == pytest.approx(0.03, abs=0.005) and said(result, "never rests")


def test_slow_changes_tell_only_the_sum():
    times, commands = ramps()
    commands[:] = np.outer(1 - np.cos(times * 0.6), [0.5, 0, 0])
    result = identify(*drive(times, commands, noise=0.02).arrays())
    assert not result.separable and said(result, "only their sum")
    assert result.total.value == pytest.approx(0.25, abs=0.03)


def test_odometry_from_another_time_is_refused():
    run = drive(*ramps(seconds=6))
    with pytest.raises(InputError, match="time of the commands"):
        identify(run.times, run.commands, run.stamps + 100, run.twist)
