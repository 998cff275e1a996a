"""One entry to all solvers."""

from __future__ import annotations

import dataclasses
import importlib
import time

import numpy as np

from ofcs_ros.steering.checks import InputError
from ofcs_ros.steering.necessary import impossibility
from ofcs_ros.steering.plan import Options, Result
from ofcs_ros.steering.problem import Cost, Goal, HalfSpaces, Problem, Start, System
from ofcs_ros.steering.solvers.riccati import solver as riccati

# Imported on first use: cvxpy alone would double a node's start-up time.
_CONIC = {"clarabel": "clarabel_path", "cvxpy": "cvxpy_path", "block": "block"}
_DEFAULTS = Options()


def solve(problem: Problem, options: Options = _DEFAULTS, warm: Result | None = None) -> Result:
    """Return a certified plan, or the reason why there is none.

    `auto` tries `riccati` and falls back to `clarabel`; a named solver never falls back. `warm`
    is the result of a problem that ends as this one does, such as the one it was `shifted`
    from. It is only a hint.
    """
    deadline = time.monotonic() + options.time_limit
    if options.solver in _CONIC:
        return _conic(options.solver, problem, options, deadline)
    if options.linearisation == "one_shot":
        if options.solver == "riccati":
            raise InputError("linearisation", "one_shot needs the solver clarabel, cvxpy or auto")
        return _conic("clarabel", problem, options, deadline)
    result, final = riccati.solve(problem, deadline, warm)
    if final or options.solver == "riccati":
        return result
    second = _conic("clarabel", problem, options, deadline)
    # Clarabel often answers an infeasible problem with a numerical error, which names nothing.
    named = second.status == "failed" and result.status == "infeasible"
    return dataclasses.replace(result if named else second, fallback=True)


def _conic(name: str, problem: Problem, options: Options, deadline: float) -> Result:
    if (cause := impossibility(problem)) is not None:
        return Result("infeasible", cause, solver=name)
    module = importlib.import_module(f"ofcs_ros.steering.solvers.{_CONIC[name]}")
    result: Result = module.solve(problem, options, deadline)
    return result


def warm_up() -> None:
    """Compile the kernels, or load them from the cache. One build serves all problem sizes."""
    one, zero, none = np.eye(1), np.zeros(1), HalfSpaces.empty(1)
    system, cost = System(one, one, one, one, one), Cost(one, one, zero)
    solve(Problem(2, system, cost, Start(zero, one, one), Goal(zero, 9 * one), none, none))
