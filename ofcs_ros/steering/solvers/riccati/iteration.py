"""The main loop: a primal-dual interior point method with Mehrotra's corrector."""

from __future__ import annotations

import math

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.clock import has_passed
from ofcs_ros.steering.jit import matrix_kernel
from ofcs_ros.steering.solvers.riccati import (
    allocation,
    chance,
    screening,
    start,
    steps,
    sweeps,
    terminal,
)
from ofcs_ros.steering.solvers.riccati.tuning import Tuning
from ofcs_ros.steering.solvers.riccati.workspace import AllRows, Workspace

#: DIVERGED is how an infeasible problem ends: its prices run away.
CONVERGED, NO_ROOM, DIVERGED, STALLED, OUT_OF_TIME = range(5)

# Newton's step removes what an allocation leaves unbalanced.
_ALLOCATION_TOLERANCE = 0.05
# The sigmas are not linear in the step, so a barrier that falls further ends up off centre.
_LEAST_CENTRING = 0.003


@matrix_kernel
def iterate(
    work: Workspace, every: AllRows, barrier: float, tuning: Tuning, deadline: Array
) -> tuple[int, int]:
    """Iterate from the start, centred at `barrier`. Return the outcome and the Newton steps."""
    model, loop, goal, rows, budgets, _ = work
    cost = start.centre(work, barrier)
    asleep = not model.equal and screening.sleep(work, tuning.sleeping)
    work = screening.regroup(work, every)
    if asleep:
        cost = sweeps.respond(model, loop, work.rows, goal)
    step = unfinished = 1.0  # `unfinished` is the share left of the mean's first dual residual
    centred_at, allocating = -3, model.optimal
    first_gap = 2.0 * barrier * (len(every.rows) - len(work.rows))  # as if no row slept
    outcome, iteration = STALLED, 0
    while iteration < tuning.iterations and math.isfinite(cost):
        patient = iteration < tuning.patience

        # 1. Wake rows, allocate the risk, and measure how far the optimum is.
        level = steps.complementarity(goal, work.rows, 0.0) / (2 * len(work.rows) + model.n)
        if screening.wake(work, every, level):
            work, unfinished = screening.regroup(work, every), max(unfinished, 0.01)
            cost = sweeps.respond(model, loop, work.rows, goal)
        rows = work.rows
        pairs = 2 * len(rows) + model.n
        if allocating:
            allocation.allocate(rows, budgets, _ALLOCATION_TOLERANCE)
        row_gap, residual = chance.errors(rows)
        goal_gap = terminal.errors(goal)[0]
        residual += abs(goal_gap)
        gap = row_gap + max(goal_gap, 0.0) + allocation.gap(budgets)
        first_gap += 0.0 if iteration else gap + residual
        enough = tuning.gap * cost * (1.0 if patient else 5.0) + 1e-14 * first_gap

        # 2. Stop?
        if gap <= enough and unfinished < 3e-3 and _feasible(work):
            outcome = CONVERGED
            break
        if not gap + residual + terminal.mean_gap(goal, loop) <= 1e8 * first_gap + 1e-300:
            outcome = DIVERGED
            break
        if has_passed(deadline):
            outcome = OUT_OF_TIME
            break

        # 3. Change course?
        total = steps.complementarity(goal, rows, 0.0)
        stuck = step < tuning.short_step and residual > total and iteration > centred_at + 2
        if model.equal and not goal.filling[0] and gap <= tuning.fill_from * cost + enough:
            terminal.start_filling(model, goal)
            loop.dither[0] = start.DITHER * total / pairs
            sweeps.forward(model, loop, rows, goal.reached)
        elif stuck and not goal.filling[0]:
            start.centre(work, 30.0 * residual / pairs)
            centred_at, unfinished = iteration, 1.0
            if allocating:
                allocation.allocate(rows, budgets, _ALLOCATION_TOLERANCE)
        elif allocating and not patient and gap < 1e-3 * cost:
            # The allocation is not convex, and can wander for long after it stops paying.
            allocation.freeze(rows, budgets)
            allocating = False

        # 4. Factor Newton's equations.
        if not steps.factor(work, allocating and gap < 1e-2 * cost, tuning.stiffness):
            break

        # 5. Predict how far the barrier could fall.
        total, miss = steps.complementarity(goal, rows, 0.0), terminal.errors(goal)[1]
        step = min(1.0, steps.direction(work, 0.0, 0.0, 0.0))
        fall = steps.complementarity(goal, rows, step) / total if total > 0.0 else 1.0 - step
        centring = max(min(fall, 1.0) ** 3, _LEAST_CENTRING)
        dither = loop.dither[0] * max(centring, min(0.05, miss), 1e-4)
        barrier = max(centring * total / pairs, 0.3 * enough / pairs, 0.03 * dither)

        # 6. Correct the direction to aim there, and stop short of the boundary.
        step = min(1.0, steps.direction(work, barrier, dither, 1.0) * max(0.99, 1.0 - centring))
        largest_miss = max(miss, tuning.miss) if goal.filling[0] else max(1.5 * miss, 5.0)
        step, cost = steps.advance(work, step, dither, largest_miss, tuning.cut)
        iteration += 1
        if step == 0.0:
            break
        unfinished *= 1.0 - step
    screening.regroup(work, every)
    return outcome, iteration


@matrix_kernel
def _feasible(work: Workspace) -> bool:
    """Return whether the policy meets every constraint once its dither is taken away."""
    model, loop, goal, rows, budgets, _ = work
    dither, loop.dither[0] = loop.dither[0], 0.0
    if dither > 0.0:
        sweeps.forward(model, loop, rows, goal.reached)
    if (
        terminal.holds(model, goal, loop.mean[len(loop.mean) - 1])
        and (model.optimal or chance.hold(rows))
        and allocation.within_budgets(rows, budgets)
    ):
        return True
    loop.dither[0] = dither
    if dither > 0.0:
        sweeps.forward(model, loop, rows, goal.reached)
    return False
