"""How much a search may compute before it gives up.

Near the edge of what is feasible, solves are slow and most fail. Work is counted in steps times
iterations, not timed, so a scenario gets the same answer under any load.
"""

from __future__ import annotations

import math
from dataclasses import replace

from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search.margins import LARGE_SHARE, Margins
from ofcs_ros.steering.deadline import AMPLE_ITERATIONS, Deadline, iteration_work
from ofcs_ros.steering.plan import Options, Result
from ofcs_ros.steering.problem import Problem
from ofcs_ros.steering.solve import solve
from ofcs_ros.steering.solvers.riccati.solver import problem_work

#: The work for a mission of up to `_LENGTH` metres. It takes about as long as 30 cold plans
#: through a BARN world. A longer mission gets more, in proportion.
_WORK, _LENGTH = 110_000.0, 20.0
#: A route this many times `_LENGTH` is long in itself, and not just a short mission's detour.
_FAR = 1.25
#: Iterations of an easy solve, with its setup. With less work left, none is begun.
_LEAST_ITERATIONS = 12
#: Those of the first solve where feedback takes much of the acceleration, and makes a mission long.
_STRAINED_ITERATIONS = 24
#: Rows a step, until a problem tells: of the limits, and of a corridor.
_LIMIT_ROWS, _CORRIDOR_ROWS = 8, 12
#: Clarabel takes about a tenth of a second a step among obstacles, so it gets no more than these.
_FALLBACK_STEPS = 300


class WorkLimit:
    """The work left to one search, which its `deadline` carries to the solvers.

    A conic solver that the user names has no limit: one solve would pass it. A search that is
    soon repeated gets only `iterations`, of the size of its first attempt.
    """

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        deadline: Deadline,
        margins: Margins | None = None,
        iterations: float = math.inf,
    ) -> None:
        fast = options.solver in ("auto", "riccati") and options.linearisation == "ccp"
        self.deadline = deadline.with_work(_WORK if fast else math.inf)
        self._iterations = iterations if fast else math.inf
        self._slowed_by_noise = (
            margins is not None and scenario.horizon is None and margins.speed_share >= LARGE_SHARE
        )
        strained = (
            margins and scenario.horizon is None and margins.acceleration_share >= LARGE_SHARE
        )
        self._owed = _STRAINED_ITERATIONS if strained else AMPLE_ITERATIONS
        rows = _LIMIT_ROWS + (0 if scenario.world.empty else _CORRIDOR_ROWS)
        self._scale, self._step_work, self._solved = 1.0, iteration_work(1, rows), False

    def extend(self, length: float) -> None:
        """Grant the work for a route of `length` metres."""
        scale = max(self._scale, length / _LENGTH)
        self.deadline.work += (scale - self._scale) * _WORK
        self._scale = scale

    def admit(self, problem: Problem) -> None:
        """Note that `problem` is about to be solved."""
        work = problem_work(problem)
        if self._solve_is_owed:
            self.deadline.work = max(self.deadline.work, self._scale * self._owed * work)
        self._cap(work)
        self._step_work, self._solved = work / problem.horizon, True

    def waste(self, steps: int) -> None:
        """Note a path of `steps` steps that was not worth a solve, but took as long as one."""
        self._cap(steps * self._step_work)
        self.deadline.work -= _LEAST_ITERATIONS * steps * self._step_work
        self._solved |= self._iterations < math.inf

    def _cap(self, work: float) -> None:
        if not self._solved:
            self.deadline.work = min(self.deadline.work, self._iterations * work)

    def allows(self, steps: float) -> bool:
        """Tell whether a solve of `steps` steps is worth beginning."""
        enough = self.deadline.work >= _LEAST_ITERATIONS * steps * self._step_work
        return (enough or self._solve_is_owed) and not self.deadline.passed

    @property
    def _solve_is_owed(self) -> bool:
        """No mission is refused only for its many steps, unless the noise is their cause."""
        return not self._solved and (self._scale > _FAR or not self._slowed_by_noise)


def solve_within(problem: Problem, options: Options, limit: WorkLimit, fallback: bool) -> Result:
    """Solve `problem`. Under `auto` that takes the fast solver alone, unless `fallback` is set."""
    limit.admit(problem)
    if fallback:
        return solve(problem, options, deadline=limit.deadline.with_work(math.inf))
    fast = replace(options, solver="riccati") if _has_fallback(options) else options
    return solve(problem, fast, deadline=limit.deadline)


def worth_fallback(options: Options, result: Result, steps: int) -> bool:
    """Tell whether Clarabel should follow the fast solver's `result`.

    It costs hundreds of plans, and where the fast solver found rows that cannot hold, it finds
    the same. Only a breakdown says nothing about the problem.
    """
    return _has_fallback(options) and result.status == "failed" and steps <= _FALLBACK_STEPS


def _has_fallback(options: Options) -> bool:
    return options.solver == "auto" and options.linearisation == "ccp"
