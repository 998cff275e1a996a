"""The main loop: a primal-dual interior point method with Mehrotra's corrector."""

from __future__ import annotations

import math

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import kernel
from ofcs_ros.steering.solvers.riccati import allocation, chance, newton, start, sweeps, terminal
from ofcs_ros.steering.solvers.riccati.native import seconds
from ofcs_ros.steering.solvers.riccati.settings import Settings
from ofcs_ros.steering.solvers.riccati.workspace import Lifted, Loop, Model, Terminal

CONVERGED, NO_ROOM, DIVERGED, STALLED, OUT_OF_TIME = range(5)


@kernel
def iterate(
    model: Model,
    loop: Loop,
    goal: Terminal,
    rows: Array,
    budgets: Array,
    lifted: Lifted,
    cost: float,
    settings: Settings,
    deadline: float,
) -> tuple[int, int]:
    """Iterate from a centred start of cost `cost`. Return the outcome and the Newton steps."""
    pairs = 2 * len(rows) + model.n
    step = unfinished = 1.0  # `unfinished` is the share left of the mean's first dual residual
    first_gap, since_centred = 0.0, 2
    for iteration in range(settings.iterations):
        if model.optimal:
            allocation.allocate(rows, budgets)
        row_gap, residual = chance.errors(rows)
        goal_gap, miss = terminal.errors(goal)
        gap = row_gap + max(goal_gap, 0.0) + allocation.gap(budgets)
        first_gap = first_gap if iteration else gap + abs(goal_gap)
        enough = settings.gap * cost + 1e-14 * first_gap

        if gap <= enough and unfinished < 3e-3 and _feasible(model, loop, goal, rows, budgets):
            return CONVERGED, iteration
        if not gap + abs(goal_gap) <= 1e10 * first_gap + 1e-300:
            return DIVERGED, iteration
        if seconds() > deadline:
            return OUT_OF_TIME, iteration

        complementarity = _complementarity(goal, rows, 0.0)
        since_centred += 1
        if model.equal and not goal.filling[0] and gap <= settings.fill_from * cost + enough:
            terminal.start_filling(goal)
            loop.dither[0] = settings.dither * complementarity / pairs
            cost = sweeps.forward(model, loop, rows, goal.reached)
            miss = terminal.errors(goal)[1]
        elif (
            step < settings.short_step
            and since_centred > 2
            and (not goal.filling[0] or settings.x4 > 0.0)
        ) and (residual + abs(goal_gap) > complementarity):
            barrier = 30.0 * (residual + abs(goal_gap)) / pairs
            cost = start.centre(
                model, loop, goal, rows, barrier, settings.cold_width, settings.dither
            )
            since_centred, unfinished = 0, 1.0
            if model.optimal:
                allocation.allocate(rows, budgets)
        complementarity = _complementarity(goal, rows, 0.0)

        if not _factor(model, loop, goal, rows, lifted):
            return STALLED, iteration

        # Predictor: how far could the barrier fall?
        step = min(1.0, _direction(model, loop, goal, rows, budgets, lifted, 0.0, 0.0, 0.0))
        fall = _complementarity(goal, rows, step) / complementarity if complementarity else 1 - step
        centring = min(max(fall, 0.0), 1.0) ** 3
        barrier = max(centring * complementarity, 0.1 * enough) / pairs
        dither = loop.dither[0] * max(
            centring, min(settings.x2, miss), 1e-4, min(1.0, settings.x1 * miss)
        )
        if goal.filling[0]:
            owed = abs(
                dense.inner(goal.d_Lambda, goal.room) - dense.inner(goal.d_Lambda, goal.reached)
            )
            dither = max(
                dither, min(settings.x3 * owed / (len(loop.K) * model.m), 3.0 * loop.dither[0])
            )
        barrier = max(barrier, 0.03 * dither)

        # Corrector: aim there, and stop short of the boundary.
        step = _direction(model, loop, goal, rows, budgets, lifted, barrier, dither, 1.0)
        step = min(1.0, step * max(0.99, 1.0 - centring))
        step, cost = _advance(
            model,
            loop,
            goal,
            rows,
            budgets,
            lifted,
            step,
            dither,
            max(miss, settings.miss),
            settings,
        )
        if step == 0.0:
            return STALLED, iteration + 1
        unfinished *= 1.0 - step
    return STALLED, settings.iterations


@kernel
def _complementarity(goal: Terminal, rows: Array, step: float) -> float:
    return chance.complementarity(rows, step) + terminal.complementarity(goal, step)


@kernel
def _feasible(model: Model, loop: Loop, goal: Terminal, rows: Array, budgets: Array) -> bool:
    """Return whether the policy meets every constraint once its dither is taken away."""
    dither, loop.dither[0] = loop.dither[0], 0.0
    if dither > 0.0:
        sweeps.forward(model, loop, rows, goal.reached)
    if (
        terminal.holds(model, goal, loop.mean[-1])
        and (model.optimal or chance.hold(rows))
        and allocation.within_budgets(rows, budgets)
    ):
        return True
    loop.dither[0] = dither
    if dither > 0.0:
        sweeps.forward(model, loop, rows, goal.reached)
    return False


@kernel
def _factor(model: Model, loop: Loop, goal: Terminal, rows: Array, lifted: Lifted) -> bool:
    """Factor Newton's equations, leaving out their concave part where it spoils convexity."""
    newton.linearise(model, loop, rows, lifted)
    terminal.write_curvature(model, goal)
    for concave in (1.0, 0.0):
        chance.write_curvature(rows, lifted, concave)
        if newton.factor(model, goal, lifted):
            return True
    return False


@kernel
def _direction(
    model: Model,
    loop: Loop,
    goal: Terminal,
    rows: Array,
    budgets: Array,
    lifted: Lifted,
    barrier: float,
    dither: float,
    correction: float,
) -> float:
    """Find the step toward a barrier and a dither. Return how far along it the boundary lies."""
    chance.write_forces(rows, lifted, barrier, correction)
    terminal.write_forces(goal, barrier, correction)
    newton.substitute(model, loop, goal, lifted, dither)
    if model.optimal:
        allocation.balance(rows, budgets, lifted)
    longest = min(chance.read_direction(rows, budgets, lifted), 1.1)
    if loop.dither[0] > 0.0:
        share = 0.8 if correction else 1.0
        longest = min(longest, share * newton.dither_limit(model, loop, budgets, lifted, dither))
    return terminal.read_direction(model, goal, budgets, lifted, longest)


@kernel
def _advance(
    model: Model,
    loop: Loop,
    goal: Terminal,
    rows: Array,
    budgets: Array,
    lifted: Lifted,
    step: float,
    dither: float,
    largest_miss: float,
    settings: Settings,
) -> tuple[float, float]:
    """Take `step`, or as much of it as the sweeps bear. Return the step taken and the cost."""
    taken, first_dither = 0.0, loop.dither[0]
    for attempt in range(14):
        newton.move_mean(model, loop, budgets, lifted, step - taken)
        dense.add(goal.Lambda, goal.d_Lambda, step - taken)
        taken = step
        straight = goal.filling[0] != 0.0 and attempt >= settings.x0
        chance.set_weights(rows, step, settings.weight_band, straight)
        loop.dither[0] = first_dither + step * (dither - first_dither)
        cost = sweeps.respond(model, loop, rows, goal)
        if math.isfinite(cost) and (not goal.filling[0] or terminal.errors(goal)[1] < largest_miss):
            chance.advance(rows, step)
            terminal.advance(model, goal, budgets, lifted, loop.mean[-1], step)
            for budget in budgets:
                budget.price *= max(1.0 + step * budget.d_log_price, 0.0)
            return step, cost
        step *= 0.5 * (2.0 if attempt + 1 == settings.x0 and settings.x5 > 0.0 else 1.0)
    return 0.0, math.nan
