"""The figure of many Monte Carlo runs of one scenario."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ofcs_ros.steering.checks import Array
from ofcs_ros.viz import framing, scene, series, wheeled
from ofcs_ros.viz.body import in_plane
from ofcs_ros.viz.canvas import BLUE, ORANGE, RED, add_legend, add_title, save_figure
from ofcs_ros.viz.moment import draw_under_way
from ofcs_ros.viz.outlines import ellipse_outlines
from ofcs_ros.viz.records import SamplesRecord

#: More lines than this only blacken the picture. Runs with a violation are counted apart.
_MOST_RUNS = 200


def save_samples(record: SamplesRecord, path: str | Path) -> None:
    save_figure(samples_figure(record), path)


def samples_figure(record: SamplesRecord) -> Figure:
    """Draw the true paths over the first plan, with those that violated something on top."""
    scenario, plan, dt = record.scenario, record.plan, record.scenario.dt
    violated = np.zeros(len(record.states), bool)
    if record.violated is not None:
        violated = np.asarray(record.violated, bool)
    if scene.is_planar(scenario):
        paths = scenario.robot_model.position(record.states)
        tube = plan and in_plane(scenario.robot_model, plan.mean, plan.covariance)
        tubes = [ellipse_outlines(*tube)] if tube else []
        view = framing.view_of(scenario, [paths, *tubes])
        if record.first_run:
            figure, early, above, _ = scene.twin_figure(view)
            draw_under_way(early, above, record.first_run, "The first run")
        else:
            figure, above, _ = scene.scene_figure(view)
            scene.draw_hidden(above, scenario)
        obstacles = framing.timed_obstacles(scenario)
        scene.draw_surroundings(above, scenario, shaded=bool(record.first_run and scenario.lidar))
        scene.draw_obstacles(above, obstacles)
        if plan and tube:
            scene.draw_tube(above, *tube)
            scene.label_tube(above, "first plan")
            wheeled.draw_sweep(above, scenario.robot_model, plan.mean, BLUE, "its footprint")
        _draw_runs(above, paths, violated)
        if len(paths):
            first = paths[0]
            scene.draw_timeline(above, first[np.isfinite(first).all(axis=1)], dt, obstacles)
    else:
        figure, panels, _ = series.state_panels(scenario)
        steps = record.states.shape[1]
        times = np.broadcast_to(dt * np.arange(steps), record.states.shape[:2])
        for index, axes in enumerate(panels):
            if plan is not None:
                when = series.step_times(dt, len(plan.mean), plan.step)
                mean, spread = plan.mean[:, index], series.deviations(plan.covariance)[:, index]
                series.draw_band(axes, when, mean, spread, BLUE, "first plan, 3-sigma")
            _draw_runs(axes, np.stack((times, record.states[..., index]), axis=-1), violated)
            series.draw_limits(axes, scenario.state_constraints, index, steps - 1, dt)
    add_title(figure, record.title)
    add_legend(figure)
    return figure


def _draw_runs(axes: Axes, paths: Array, violated: np.ndarray) -> None:
    for chosen, color, name in ((~violated, ORANGE, "clean"), (violated, RED, "violating")):
        shown = paths[np.flatnonzero(chosen)[:_MOST_RUNS]]
        if not len(shown):
            continue
        opacity = float(np.clip((5 if color == RED else 2.5) / np.sqrt(len(shown)), 0.1, 0.9))
        lines = [path[np.isfinite(path).all(axis=1)] for path in shown]
        axes.add_collection(LineCollection(lines, color=color, alpha=opacity, lw=0.6, zorder=4.5))
        count = f"{len(shown):,}" + (f" of {chosen.sum():,}" if chosen.sum() > len(shown) else "")
        axes.plot([], [], color=color, linewidth=1.2, label=f"{name} runs: {count}")
    axes.autoscale_view()
