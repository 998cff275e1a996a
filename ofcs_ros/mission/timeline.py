"""The law that is published: the committed motion, after the steps that are past."""

from __future__ import annotations

import numpy as np

from ofcs_ros.mission.schedule import Schedule, scheduled
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Policy
from ofcs_ros.steering.problem import System, unchecked

#: A hold is renewed when fewer steps than this are left of it, and then by three times as many.
_RENEWAL = 10


class Timeline:
    """Holds the schedule. It always ends in a hold, whose last law can be repeated for ever."""

    def __init__(self, system: System) -> None:
        n, m = system.states, system.inputs
        nothing = Policy(np.zeros((2, n)), np.zeros((1, m)), np.zeros((1, m, n)))
        self.schedule = scheduled(nothing, np.zeros((n, n)), 0, 0)
        #: Counts the schedules.
        self.count = 0

    def control(self, step: int, estimate: Array) -> Array:
        return self.schedule.control(step, estimate)

    def index(self, step: int) -> int:
        return self.schedule.index(step)

    def restart(self) -> None:
        self.schedule = unchecked(self.schedule, origin=0, earlier_origin=0)

    def switch(self, keep_from: int, step: int, law: Schedule) -> None:
        """Let `law` take over at `step`. Steps before `keep_from` are dropped."""
        later = law.window(step, max(law.end_step, step) + _RENEWAL)
        self.schedule = self.schedule.then(keep_from, later)
        self.count += 1

    def renew(self, keep_from: int, step: int) -> None:
        """Keep the schedule covering the steps after `step`."""
        if self.schedule.end_step < step + _RENEWAL:
            self.schedule = self.schedule.window(keep_from, step + 3 * _RENEWAL)
            self.count += 1
