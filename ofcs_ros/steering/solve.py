"""One entry to all solvers."""

from __future__ import annotations

import dataclasses
import importlib

import numpy as np

from ofcs_ros.steering.checks import InputError
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.necessary import impossibility
from ofcs_ros.steering.plan import Options, Result
from ofcs_ros.steering.problem import Cost, Goal, HalfSpaces, Problem, Start, System
from ofcs_ros.steering.solvers import fixed_gain
from ofcs_ros.steering.solvers.riccati import solver as riccati

# Imported on first use: cvxpy alone would double a node's start-up time.
_CONIC = {"clarabel": "clarabel_path", "cvxpy": "cvxpy_path", "block": "block"}
_DEFAULTS = Options()
_MOST_BYTES = 4e9
_RANKS = ("solved", "infeasible", "failed")


def solve(
    problem: Problem,
    options: Options = _DEFAULTS,
    warm: Result | None = None,
    *,
    deadline: Deadline | None = None,
) -> Result:
    """Return a certified plan, or the reason why there is none.

    `auto` tries `riccati` and falls back to `clarabel`; a named solver never falls back. `warm`
    is the result of a problem that ends as this one does, such as the one it was `shifted`
    from. It is only a hint. A `deadline` takes the place of the options' time limit, and
    cancelling it from another thread ends the call as `failed`.
    """
    deadline = deadline or Deadline(options.time_limit)
    result = _dispatch(problem, options, warm, deadline)
    if deadline.cancelled:
        return Result("failed", "the solve was cancelled", None, result.solver, result.iterations)
    return result


def _dispatch(
    problem: Problem, options: Options, warm: Result | None, deadline: Deadline
) -> Result:
    if isinstance(options, fixed_gain.FixedGain):
        _check_size("riccati", problem)
        return fixed_gain.solve(problem, options.gain, deadline, warm)
    if options.solver in _CONIC:
        return _conic(options.solver, problem, options, deadline)
    if options.solver not in ("auto", "riccati"):
        known = ", ".join(["auto", "riccati", *_CONIC])
        raise InputError("solver", f"expected one of {known}, got {options.solver!r}")
    if options.linearisation == "one_shot":
        if options.solver == "riccati":
            raise InputError("linearisation", "one_shot needs the solver clarabel, cvxpy or auto")
        return _conic("clarabel", problem, options, deadline)
    _check_size("riccati", problem)
    result, final = riccati.solve(problem, deadline, warm)
    if final or options.solver == "riccati" or _bytes("clarabel", problem) > _MOST_BYTES:
        return result
    second = _conic("clarabel", problem, options, deadline)
    # The better outcome stands. Clarabel can answer infeasibility with a numerical error.
    best = min(second, result, key=lambda each: _RANKS.index(each.status))
    return dataclasses.replace(best, fallback=True)


def _conic(name: str, problem: Problem, options: Options, deadline: Deadline) -> Result:
    if (cause := impossibility(problem)) is not None:
        return Result("infeasible", cause, solver=name)
    _check_size(name, problem)
    module = importlib.import_module(f"ofcs_ros.steering.solvers.conic.{_CONIC[name]}")
    result: Result = module.solve(problem, options, deadline)
    return result


def _bytes(name: str, problem: Problem) -> int:
    """Estimate a solver's memory. Each step has a few dense blocks over a lifted vector."""
    _, n, m = problem.system.B.shape
    if name == "riccati":
        lifted = (n * (n + 3) + m * (m + 3)) // 2
        probes = len(problem.state_constraints) + len(problem.input_constraints) + n * n // 2
        return 8 * lifted * (problem.horizon * lifted + 4 * probes)
    return 48 * problem.horizon * ((n + m) * (n + m + 1) // 2) ** 2


def _check_size(name: str, problem: Problem) -> None:
    if (needed := _bytes(name, problem)) > _MOST_BYTES:
        _, n, m = problem.system.B.shape
        raise InputError(
            "horizon",
            f"{problem.horizon} steps of {n} states and {m} inputs would take {name} about "
            f"{needed / 1e9:.0f} GB, and the limit is {_MOST_BYTES / 1e9:.0f} GB",
        )


def warm_up() -> None:
    """Compile the kernels, or load them from the cache. One build serves all problem sizes."""
    one, zero, none = np.eye(1), np.zeros(1), HalfSpaces.empty(1)
    system, cost = System(one, one, one, one, one), Cost(one, one, zero)
    solve(Problem(2, system, cost, Start(zero, one, one), Goal(zero, 9 * one), none, none))
