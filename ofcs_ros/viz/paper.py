"""The paper's figure: 3-sigma ellipses of state, estimate and error, without and with walls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ofcs_ros.robots.model import RobotModel
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Plan
from ofcs_ros.steering.problem import Problem
from ofcs_ros.viz import canvas
from ofcs_ros.viz.body import in_plane
from ofcs_ros.viz.outlines import ellipse_outlines
from ofcs_ros.viz.shapes import draw_ellipses, tint


@dataclass(frozen=True, eq=False)
class Panel:
    title: str
    problem: Problem
    plan: Plan
    states: Array  # (runs, N + 1, n), sampled


def save_paper_figure(model: RobotModel, panels: Sequence[Panel], path: str | Path) -> None:
    """Draw the panels side by side, all to one scale."""
    figure = canvas.new_figure(5.6 * len(panels), 5.6)
    tubes = (in_plane(model, panel.plan.mean, panel.plan.state_covariance) for panel in panels)
    points = np.vstack([ellipse_outlines(*tube) for tube in tubes])
    low, high = points.min(axis=(0, 1)) - 0.3, points.max(axis=(0, 1)) + 0.3
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(1, len(panels), index + 1)
        _draw_walls(axes, model, panel.problem, float(np.abs([low, high]).max()))
        _draw_plan(axes, model, panel)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.set(xlabel="x", ylabel="y")
        axes.set_title(panel.title, loc="left", fontsize=10, color=canvas.INK)
        canvas.style_axes(axes)
    canvas.add_legend(figure)
    canvas.save_figure(figure, path)


def _draw_plan(axes: Axes, model: RobotModel, panel: Panel) -> None:
    plan, goal = panel.plan, panel.problem.goal
    path, spread = model.position(plan.mean), model.position_covariance
    runs = LineCollection(list(model.position(panel.states)), colors=canvas.GREY, linewidths=0.3)
    runs.set(alpha=0.45, zorder=2)
    axes.add_collection(runs)
    axes.plot([], color=canvas.GREY, linewidth=0.8, label=f"{len(panel.states)} sampled runs")
    draw_ellipses(axes, path, spread(plan.state_covariance), canvas.BLUE, 0.08, "true state")
    draw_ellipses(axes, path, spread(plan.estimate_covariance), canvas.GREEN, 0.0, "estimate")
    draw_ellipses(axes, path, spread(plan.error_covariance), canvas.ORANGE, 0.2, "estimation error")
    axes.plot(*path.T, ".-", color=canvas.INK, lw=0.8, ms=2.5, zorder=5, label="mean")
    outline = ellipse_outlines(*in_plane(model, goal.mean[None], goal.covariance[None]))[0]
    axes.fill(*outline.T, fill=False, edgecolor=canvas.RED, ls="--", zorder=6, label="goal")


def _draw_walls(axes: Axes, model: RobotModel, problem: Problem, extent: float) -> None:
    rows = problem.state_constraints
    for row in np.unique(rows.label, return_index=True)[1]:
        length = np.linalg.norm(model.position(rows.normal[row]))
        normal, reach = model.position(rows.normal[row]) / length, 2 * extent
        foot, along = normal * rows.offset[row] / length, reach * np.array([-normal[1], normal[0]])
        beyond = foot + np.array([along, -along, reach * normal - along, reach * normal + along])
        fill = tint(canvas.GREY, 0.25)
        axes.fill(*beyond.T, facecolor=fill, edgecolor=canvas.INK, lw=0.8, label="beyond a wall")
