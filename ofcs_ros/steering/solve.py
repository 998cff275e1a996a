"""One entry to all solvers."""

from __future__ import annotations

import importlib
import time

import numpy as np

from ofcs_ros.steering.necessary import impossibility
from ofcs_ros.steering.plan import Options, Policy, Result
from ofcs_ros.steering.problem import Cost, Goal, HalfSpaces, Problem, Start, System

# Imported on first use: cvxpy alone would double a node's start-up time.
_CONIC = {"clarabel": "clarabel_path", "cvxpy": "cvxpy_path", "block": "block"}
_DEFAULTS = Options()


def solve(problem: Problem, options: Options = _DEFAULTS, warm: Result | None = None) -> Result:
    """Return a certified plan, or the reason why there is none."""
    deadline = time.monotonic() + options.time_limit
    name = "clarabel" if options.solver in ("auto", "riccati") else options.solver
    if (cause := impossibility(problem)) is not None:
        return Result("infeasible", cause, solver=name)
    module = importlib.import_module(f"ofcs_ros.steering.solvers.{_CONIC[name]}")
    return module.solve(problem, options, deadline)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    from ofcs_ros.steering.certificate import certify

    one = np.eye(1)
    none = HalfSpaces.empty(1)
    problem = Problem(2, System(one, one, one, one, one), Cost(one, one, np.zeros(1)),
        Start(np.zeros(1), one, one), Goal(np.zeros(1), 9 * one), none, none)
    certify(problem, Policy(np.zeros((3, 1)), np.zeros((2, 1)), np.zeros((2, 1, 1))), "")
