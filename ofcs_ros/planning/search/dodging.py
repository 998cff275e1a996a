"""Waiting for moving obstacles, or going around them: a search in space and time.

The states are a point of the path that ignores them, a sideways offset from it, and the time.
In each tick the robot goes on, waits or backs up, and may step aside. The search only decides
on which side of each obstacle to pass, and when. Smoothing makes the motion drivable.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.planning.safety.corridor import CorridorFitter
from ofcs_ros.planning.search.margins import Clearances
from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.clock import has_passed
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.jit import entry, kernel
from ofcs_ros.world import limits, shapes
from ofcs_ros.world.shapes import largest_deviation
from ofcs_ros.world.tree import STACK, Tree, between, distances, nearest

#: The ticks that the undisturbed path is cut into: at least, and at most.
_TICKS = (24, 120)
#: The ticks that may be spent on top of those.
_PATIENCE = 240
_MOST_LANES = 30
# Costs, in ticks: of a step aside, of a tick at the far lane, of stopping from full speed, and of
# a tick at the least clearance.
_SIDESTEP, _OFFSET, _STOP, _AT_LEAST_CLEARANCE = 0.4, 0.1, 0.3, 20.0

# A mover's row: its bounding disc, its velocity, and the least and the wanted clearance.
_X, _Y, _REACH, _VX, _VY, _LEAST, _WANTED = range(7)


def conflicts(
    positions: Array, fitter: CorridorFitter, margins: Clearances
) -> list[tuple[int, shapes.Mover]]:
    """Return the obstacles in motion that come within their margin of the path, and the step."""
    found = []
    times = fitter.dt * np.arange(len(positions))[:, None]
    for mover in fitter.movers:
        if mover.shape.velocity.any():
            relative = positions - times * mover.shape.velocity
            clearance = distances(mover.tree, relative[:-1], relative[1:])[0] - fitter.radius
            if clearance.min() < math.hypot(
                margins.clearance, margins.state_sigmas * mover.deviation
            ):
                found.append((int(clearance.argmin()), mover))
    return sorted(found, key=lambda conflict: conflict[0])


def dodge(
    positions: Array,
    fitter: CorridorFitter,
    margins: Clearances,
    fixed: Tree,
    horizon: int | None,
    deadline: Deadline,
) -> Array | None:
    """Return a place for each step, clear of all obstacles, or None if there is no way.

    It takes `horizon` steps, if that is given. `positions` is the path without moving obstacles.
    """
    steps, dt = len(positions) - 1, fitter.dt
    movers = [mover for mover in fitter.movers if mover.shape.velocity.any()]
    threats = [mover for _, mover in conflicts(positions, fitter, margins)] or movers
    table = np.array([_describe(mover, positions[0], fitter, margins) for mover in movers])
    outlines = [shapes.capsules_of(mover.shape) for mover in movers]
    first = np.cumsum([0] + [len(outline) for outline in outlines])
    width = 2 * (max(mover.reach for mover in threats) + table[:, _WANTED].max())

    # A tick is about a quarter of the time to reach full speed, and long enough for the lanes to
    # reach around the obstacles.
    ramp = margins.speed / margins.acceleration / dt
    stride = steps / np.clip(4 * steps / ramp, *_TICKS)
    stride = float(max(stride, 1, min(2 * width / (_MOST_LANES * margins.speed * dt), ramp)))
    ticks = math.ceil(steps / stride - 1e-9)
    if horizon is None:
        most = min(ticks + _PATIENCE, int(limits.MAX_HORIZON / stride))
    else:
        most = min(math.ceil(horizon / stride), ticks + _PATIENCE)
        stride = horizon / most
        ticks = min(math.ceil(steps / stride), most)
    line = resample(positions, ticks)
    pace = np.abs(np.diff(line, axis=0, append=line[-1:])).max(axis=1) / (stride * dt)
    braking = np.abs(positions[1] - positions[0]).max() / dt / margins.acceleration
    travel = max(margins.speed, pace.max()) * stride * dt

    for sideways, share in _sideways(line, threats[0].shape.velocity):
        spacing = share * travel
        lanes = int(min(width / spacing + 3, _MOST_LANES))
        grid = line[:, None] + spacing * np.arange(-lanes, lanes + 1)[:, None] * sideways[:, None]
        allowed = _static_moves(
            fixed.capsules, fixed.boxes, grid, fitter.radius + margins.clearance
        )
        visited = _search(
            grid, allowed, pace / max(pace.max(), 1e-30), table, np.concatenate(outlines), first,
            stride * dt, most, horizon is not None, int(0.5 * braking / (stride * dt)),
            deadline.time,
        )  # fmt: skip
        if len(visited):
            total = horizon or max(round((len(visited) - 1) * stride), steps)
            return resample(grid[visited[:, 0], visited[:, 1]], total)
    return None


def resample(positions: Array, steps: int) -> Array:
    """Return the same motion, stretched over `steps` steps."""
    times, known = np.linspace(0, len(positions) - 1, steps + 1), np.arange(len(positions))
    return np.column_stack([np.interp(times, known, axis) for axis in positions.T])


def _describe(
    mover: shapes.Mover, start: Array, fitter: CorridorFitter, margins: Clearances
) -> list[float]:
    least = math.hypot(largest_deviation(margins.least), margins.least_sigmas * mover.deviation)
    wanted = math.hypot(1.5 * fitter.margin, margins.state_sigmas * mover.deviation)
    # A robot that starts nearer than that must still be able to leave.
    least = min(least, 0.9 * (distances(mover.tree, start[None])[0][0] - fitter.radius))
    clearances = fitter.radius + max(least, 1e-9), fitter.radius + max(wanted, 1.5 * least)
    return [*mover.center, mover.reach, *mover.shape.velocity, *clearances]


def _sideways(line: Array, threat: Array) -> list[tuple[Array, float]]:
    """Return directions in which to step aside, each with its share of the full speed.

    They are across the path, across the threat's way, and the same in flight.
    """
    window = max(len(line) // 12, 1)
    index = np.arange(len(line))
    heading = line[np.minimum(index + window, index[-1])] - line[np.maximum(index - window, 0)]
    choices = [np.broadcast_to(threat, line.shape)]
    if np.hypot(*heading.T).min() > 1e-6:
        choices.insert(0, heading)
    across = [each[:, ::-1] * [-1, 1] / np.hypot(*each.T)[:, None] for each in choices]
    return [(each, 0.5) for each in across] + [(across[-1], 1.0)]


@entry
def _static_moves(
    capsules: Array, boxes: Array, grid: Array, clearance: float
) -> NDArray[np.bool_]:
    """Return which of the nine moves from each point of the grid pass the fixed obstacles."""
    count, lanes, stack = grid.shape[0], grid.shape[1], np.empty(STACK, np.int64)
    allowed = np.empty((count, lanes, 9), np.bool_)
    for i in range(count):
        x, y = grid[i, lanes // 2, 0], grid[i, lanes // 2, 1]
        need = min(clearance, 0.9 * nearest(capsules, boxes, stack, x, y, x - x, y - y)[0])
        for lane in range(lanes):
            x, y = grid[i, lane, 0], grid[i, lane, 1]
            for move in range(9):
                j, other = i + move // 3 - 1, lane + move % 3 - 1
                free = 0 <= j < count and 0 <= other < lanes
                if free and not lane == other == lanes // 2:
                    ex, ey = grid[j, other, 0] - x, grid[j, other, 1] - y
                    free = nearest(capsules, boxes, stack, x, y, ex, ey)[0] > max(need, 0.0)
                allowed[i, lane, move] = free
    return allowed


@entry
def _search(
    grid: Array,
    allowed: NDArray[np.bool_],
    pace: Array,
    movers: Array,
    outlines: Array,
    first: Indices,
    tick: float,
    most: int,
    exactly: bool,
    committed: int,
    deadline: Array,
) -> Indices:
    """Return the cheapest (point, lane) at each tick, or no rows. Dynamic programming over time.

    It arrives within `most` ticks, or `exactly` then. For the first `committed` ticks the robot
    is too fast to wait.
    """
    count, lanes = grid.shape[0], grid.shape[1]
    cost, came = np.empty((2, count, lanes)), np.empty((most + 1, count, lanes), np.int8)
    for i in range(count):
        for lane in range(lanes):
            cost[0, i, lane] = 0.0 if i == 0 and lane == lanes // 2 else math.inf
    best, arrival = math.inf, -1
    for t in range(most):
        if has_passed(deadline):
            break
        now, then = t % 2, (t + 1) % 2
        for i in range(count):
            for lane in range(lanes):
                cost[then, i, lane] = math.inf
        for i in range(max(count - 1 - most + t, 0), min(count, t + 1)):
            for lane in range(lanes):
                if cost[now, i, lane] + (count - 1 - i) >= best:
                    continue
                x, y = grid[i, lane, 0], grid[i, lane, 1]
                for move in range(6 if t < min(committed, count - 1) else 0, 9):
                    if not allowed[i, lane, move]:
                        continue
                    j, other = i + move // 3 - 1, lane + move % 3 - 1
                    total = cost[now, i, lane] + 1.0 + _SIDESTEP * abs(other - lane)
                    total += _OFFSET * abs(2 * other / (lanes - 1) - 1) + _STOP * pace[i] * (
                        i + 1 - j
                    )
                    if total < cost[then, j, other]:
                        chord = (x, y, grid[j, other, 0] - x, grid[j, other, 1] - y)
                        total += _danger(movers, outlines, first, chord, t * tick, tick)
                        if total < cost[then, j, other]:
                            cost[then, j, other], came[t + 1, j, other] = total, move
        if cost[then, count - 1, lanes // 2] < best and (t + 1 == most or not exactly):
            best, arrival = cost[then, count - 1, lanes // 2], t + 1
        if best <= t + 1:
            break
    visited = np.empty((arrival + 1, 2), np.int64)
    i, lane = count - 1, lanes // 2
    for t in range(arrival, -1, -1):
        visited[t, 0], visited[t, 1] = i, lane
        if t:
            move = came[t, i, lane]
            i, lane = i + 1 - move // 3, lane + 1 - move % 3
    return visited


@kernel
def _danger(
    movers: Array,
    outlines: Array,
    first: Indices,
    chord: tuple[float, float, float, float],
    time: float,
    tick: float,
) -> float:
    """Return the cost of passing near the movers along `chord`: infinite if too near."""
    danger = 0.0
    for m in range(len(movers)):
        x, y = chord[0] - time * movers[m, _VX], chord[1] - time * movers[m, _VY]
        ex, ey = chord[2] - tick * movers[m, _VX], chord[3] - tick * movers[m, _VY]
        least, wanted = movers[m, _LEAST], movers[m, _WANTED]
        reach = movers[m, _REACH] + wanted + abs(ex) + abs(ey)
        if (x - movers[m, _X]) ** 2 + (y - movers[m, _Y]) ** 2 > reach * reach:
            continue
        clearance = wanted
        for i in range(first[m], first[m + 1]):
            x0, y0 = outlines[i, 0] - x, outlines[i, 1] - y
            dx, dy = between(ex, ey, x0, y0, outlines[i, 2] - x, outlines[i, 3] - y)
            clearance = min(clearance, math.sqrt(dx * dx + dy * dy) - outlines[i, 4])
        if clearance < least:
            return math.inf
        danger += _AT_LEAST_CLEARANCE * ((wanted - clearance) / (wanted - least + 1e-300)) ** 2
    return danger
