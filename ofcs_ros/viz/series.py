"""Quantities against time, for any system: bands, limits, and a grid of panels."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ofcs_ros.planning.scenario import Constraint, Scenario
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.problem import HalfSpaces
from ofcs_ros.viz.canvas import BLUE, GREEN, ORANGE, PURPLE, RED, Style, new_figure, style_axes
from ofcs_ros.viz.outlines import SIGMAS

#: More panels than this cannot be read on one page.
MOST_STATES = 12
COMPONENT_COLORS = (BLUE, ORANGE, PURPLE)


def panel_figure(count: int) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels."""
    columns = 1 if count <= 3 else 2 if count <= 8 else 3
    rows = -(-count // columns)
    figure = new_figure((7.5, 10, 12)[columns - 1], 1.1 + 1.9 * rows)
    return figure, [figure.add_subplot(rows, columns, 1 + index) for index in range(count)]


def state_panels(scenario: Scenario, extra: int = 0) -> tuple[Figure, list[Axes], list[Axes]]:
    """Return a figure with a named panel for each of the first states, and `extra` more."""
    n = scenario.system.states
    figure, panels = panel_figure(min(n, MOST_STATES) + extra)
    states, others = panels[: len(panels) - extra], panels[len(panels) - extra :]
    for index, axes in enumerate(states):
        name_panel(axes, f"state {index}" + (f" of {n}" if n > MOST_STATES else ""))
    return figure, states, others


def name_panel(axes: Axes, name: str) -> None:
    axes.set_title(name, loc="left", fontsize=9)
    axes.set_xlabel("time (s)")
    axes.margins(x=0.015)
    style_axes(axes)


def name_components(axes: Axes, names: str) -> None:
    """Write the one-letter name of each curve, in its colour, over the panel."""
    for index, (name, color) in enumerate(zip(names, COMPONENT_COLORS, strict=False)):
        place = (0.86 + 0.05 * index, 1.04)
        axes.text(*place, name, color=color, fontsize=9, transform=axes.transAxes)


def step_times(dt: float, count: int, first: int = 0) -> Array:
    return dt * np.arange(first, first + count, dtype=np.float64)


def deviations(covariances: Array) -> Array:
    """Return the standard deviations of a stack of covariances."""
    roots: Array = np.sqrt(np.maximum(covariances.diagonal(axis1=1, axis2=2), 0))
    return roots


def draw_band(
    axes: Axes, times: Array, mean: Array, deviation: Array, color: str, label: str | None = None
) -> None:
    """Draw a mean within its 3-sigma band."""
    low, high = mean - SIGMAS * deviation, mean + SIGMAS * deviation
    axes.fill_between(times, low, high, color=color, alpha=0.17, linewidth=0, label=label)
    axes.plot(times, mean, color=color, linewidth=1.2)


def draw_goal(axes: Axes, scenario: Scenario, index: int, time: float) -> None:
    axes.plot(time, scenario.goal.mean[index], "*", color=GREEN, markersize=10, label="goal")


def draw_limits(
    axes: Axes, constraints: tuple[Constraint, ...], index: int, steps: int, dt: float
) -> None:
    """Draw the constraints on entry `index` alone. Call it last: far ones stay out of view."""
    for constraint in constraints[:100]:
        if np.flatnonzero(constraint.normal).tolist() == [index]:
            first, last = constraint.steps or (0, steps)
            level = constraint.offset / constraint.normal[index]
            draw_level(axes, level, first * dt, min(last, steps) * dt)


def draw_level(axes: Axes, level: float, begin: float, end: float) -> None:
    low, high = axes.get_ylim()
    if low - (high - low) < level < high + (high - low):
        style: Style = {"linestyle": "--"} if end > begin else {"marker": "_", "linestyle": "none"}
        axes.plot([begin, end], [level, level], color=RED, linewidth=0.9, label="limit", **style)


def risk_by_step(rows: HalfSpaces, tails: Array, steps: int) -> Array:
    """Return the risk spent up to and including each of steps 0..`steps`."""
    return np.cumsum(np.bincount(rows.step, tails, steps + 1), dtype=np.float64)
