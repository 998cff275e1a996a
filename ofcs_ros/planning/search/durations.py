"""From a route to reference paths that are worth a solve, the shortest first."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search.dodging import conflicts, dodge, resample
from ofcs_ros.planning.search.reference_path import PathSmoother, ReferencePath
from ofcs_ros.planning.search.timing import schedule
from ofcs_ros.steering.checks import Array
from ofcs_ros.world import limits
from ofcs_ros.world.tree import Tree

#: Fewer steps leave feedback no time to reach the goal's covariance.
_LEAST_STEPS = 10
#: The duration over the least that the limits allow, so that a disturbed robot can catch up.
_LEISURE = 1.06
#: Durations to try, as multiples of the shortest.
_STRETCHES = (1.0, 1.12, 1.3, 1.6, 2.2, 3.5, 7.0)
#: More time helps if it takes this share off the excess speed. A stretch is a last resort, so
#: less is asked of it.
_SLOWING_GAIN, _STRETCH_GAIN = 0.05, 0.02
#: Durations within this share of each other count as the same.
_SAME = 0.02
#: A path that is too fast is slowed by this many times its excess, and by no more than this factor.
_SLOWING, _MOST_SLOWING = 1.5, 1.5
#: With a given horizon, the fastest path is cut at this many horizons, or these steps if more.
_HORIZONS, _UNCUT_STEPS = 4, 400
#: Past this many steps, more than doubling the duration costs much and seldom helps.
_LONG = 600
#: With a given horizon, the shares of it in which to drive. The rest is free for waiting.
_SHARES = (0.75, 0.5, 1.0, 0.3)


def reference_paths(
    smoother: PathSmoother, base: ReferencePath, fixed: Tree
) -> Iterator[ReferencePath]:
    """Yield ever slower paths along `base`. None comes if moving obstacles bar its way."""
    scenario, margins, fitter = smoother.scenario, smoother.margins, smoother.fitter
    if horizon := scenario.horizon:
        whole = smoother.relax(resample(base.positions, horizon), 12)
        if not conflicts(whole.positions, fitter, margins):
            yield whole
            return
        for share in _SHARES:
            positions = resample(base.positions, max(round(share * horizon), 1))
            if (
                dodged := dodge(positions, fitter, margins, fixed, horizon, smoother.deadline)
            ) is not None:
                yield smoother.relax(dodged, 12, moving=True)
        return
    last, barred = 0, 0
    for stretch in _STRETCHES:
        steps = min(math.ceil(stretch * base.horizon), limits.MAX_HORIZON)
        if steps == last or barred == 2 or (stretch > 2 and steps > _LONG):
            return
        last = steps
        reference = base if stretch == 1 else smoother.relax(resample(base.positions, steps), 4)
        if stretch > 1 and reference.too_fast and not _eases(reference, base, _STRETCH_GAIN):
            return  # The robot is too fast to begin with, which no later arrival mends.
        if not conflicts(reference.positions, fitter, margins):
            yield reference
        elif (
            dodged := dodge(reference.positions, fitter, margins, fixed, None, smoother.deadline)
        ) is not None:
            yield smoother.relax(dodged, 8, moving=True)
        else:
            barred += 1


def fastest(smoother: PathSmoother, route: Array) -> ReferencePath | None:
    """Return about the shortest reference path within the limits, ignoring obstacles in motion.

    There is none if it would outlast the longest horizon.
    """
    scenario, margins = smoother.scenario, smoother.margins
    first, last = smoother.start[2:], smoother.goal[2:]
    turning = abs(first - last).max() / margins.acceleration / scenario.dt
    least = max(_LEAST_STEPS, turning, timed_steps(scenario))

    def whole(steps: float) -> int:
        most = (
            limits.MAX_HORIZON
            if scenario.horizon is None
            else max(_HORIZONS * scenario.horizon, _UNCUT_STEPS)
        )
        return math.ceil(min(max(steps, least), most, limits.MAX_HORIZON))

    # Smoothing changes the curvature, which changes the timing: alternate them.
    path, steps, settled = route, 0, False
    for smooth, rounds in ((False, 2), (True, 3), (True, 3)):
        timing = schedule(path, first, last, margins, smooth)
        if scenario.horizon is None and timing.duration > limits.MAX_HORIZON * scenario.dt:
            return None
        steps, before = whole(_LEISURE * timing.duration / scenario.dt), steps
        if abs(steps - before) <= _SAME * steps and settled:
            break
        reference = smoother.relax(timing.positions(steps), rounds)
        path, settled = reference.positions, reference.settled and reference.within_limits
        if smooth and smoother.must_stop:
            break
    for _ in range(8):
        factor = min(1 + _SLOWING * (reference.speed_ratio - 1) + _SAME, _MOST_SLOWING)
        steps = whole(reference.horizon * factor)
        if reference.within_limits or steps == reference.horizon or smoother.must_stop:
            break
        slower = smoother.relax(resample(reference.positions, steps), 4)
        if not _eases(slower, reference, _SLOWING_GAIN):
            break  # Time is not what is short: the robot is too fast to begin with.
        reference = slower
    return reference


def timed_steps(scenario: Scenario) -> int:
    """A constraint for later steps asks for a mission that has those steps."""
    steps = [c.steps[0] for c in scenario.state_constraints if c.steps]
    return max([0, *steps, *(c.steps[0] + 1 for c in scenario.input_constraints if c.steps)])


def slowed(reference: ReferencePath, factor: float) -> ReferencePath:
    """Return the same path over `factor` times the steps, without smoothing it again."""
    return retimed(reference, min(math.ceil(factor * reference.horizon), limits.MAX_HORIZON))


def retimed(reference: ReferencePath, steps: int) -> ReferencePath:
    states, factor = resample(reference.states, steps), steps / reference.horizon
    states[1:-1, 2:] /= factor
    return replace(
        reference,
        states=states,
        speed_ratio=max(reference.speed_ratio / factor, 1.0),
        tightest_step=round(factor * reference.tightest_step),
    )


def _eases(slower: ReferencePath, faster: ReferencePath, gain: float) -> bool:
    return slower.speed_ratio - 1 <= (1 - gain) * (faster.speed_ratio - 1)
