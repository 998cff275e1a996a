"""The paper's figure: 3-sigma ellipses of state, estimate and error, without and with walls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Plan
from ofcs_ros.steering.problem import Problem
from ofcs_ros.viz import canvas
from ofcs_ros.viz.shapes import draw_ellipses, ellipse_outlines, tint


@dataclass(frozen=True, eq=False)
class Panel:
    title: str
    problem: Problem
    plan: Plan
    states: Array  # (runs, N + 1, n), sampled


def save_paper_figure(panels: Sequence[Panel], path: str | Path) -> None:
    """Draw the panels side by side, all to one scale."""
    figure = canvas.new_figure(5.6 * len(panels), 5.6)
    points = np.vstack([ellipse_outlines(p.plan.mean, p.plan.state_covariance) for p in panels])
    low, high = points.min(axis=(0, 1)) - 0.3, points.max(axis=(0, 1)) + 0.3
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(1, len(panels), index + 1)
        _draw_walls(axes, panel.problem, float(np.abs([low, high]).max()))
        _draw_plan(axes, panel)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.set(xlabel="x", ylabel="y")
        axes.set_title(panel.title, loc="left", fontsize=10, color=canvas.INK)
        canvas.style_axes(axes)
    canvas.add_legend(figure)
    canvas.save_figure(figure, path)


def _draw_plan(axes: Axes, panel: Panel) -> None:
    plan, goal = panel.plan, panel.problem.goal
    runs = LineCollection(list(panel.states[:, :, :2]), colors=canvas.GREY, linewidths=0.3)
    runs.set(alpha=0.45, zorder=2)
    axes.add_collection(runs)
    axes.plot([], color=canvas.GREY, linewidth=0.8, label=f"{len(panel.states)} sampled runs")
    draw_ellipses(axes, plan.mean, plan.state_covariance, canvas.BLUE, 0.08, "true state")
    draw_ellipses(axes, plan.mean, plan.estimate_covariance, canvas.GREEN, 0.0, "estimate")
    draw_ellipses(axes, plan.mean, plan.error_covariance, canvas.ORANGE, 0.2, "estimation error")
    axes.plot(*plan.mean[:, :2].T, ".-", color=canvas.INK, lw=0.8, ms=2.5, zorder=5, label="mean")
    outline = ellipse_outlines(goal.mean[None], goal.covariance[None])[0]
    axes.fill(*outline.T, fill=False, edgecolor=canvas.RED, ls="--", zorder=6, label="goal")


def _draw_walls(axes: Axes, problem: Problem, extent: float) -> None:
    rows = problem.state_constraints
    for row in np.unique(rows.label, return_index=True)[1]:
        length = np.linalg.norm(rows.normal[row, :2])
        normal, reach = rows.normal[row, :2] / length, 2 * extent
        foot, along = normal * rows.offset[row] / length, reach * np.array([-normal[1], normal[0]])
        beyond = foot + np.array([along, -along, reach * normal - along, reach * normal + along])
        fill = tint(canvas.GREY, 0.25)
        axes.fill(*beyond.T, facecolor=fill, edgecolor=canvas.INK, lw=0.8, label="beyond a wall")
