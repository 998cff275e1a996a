"""Why no plan was found, in the user's terms."""

from __future__ import annotations

import contextlib

import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.necessary import state_name
from ofcs_ros.steering.problem import Problem, expand
from ofcs_ros.steering.solvers.conic.guess import regulate


def violated_row(problem: Problem, slack: Array, shortfall: Array) -> str:
    """Name the row with the most `slack`. `shortfall` is each row's, in the problem's units."""
    worst = int(np.argmax(slack))
    others = int((slack > 1e-3 * slack[worst]).sum()) - 1
    rows, row = problem.state_constraints, worst
    if worst >= len(rows):
        rows, row = problem.input_constraints, worst - len(rows)
    return (
        f"no plan was found: the nearest one lacks {shortfall[worst]:.3g} of the margin that "
        f"{rows.name(row)} needs at step {rows.step[row]}"
        + (f", and misses {others} more {'row' if others == 1 else 'rows'}" if others else "")
    )


def unreachable_goal(problem: Problem, error: Array, injected: Array, proven: bool) -> str | None:
    """Return what the inputs cannot do even with no chance constraint, if that can be seen.

    `proven` says that the solver found the goal out of reach, and did not just break down.
    """
    with contextlib.suppress(np.linalg.LinAlgError):
        if cause := _unreachable_mean(problem) or _unreachable_covariance(problem, error, injected):
            return cause
    return f"no feedback reaches goal.covariance by step {problem.horizon}" if proven else None


def unspread(reason: str) -> str:
    return (
        "no feedback was found that spreads the state as far as covariance_mode equal asks "
        f"({reason}): at_most needs no such spread"
    )


def _unreachable_mean(problem: Problem) -> str | None:
    N, goal = problem.horizon, problem.goal
    transition, columns = np.eye(len(goal.mean)), []
    for A, B in zip(
        *(expand(s, N)[::-1] for s in (problem.system.A, problem.system.B)), strict=True
    ):
        columns.append(transition @ B)
        transition = transition @ A
    unit = np.sqrt(np.where(goal.covariance.diagonal() > 0, goal.covariance.diagonal(), 1.0))
    reach = np.hstack(columns) / unit[:, None]
    reach /= np.maximum(np.linalg.norm(reach, axis=0), 1e-300)
    wanted = (goal.mean - transition @ problem.start.mean) / unit
    if not np.isfinite(reach.sum() + wanted.sum()):
        return None
    miss = wanted - reach @ np.linalg.lstsq(reach, wanted, rcond=1e-12)[0]
    worst = int(np.argmax(np.abs(miss)))
    if abs(miss[worst]) <= 1e-7 * (1 + np.abs(wanted).max()):
        return None
    return (
        f"no input reaches goal.mean by step {N}: the nearest mean misses it by "
        f"{abs(miss[worst]) * unit[worst]:.3g} in {state_name(problem, worst)}"
    )


def _unreachable_covariance(problem: Problem, error: Array, injected: Array) -> str | None:
    tightest = regulate(problem, error, injected, np.array([1e9]))[0][0, -1] + error[-1]
    target = problem.goal.covariance
    if not np.isfinite(tightest).all():
        return "the state's covariance grows without bound: no input reaches an unstable state"
    unit = np.sqrt(np.maximum(np.maximum(target, tightest).diagonal(), 1e-300))
    excess = (tightest - target) / np.outer(unit, unit)
    values, vectors = np.linalg.eigh(excess)
    if values[-1] <= 1e-6:
        return None
    worst = int(np.argmax(excess.diagonal()))
    if excess[worst, worst] > 0:
        direction, where = np.eye(len(unit))[worst], f"of {state_name(problem, worst)}"
    else:
        direction = vectors[:, -1] / unit / np.linalg.norm(vectors[:, -1] / unit)
        where = "along [" + ", ".join(f"{entry:.3g}" for entry in direction) + "]"
    return (
        f"goal.covariance asks for a variance {where} of {direction @ target @ direction:.5g}, "
        f"but at step {problem.horizon} the strongest feedback leaves "
        f"{direction @ tightest @ direction:.5g}"
    )
