"""From a route to sketches that are worth a solve, the shortest first."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ofcs_ros.planning.search.dodging import conflicts, dodge, resample
from ofcs_ros.planning.search.reference_path import Sketch, Sketcher
from ofcs_ros.planning.search.timing import schedule
from ofcs_ros.steering.checks import Array
from ofcs_ros.world import limits
from ofcs_ros.world.tree import Tree

#: Fewer steps leave feedback no time to reach the goal's covariance.
_LEAST_STEPS = 10
#: A sketch up to this much too fast is left to the solver, whose margins are tighter.
HASTE = 1.01
#: The duration over the least that the limits allow, so that a disturbed robot can catch up.
_LEISURE = 1.06
#: Durations to try, as multiples of the shortest.
_STRETCHES = (1.0, 1.12, 1.3, 1.6, 2.2, 3.5, 7.0)
#: Past this many steps, more than doubling the duration costs much and seldom helps.
_LONG = 600
#: With a given horizon, the shares of it in which to drive. The rest is free for waiting.
_SHARES = (0.75, 0.5, 1.0, 0.3)


def sketches(sketcher: Sketcher, base: Sketch, fixed: Tree) -> Iterator[Sketch]:
    """Yield ever slower sketches along `base`. None comes if moving obstacles bar its way."""
    scenario, margins, around = sketcher.scenario, sketcher.margins, sketcher.surroundings
    if horizon := scenario.horizon:
        whole = sketcher.relax(resample(base.places, horizon), 12)
        if not conflicts(whole.places, around, margins):
            yield whole
            return
        for share in _SHARES:
            places = resample(base.places, max(round(share * horizon), 1))
            if (
                dodged := dodge(places, around, margins, fixed, horizon, sketcher.deadline)
            ) is not None:
                yield sketcher.relax(dodged, 12, moving=True)
        return
    last, barred = 0, 0
    for stretch in _STRETCHES:
        steps = min(math.ceil(stretch * base.horizon), limits.MAX_HORIZON)
        if steps == last or barred == 2 or (stretch > 2 and steps > _LONG):
            return
        last = steps
        sketch = base if stretch == 1 else sketcher.relax(resample(base.places, steps), 4)
        if stretch > 1 and sketch.haste - 1 > max(0.98 * (base.haste - 1), 0.1):
            return  # The robot is too fast to begin with, which no later arrival mends.
        if not conflicts(sketch.places, around, margins):
            yield sketch
        elif (
            dodged := dodge(sketch.places, around, margins, fixed, None, sketcher.deadline)
        ) is not None:
            yield sketcher.relax(dodged, 8, moving=True)
        else:
            barred += 1


def fastest(sketcher: Sketcher, route: Array) -> Sketch | None:
    """Return about the shortest sketch within the limits, ignoring obstacles in motion.

    There is none if it would outlast the longest horizon.
    """
    scenario, margins = sketcher.scenario, sketcher.margins
    first, last = sketcher.start[2:], sketcher.goal[2:]
    # A constraint for later steps asks for a mission that has those steps.
    timed = [c.steps[0] for c in scenario.state_constraints if c.steps]
    timed += [c.steps[0] + 1 for c in scenario.input_constraints if c.steps]
    turning = abs(first - last).max() / margins.acceleration / scenario.dt
    least = max(_LEAST_STEPS, turning, *timed)

    def whole(steps: float) -> int:
        most = limits.MAX_HORIZON if scenario.horizon is None else max(4 * scenario.horizon, 400)
        return math.ceil(min(max(steps, least), most, limits.MAX_HORIZON))

    # Smoothing changes the curvature, which changes the timing: alternate them.
    path, steps, settled = route, 0, False
    for smooth, rounds in ((False, 2), (True, 3), (True, 3)):
        timing = schedule(path, first, last, margins, smooth)
        if scenario.horizon is None and timing.duration > limits.MAX_HORIZON * scenario.dt:
            return None
        steps, before = whole(_LEISURE * timing.duration / scenario.dt), steps
        if abs(steps - before) <= 0.02 * steps and settled:
            break
        sketch = sketcher.relax(timing.places(steps), rounds)
        path, settled = sketch.places, sketch.settled and sketch.haste <= HASTE
    for _ in range(8):
        steps = whole(sketch.horizon * min(1 + 1.5 * (sketch.haste - 1) + 0.02, 1.5))
        if sketch.haste <= HASTE or steps == sketch.horizon:
            break
        slower = sketcher.relax(resample(sketch.places, steps), 4)
        if slower.haste - 1 > 0.95 * (sketch.haste - 1):
            break  # Time is not what is short: the robot is too fast to begin with.
        sketch = slower
    return sketch
