"""The figure of one closed-loop run."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ofcs_ros.robots.model import RobotModel
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array
from ofcs_ros.viz import framing, people, scene, series, wheeled
from ofcs_ros.viz.animation import save_animation
from ofcs_ros.viz.body import in_plane
from ofcs_ros.viz.canvas import BLUE, GREY, INK, ORANGE, add_legend, add_title, save_figure
from ofcs_ros.viz.moment import draw_under_way
from ofcs_ros.viz.outlines import SIGMAS, ellipse_outlines, obstacle_outline
from ofcs_ros.viz.records import PlanRecord, RunRecord
from ofcs_ros.viz.shapes import draw_corridor

__all__ = ["PlanRecord", "RunRecord", "run_figure", "save_run"]


def save_run(record: RunRecord, path: str | Path) -> None:
    """Write the figure of a run, or its animation if `path` ends in `.gif`."""
    if Path(path).suffix.lower() == ".gif":
        save_animation(record, path)
    else:
        save_figure(run_figure(record), path)


def run_figure(record: RunRecord) -> Figure:
    figure = _from_above(record) if scene.is_planar(record.scenario) else _state_by_state(record)
    add_title(figure, record.title)
    add_legend(figure)
    return figure


def legs(record: RunRecord) -> list[tuple[PlanRecord, int]]:
    """Return the plans that changed course, each with the number of steps it was followed.

    A re-solve at every step mostly refines the plan before it, and is left out.
    """
    kept: list[PlanRecord] = []
    for plan in record.plans:
        if not kept or _departs(record.scenario.robot_model, plan, kept[-1]):
            kept.append(plan)
    ends = [plan.step for plan in kept[1:]] + [len(record.states) - 1]
    return [(plan, max(end - plan.step, 0)) for plan, end in zip(kept, ends, strict=False)]


def _departs(model: RobotModel, plan: PlanRecord, earlier: PlanRecord) -> bool:
    """Say whether `plan` leaves the tube of `earlier`, or goes on from its end."""
    steps = np.minimum(np.arange(len(plan.mean)) + plan.step - earlier.step, len(earlier.mean) - 1)
    path, covariance = in_plane(model, earlier.mean[steps], earlier.covariance[steps])
    allowed = (SIGMAS + 1) * series.deviations(covariance)
    return bool((np.abs(model.position(plan.mean) - path) > allowed).any())


def _obstacles(record: RunRecord) -> list[framing.Timed]:
    """Return each obstacle of the run once, with the time at which it was first seen."""
    scenario = record.scenario
    duration = len(record.states) * scenario.dt
    if not record.obstacles:
        return [entry for entry in framing.timed_obstacles(scenario) if entry[0] < duration]
    first_seen: dict[tuple[bytes, int], framing.Timed] = {}
    for step, shapes in record.obstacles:
        time = 0.0 if step == record.obstacles[0][0] else step * scenario.dt
        twins: Counter[bytes] = Counter()
        for shape in shapes:
            points = obstacle_outline(shape)
            if shape.velocity.any():  # it is elsewhere in each set, but its size and speed stay
                points = np.vstack((points - points[0], shape.velocity))
            mark = (points.round(4) + 0.0).tobytes()
            twins[mark] += 1
            first_seen.setdefault((mark, twins[mark]), (time, shape))
    return list(first_seen.values())


def _from_above(record: RunRecord) -> Figure:
    scenario, states, dt = record.scenario, record.states, record.scenario.dt
    model, followed = scenario.robot_model, legs(record)
    path = model.position(states)
    tubes = [ellipse_outlines(*in_plane(model, plan.mean, plan.covariance)) for plan, _ in followed]
    estimated = record.estimates is not None and record.error_covariances is not None
    view = framing.view_of(scenario, [path, *tubes])
    count = model.has_velocity + model.has_heading + estimated
    if scenario.lidar or record.among_people:
        figure, early, above, panels = scene.twin_figure(view, count)
        draw_under_way(early, above, record, "The run")
        people.draw_walks(above, record)
        followed = []  # each plan gives way to the next within moments
    else:
        figure, above, panels = scene.scene_figure(view, count)
        scene.draw_hidden(above, scenario)
    extent = float(np.ptp(view, axis=0).max())
    obstacles = _obstacles(record)
    scene.draw_surroundings(above, scenario, shaded=bool(scenario.lidar))
    scene.draw_obstacles(above, obstacles)
    regions = [region for plan, steps in followed for region in plan.corridor[: steps + 1]]
    draw_corridor(above, regions, path, 0.06 * extent)
    for index, (plan, steps) in enumerate(followed):
        mean, covariance = in_plane(model, plan.mean, plan.covariance)
        scene.draw_tube(above, mean[: steps + 1], covariance[: steps + 1])
        scene.label_tube(above)
        rest = mean[steps:]
        if len(rest) and np.ptp(rest, axis=0).max() > 0.02 * extent:  # more than holding the goal
            label = "plan given up" if index + 1 < len(followed) else "rest of the plan"
            above.plot(*rest.T, "--", color=GREY, linewidth=1.1, zorder=3, label=label)
    seen = np.isfinite(path).all(axis=1)
    above.plot(*path[seen].T, color=ORANGE, linewidth=1.5, zorder=6, label="true path")
    wheeled.draw_sweep(above, model, states, ORANGE, "true footprint")
    scene.draw_timeline(above, path, dt, obstacles)

    times = series.step_times(dt, len(states))
    if isinstance(model, WheeledBase):
        wheeled.draw_true_speeds(panels[:2], model, states)
    elif model.has_velocity:
        axes = panels[0]
        series.name_panel(axes, "true velocity (m/s)")
        for velocity, color in zip(model.velocity(states[seen]).T, (BLUE, ORANGE), strict=True):
            axes.plot(times[seen], velocity, color=color, linewidth=1.1)
        for sign in (-1, 1):
            series.draw_level(axes, sign * scenario.robot.max_speed, 0, len(states) * dt)
        series.name_components(axes, "xy")
    if record.estimates is not None and record.error_covariances is not None:
        beliefs = in_plane(model, record.estimates, record.error_covariances)
        _draw_errors(panels[-1], times, _later(path, model.delay / dt), *beliefs)
    return figure


def _later(path: Array, steps: float) -> Array:
    """Return `path` some steps on. A base's estimate is of where it will be after its delay."""
    if not steps or not len(path):
        return path
    known = np.arange(len(path))
    return np.column_stack([np.interp(known + steps, known, axis) for axis in path.T])


def _draw_errors(axes: Axes, times: Array, path: Array, estimates: Array, spreads: Array) -> None:
    series.name_panel(axes, "estimate's error (m), 3 sigma")
    errors = estimates - path
    known = np.isfinite(errors).all(axis=1)
    bounds = SIGMAS * series.deviations(spreads[known])
    for index, color in enumerate((BLUE, ORANGE)):
        bound = bounds[:, index]
        axes.fill_between(times[known], -bound, bound, color=GREY, alpha=0.12, linewidth=0)
        axes.plot(times[known], errors[known, index], color=color, linewidth=0.9)
    series.name_components(axes, "xy")


def _state_by_state(record: RunRecord) -> Figure:
    scenario, dt, last = record.scenario, record.scenario.dt, max(len(record.states) - 1, 0)
    figure, panels, _ = series.state_panels(scenario)
    times = series.step_times(dt, len(record.states))
    followed = legs(record)
    for index, axes in enumerate(panels):
        for plan, steps in followed:
            mean = plan.mean[: steps + 1, index]
            spread = series.deviations(plan.covariance[: steps + 1])[:, index]
            when = series.step_times(dt, len(mean), plan.step)
            series.draw_band(axes, when, mean, spread, BLUE, "plan, 3-sigma")
        if record.estimates is not None:
            estimates = record.estimates[:, index]
            axes.plot(times, estimates, ".", color=INK, markersize=2.5, label="estimate")
        axes.plot(times, record.states[:, index], color=ORANGE, linewidth=1.3, label="true state")
        series.draw_goal(axes, scenario, index, last * dt)
        series.draw_limits(axes, scenario.state_constraints, index, last, dt)
    return figure
