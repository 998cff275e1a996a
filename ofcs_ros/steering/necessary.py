"""Cheap conditions that every plan must meet. Each one proves and names an infeasibility."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.problem import Problem
from ofcs_ros.steering.propagation import COVARIANCE_TOLERANCE

_PLANAR = ("x", "y", "vx", "vy")


def impossibility(problem: Problem) -> str | None:
    """Return why no plan exists, or None where these conditions cannot tell."""
    N, start, goal = problem.horizon, problem.start, problem.goal
    error, injected = filter_covariances(problem.system, start, N)
    # No input follows the last measurement, so what that one reveals stays uncorrected.
    floor = error[N] + injected[N]
    if not np.isfinite(floor).all():
        return "the estimation error grows without bound: the sensor misses an unstable state"
    final = goal.covariance if goal.covariance_mode == "equal" else floor
    first = start.estimate_covariance + start.error_covariance
    return (
        _below_floor(problem, error[N], "the sensor leaves an error variance of")
        or _below_floor(problem, floor, "the sensor and the last step's noise leave at least")
        or _too_close(problem, N, "goal", goal.mean, final)
        or _too_close(problem, 0, "start", start.mean, first)
    )


def state_name(problem: Problem, index: int) -> str:
    """Name a state by its index, and in words where the system is a planar robot."""
    A = problem.system.A[0]
    planar = A.shape == (4, 4) and np.array_equal(A, np.eye(4) + A[0, 2] * np.eye(4, k=2))
    return f"state {index} ({_PLANAR[index]})" if planar and A[0, 2] else f"state {index}"


def _below_floor(problem: Problem, floor: Array, cause: str) -> str | None:
    target = problem.goal.covariance
    scale = np.sqrt(np.maximum(np.maximum(target.diagonal(), floor.diagonal()), 1e-300))
    room = ((1 + COVARIANCE_TOLERANCE) * target - floor) / scale / scale[:, None]
    values, vectors = np.linalg.eigh(room)
    if values[0] >= -1e-12:
        return None
    worst = int(np.argmin(room.diagonal()))
    if room[worst, worst] < 0:
        direction, where = np.eye(len(room))[worst], f"of {state_name(problem, worst)}"
    else:
        direction = vectors[:, 0] / scale
        direction /= np.linalg.norm(direction)
        where = "along [" + ", ".join(f"{entry:.3g}" for entry in direction) + "]"
    return (
        f"goal.covariance asks for a variance {where} of {direction @ target @ direction:.5g}, "
        f"but at step {problem.horizon} {cause} {direction @ floor @ direction:.5g}"
    )


def _too_close(problem: Problem, step: int, end: str, mean: Array, covariance: Array) -> str | None:
    """Check the rows at a step where the mean is fixed and the covariance is at least given."""
    everywhere, budget = problem.state_constraints, problem.risk.state
    rows = everywhere.select(everywhere.step == step)
    if not len(rows):
        return None
    margin = rows.offset - rows.normal @ mean
    variance = rows.variance + np.einsum("ji,ik,jk->j", rows.normal, covariance, rows.normal)
    deviation = np.sqrt(np.maximum(variance, 1e-300))
    share = budget / len(everywhere) if problem.risk.allocation == "uniform" else budget
    needed = -ndtri(share) * deviation
    tails = ndtr(-margin / deviation)
    j = int(np.argmax(tails))
    if (variance[j] > 0 and margin[j] < needed[j] * (1 - 1e-9)) or margin[j] < 0:
        side = f"{margin[j]:.3g} inside" if margin[j] >= 0 else f"{-margin[j]:.3g} beyond"
        return (
            f"{rows.name(j)} at step {step}: the {end} lies {side} it, but its uncertainty needs "
            f"a margin of {needed[j]:.3g}, which is {needed[j] - margin[j]:.3g} more "
            f"({tails[j]:.2%} of runs would be beyond it)"
        )
    if tails[variance > 0].sum() > budget:
        return (
            f"at step {step} the {end} alone has a risk of {tails.sum():.3g}, over the budget "
            f"{budget:.3g}, most of all at {rows.name(j)}"
        )
    return None
