"""The monitor names the key that is wrong, and is silent about a base that matches."""

import numpy as np
import pytest
from recorded_base import drive, ramps

from ofcs_ros.estimation.mismatch import MismatchMonitor


def verdicts(run, kind="differential", monitor=None):
    """Feed the run in order, and return the verdicts of each second that has one."""
    monitor = monitor or MismatchMonitor(kind, delay=0.1, lag=0.15, slip=0.04)
    found = []
    for second in range(int(run.stamps[-1])):
        for feed, times, values in (
            (monitor.command, run.times, run.commands),
            (monitor.measure, run.stamps, run.twist),
        ):
            for index in np.flatnonzero(times // 1 == second):
                feed(times[index], values[index])
        found.append(monitor.verdict())
    return [verdict for verdict in found if verdict]


@pytest.mark.parametrize(
    "base",
    [
        {"rate": 10, "noise": 0.03},
        {"rate": 500, "slip": 0.03},
        {"noise": 0, "scale": 1},
        {"taken_over": (8, 10, 0)},
        {"taken_over": (6, 30, 0)},
        {"taken_over": (0, 12, 0)},
        {"taken_over": (8, 11, [-0.5, 0, 1])},
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["differential", "holonomic"])
def test_a_matching_base_raises_no_alarm(kind, base):
    sideways = kind == "holonomic"
    assert verdicts(drive(*ramps(sideways=sideways), holonomic=sideways, **base), kind) == []


def test_rest_and_silence_raise_no_alarm():
    times, commands = ramps()
    assert verdicts(drive(times, 0 * commands, noise=0.05)) == []
    heard = times % 8 < 5
    assert verdicts(drive(times[heard], commands[heard], timeout=0.5)) == []


@pytest.mark.parametrize(
    ("base", "key", "stated"),
    [
        ({"delay": 0.3}, "delay", "0.25 s"),
        ({"lag": 0.4, "rate": 10}, "delay", "0.25 s"),
        ({"delay": 0, "lag": 0.05}, "delay", "0.25 s"),
        ({"scale": 0.75}, "slip", "0.04"),
        ({"scale": 1, "slip": 0.25}, "slip", "0.04"),
    ],
    ids=str,
)
def test_the_wrong_key_is_named(base, key, stated):
    found = verdicts(drive(*ramps(), **base))
    assert {verdict.key for verdict in found} == {key}
    assert stated in found[-1].message


def test_a_differential_base_is_not_holonomic():
    found = verdicts(drive(*ramps(sideways=True)), "holonomic")
    assert {verdict.key for verdict in found} == {"drive"}


def test_a_differential_base_does_not_slide():
    run = drive(*ramps())
    run.commands[:, 2] = run.twist[:, 2] = 0
    run.twist[:, 1] = 0.5 * run.twist[:, 0]
    assert {verdict.key for verdict in verdicts(run)} == {"drive"}


@pytest.mark.parametrize("how", ["reset", "clock jumps back", "time passes"])
def test_the_past_is_forgotten(how):
    monitor = MismatchMonitor("differential", delay=0.1, lag=0.15, slip=0.04)
    assert verdicts(drive(*ramps(), delay=0.4), monitor=monitor)
    monitor.measure(20.5, [np.nan, 0, 0])
    assert "after 0.55 s" in monitor.verdict().message
    if how == "reset":
        monitor.reset()
    else:
        monitor.measure(0 if how == "clock jumps back" else 60, [0, 0, 0])
    assert monitor.verdict() is None
