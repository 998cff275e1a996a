"""Newton's equations, solved like a Kalman smoother on the system of `lifting`.

The *compliance* C is how far the lifted state yields to a force on it. It moves from stage to
stage as a covariance does, and each spring shrinks it as a measurement would. A *probe* is two
such springs, on `first + lean second` and on `second`. So a stage without rows costs one product
with its dynamics, and no stage has a matrix to factor.
"""

from __future__ import annotations

import math
from typing import Any

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import inlined, matrix_kernel
from ofcs_ros.steering.solvers.riccati import lifting
from ofcs_ros.steering.solvers.riccati.lanes import load, store, zeros
from ofcs_ros.steering.solvers.riccati.native import (
    TILE,
    multiply,
    multiply_subtract_wide,
    multiply_tall,
    prefetch,
)
from ofcs_ros.steering.solvers.riccati.workspace import Lifted, Loop, Model, layout

#: A spring sees at least this share of the compliance that the stage began with. Less is rounding.
_ROUNDING = 1e-15
#: Fewer stages than this stay in the processor's cache from one sweep to the next.
_CACHED_STAGES = 128


@inlined
def _look_ahead(lifted: Lifted, k: int) -> None:
    """Prefetch stage k. The processor cannot foresee a sweep that reads its blocks by columns."""
    if len(lifted.size) > _CACHED_STAGES and 0 < k < len(lifted.size):
        begin, end = lifted.first_probe[k], lifted.first_probe[k + 1]
        prefetch(lifted.mean_map[k - 1])
        prefetch(lifted.spread_map[k - 1])
        prefetch(lifted.gradient[begin:end])
        prefetch(lifted.yields[begin:end])


@matrix_kernel
def factor(model: Model, loop: Loop, lifted: Lifted) -> bool:
    """Take in the probes from the first stage on. Return whether the equations are convex.

    A concave spring with a negative pivot adds a negative eigenvalue, and a convex one takes one
    away. None may be left at the end.
    """
    C, gradient, yields, scaled = lifted.compliance, lifted.gradient, lifted.yields, lifted.half
    negative, diagonal = 0, lifted.diagonal
    dense.clear(C)
    for i in range(len(diagonal)):
        diagonal[i] = 0.0
    for k in range(len(lifted.size)):
        _look_ahead(lifted, k + 1)
        if k:
            lifting.propagate(model, loop, lifted, k - 1)
        size = lifted.size[k]
        for j in range(lifted.first_probe[k], lifted.first_probe[k + 1]):
            probe = lifted.probes[j]
            for i in range(0, size, TILE):
                first, second = _read(gradient, j, probe, C, i)
                store(yields, (j, 0, i), first + probe.lean * second)
                store(yields, (j, 1, i), second)
            own = cross = other = own_scale = other_scale = 0.0
            for i in range(probe.first_at, probe.first_end):
                entry = gradient[j, 0, i - probe.first_at]
                own += entry * yields[j, 0, i]
                own_scale += entry * entry * diagonal[i]
            for i in range(probe.second_at, probe.second_end):
                entry = gradient[j, 1, i - probe.second_at]
                cross += entry * yields[j, 0, i]
                other += entry * yields[j, 1, i]
                other_scale += entry * entry * diagonal[i]
            own, own_scale = own + probe.lean * cross, own_scale + probe.lean**2 * other_scale
            probe.first_yield = (own if negative else max(own, 0.0)) + _ROUNDING * own_scale
            probe.first_share = 1.0 / (1.0 + probe.first_stiffness * probe.first_yield)
            negative -= probe.first_share < 0.0
            first_gain, probe.cross_yield = probe.first_stiffness * probe.first_share, cross
            other -= first_gain * cross * cross
            probe.second_yield = (other if negative else max(other, 0.0)) + _ROUNDING * other_scale
            probe.second_share = 1.0 / (1.0 + probe.second_stiffness * probe.second_yield)
            if probe.second_share < 0.0:
                negative += 1 if probe.second_stiffness < 0.0 else -1
            second_gain = probe.second_stiffness * probe.second_share
            if not math.isfinite(first_gain + second_gain):
                return False
            for i in range(0, size, TILE):
                first = load(yields, (j, 0, i))
                second = load(yields, (j, 1, i)) - first_gain * cross * first
                store(yields, (j, 1, i), second)
                store(scaled, (0, i), first_gain * first)
                store(scaled, (1, i), second_gain * second)
            multiply_subtract_wide(C[:size, :size], scaled.T, yields[j])
    return negative == 0


@inlined
def _read(gradient: Array, j: int, probe: Any, of: Array, column: int) -> tuple[Array, Array]:
    """Return what probe j reads in a tile of columns."""
    first = second = zeros()
    for i in range(probe.first_at, probe.first_end):
        first = first + gradient[j, 0, i - probe.first_at] * load(of, (i, column))
    for i in range(probe.second_at, probe.second_end):
        second = second + gradient[j, 1, i - probe.second_at] * load(of, (i, column))
    return first, second


@matrix_kernel
def forward(model: Model, lifted: Lifted, more_dither: float) -> None:
    """Move the state under the forces so far. Column 0 also carries the offsets and the dither."""
    m, yields, force, response = model.m, lifted.yields, lifted.force, lifted.response
    spread_at, state_end, _ = layout(model)
    N = len(lifted.size) - 1
    for k in range(N + 1):
        _look_ahead(lifted, k + 2)
        state, before, size = lifted.state[(N - k) & 1], lifted.state[~(N - k) & 1], lifted.size[k]
        if k:
            multiply_tall(state[:spread_at], lifted.mean_map[k - 1].T, before[m:spread_at])
            spread_map = lifted.spread_map[k - 1]
            multiply_tall(state[spread_at:size], spread_map.T, before[spread_at:state_end])
            for i in range(spread_at):
                state[i, 0] += lifted.offset[k - 1, i]
            for i in range(size - spread_at if more_dither else 0):
                state[spread_at + i, 0] += more_dither * lifted.dither_map[k - 1, i]
        else:
            dense.clear(state)
        for j in range(lifted.first_probe[k], lifted.first_probe[k + 1]):
            probe = lifted.probes[j]
            first, second = _read(lifted.gradient, j, probe, state, 0)
            first, on_first = first + probe.lean * second, load(force, (0, j, 0))
            on_second = load(force, (1, j, 0)) - probe.lean * on_first
            first_pull = probe.first_share * (probe.first_stiffness * first + on_first)
            second = second - probe.cross_yield * first_pull
            second_pull = probe.second_share * (probe.second_stiffness * second + on_second)
            store(response, (0, j, 0), first - probe.first_yield * on_first)
            store(response, (1, j, 0), second - probe.second_yield * on_second)
            for i in range(size):
                moved = yields[j, 0, i] * first_pull + yields[j, 1, i] * second_pull
                store(state, (i, 0), load(state, (i, 0)) - moved)


@matrix_kernel
def backward(model: Model, lifted: Lifted) -> None:
    """Carry the later forces back, and finish each probe's response with them."""
    n, m, yields, force, response = model.n, model.m, lifted.yields, lifted.force, lifted.response
    spread_at, state_end, _ = layout(model)
    N, gradient = len(lifted.size) - 1, lifted.gradient
    for k in range(N, -1, -1):
        _look_ahead(lifted, k - 1)
        prefetch(lifted.adjoint[max(k - 2, 0) : k - 1 if N > _CACHED_STAGES and k > 1 else 0])
        pull, size = lifted.adjoint[k], lifted.size[k]
        for i in range(size):
            store(pull, (i, 0), zeros())
        if k < N:
            after = lifted.adjoint[k + 1]
            multiply(pull[m : m + n], lifted.mean_map[k], after[:spread_at])
            later = after[spread_at : lifted.size[k + 1]]
            multiply_tall(pull[spread_at:state_end], lifted.spread_map[k], later)
        for j in range(lifted.first_probe[k + 1] - 1, lifted.first_probe[k] - 1, -1):
            probe, first, second = lifted.probes[j], zeros(), zeros()
            for i in range(size):
                first = first + yields[j, 0, i] * load(pull, (i, 0))
                second = second + yields[j, 1, i] * load(pull, (i, 0))
            on_first = load(force, (0, j, 0))
            on_second = load(force, (1, j, 0)) - probe.lean * on_first
            second = probe.second_share * (load(response, (1, j, 0)) - second)
            on_second = on_second + probe.second_stiffness * second
            first = load(response, (0, j, 0)) - first - probe.cross_yield * on_second
            first = probe.first_share * first
            on_first = on_first + probe.first_stiffness * first
            on_second = on_second + probe.lean * on_first
            store(response, (0, j, 0), first - probe.lean * second)
            store(response, (1, j, 0), second)
            for i in range(probe.first_at, probe.first_end):
                added = gradient[j, 0, i - probe.first_at] * on_first
                store(pull, (i, 0), load(pull, (i, 0)) + added)
            for i in range(probe.second_at, probe.second_end):
                added = gradient[j, 1, i - probe.second_at] * on_second
                store(pull, (i, 0), load(pull, (i, 0)) + added)
