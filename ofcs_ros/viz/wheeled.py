"""What the figures of a base add: its footprint, and its speeds against their limits."""

from __future__ import annotations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from ofcs_ros.robots.model import RobotModel
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array
from ofcs_ros.viz import body, series
from ofcs_ros.viz.canvas import BLUE, ORANGE, PURPLE, RED, Style

#: Footprints along a path lie this many times their reach apart, so that they hardly overlap.
_SPACING = 2.0
#: On a long path they are further apart, or they would merge into a band.
_MOST_ACROSS_VIEW = 60


def draw_footprints(
    axes: Axes, model: RobotModel, poses: Array, color: str, linestyle: str = "-"
) -> list[Artist]:
    """Draw the outline at each pose, with a line to its front."""
    style: Style = {"linewidth": 0.8, "zorder": 5.5}
    outlines = PolyCollection(
        list(body.footprints(model, poses)),
        facecolor="none",
        edgecolor=color,
        linestyle=linestyle,
        **style,
    )
    fronts = LineCollection(list(body.heading_lines(model, poses)), color=color, **style)
    return [axes.add_collection(part, autolim=False) for part in (outlines, fronts)]


def draw_sweep(axes: Axes, model: RobotModel, states: Array, color: str, label: str) -> None:
    """Draw footprints along a motion. A robot without a heading gets none."""
    if model.has_heading:
        extent = max(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim()))
        reach = np.linalg.norm(body.footprints(model, np.zeros(3)), axis=1).max()
        gap, poses = max(_SPACING * reach, extent / _MOST_ACROSS_VIEW), model.pose(states)
        draw_footprints(axes, model, poses[body.spaced(model, poses, gap)], color)
        axes.fill([], [], fill=False, edgecolor=color, linewidth=0.8, label=label)


def draw_planned_speeds(panels: list[Axes], robot: WheeledBase, mean: Array, spread: Array) -> None:
    """Draw a plan's commands within 3 sigma. `spread` has each state's standard deviations."""
    times = series.step_times(robot.dt, len(mean))
    commands, deviations = (robot.cmd_vel(robot.planned_command(each)) for each in (mean, spread))
    for axes, axis, color, label in _curves(panels, robot, BLUE):
        series.draw_band(axes, times, commands[:, axis], deviations[:, axis], color, label)
    _finish(panels, robot, "commanded", times[-1])


def draw_true_speeds(panels: list[Axes], robot: WheeledBase, states: Array) -> None:
    """Draw the speeds of a run. Slip can take them past the limits, which are on the commands."""
    times, twists = series.step_times(robot.dt, len(states)), robot.twist(states)
    seen = np.isfinite(twists).all(axis=1)
    for axes, axis, color, label in _curves(panels, robot, ORANGE):
        axes.plot(times[seen], twists[seen, axis], color=color, linewidth=1.1, label=label)
    _finish(panels, robot, "true", robot.dt * len(states))


def _curves(
    panels: list[Axes], robot: WheeledBase, color: str
) -> list[tuple[Axes, int, str, str | None]]:
    """Return the panel, the entry of (forward, left, turn), the colour and the label of each."""
    curves: list[tuple[Axes, int, str, str | None]]
    curves = [(panels[0], 0, color, None), (panels[1], 2, color, None)]
    if robot.base.drive == "holonomic":
        curves.append((panels[0], 1, PURPLE, "speed to the left"))
    return curves


def _finish(panels: list[Axes], robot: WheeledBase, kind: str, end: float) -> None:
    limits = robot.cmd_vel(robot.command_limits[:2])
    series.name_panel(panels[0], f"{kind} speed (m/s)")
    series.name_panel(panels[1], f"{kind} turn rate (rad/s)")
    for axes, axis, _, _ in _curves(panels, robot, RED):
        for level in limits[:, axis]:
            axes.plot([0, end], [level] * 2, "--", color=RED, linewidth=0.9, label="command limit")
