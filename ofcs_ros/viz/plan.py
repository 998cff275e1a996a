"""The figure of one plan, or of a scenario that has none."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ofcs_ros.planning.outcome import Planned
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Plan
from ofcs_ros.steering.problem import Problem
from ofcs_ros.viz import framing, scene, series, wheeled
from ofcs_ros.viz.body import in_plane
from ofcs_ros.viz.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    add_legend,
    add_title,
    save_figure,
)
from ofcs_ros.viz.outlines import ellipse_outlines
from ofcs_ros.viz.shapes import draw_corridor

_MOST_INPUTS = 5


def save_plan(scenario: Scenario, planned: Planned, path: str | Path) -> None:
    save_figure(plan_figure(scenario, planned), path)


def plan_figure(scenario: Scenario, planned: Planned) -> Figure:
    """Draw a planar robot from above, and any other system state by state."""
    plan, problem = planned.result.plan, planned.problem
    if plan is None or problem is None:
        figure = _without_plan(scenario, planned)
        add_title(figure, f"{planned.result.status}: {planned.result.message}", RED)
    else:
        if scene.is_planar(scenario):
            figure = _from_above(scenario, planned, problem, plan)
        else:
            figure = _state_by_state(scenario, problem, plan)
        title = f"{plan.horizon * scenario.dt:.4g} s in {plan.horizon} steps, cost {plan.cost:.5g}"
        if len(problem.state_constraints):
            title += f", risk bound {plan.state_risk:.3g}"
        add_title(figure, title)
    add_legend(figure)
    return figure


def _from_above(scenario: Scenario, planned: Planned, problem: Problem, plan: Plan) -> Figure:
    model, dt = scenario.robot_model, scenario.dt
    path, covariance = in_plane(model, plan.mean, plan.state_covariance)
    view = framing.view_of(scenario, [ellipse_outlines(path, covariance)])
    constrained = len(problem.state_constraints) + len(problem.input_constraints) > 0
    figure, above, panels = scene.scene_figure(view, 1 + model.has_velocity + constrained)
    obstacles = [(0.0, obstacle) for obstacle in scenario.world.obstacles]
    scene.draw_surroundings(above, scenario)
    scene.draw_obstacles(above, obstacles)
    if planned.corridor is not None and not scenario.world.empty:
        # A disc's radius is taken off the corridor, while a footprint must fit inside it.
        inside = model.outline.reach - model.outline.radius
        reach = 0.06 * float(np.ptp(view, axis=0).max()) + inside
        steps = range(0, plan.horizon, 1 + plan.horizon // 500)
        regions = [planned.corridor.outline(step, path[step], 2 * reach) for step in steps]
        draw_corridor(above, regions, path, reach, "footprint" if inside else "centre")
    scene.draw_tube(above, path, covariance)
    scene.label_tube(above)
    wheeled.draw_sweep(above, model, plan.mean, BLUE, "footprint")
    scene.draw_timeline(above, path, dt, obstacles)

    times = series.step_times(dt, plan.horizon + 1)
    if isinstance(model, WheeledBase):
        spread = series.deviations(plan.state_covariance)
        wheeled.draw_planned_speeds(panels[:2], model, plan.mean, spread)
    else:
        _draw_motion(panels, scenario, times, plan)
    if constrained:
        _draw_risk(panels[-1], times, problem, plan)
    return figure


def _draw_motion(panels: list[Axes], scenario: Scenario, times: Array, plan: Plan) -> None:
    model, dt = scenario.robot_model, scenario.dt
    if model.has_velocity:
        axes, *panels = panels
        series.name_panel(axes, "velocity (m/s)")
        _, _, *spreads = series.deviations(model.planar(plan.state_covariance, axes=2)).T
        _draw_components(axes, times, model.velocity(plan.mean), np.column_stack(spreads))
        for sign in (-1, 1):
            series.draw_level(axes, sign * scenario.robot.max_speed, 0, times[-1])
    series.name_panel(panels[0], "input")
    _draw_components(panels[0], times[:-1], plan.feedforward, _input_deviations(plan))
    for index in range(scenario.system.inputs):
        series.draw_limits(panels[0], scenario.input_constraints, index, plan.horizon - 1, dt)
    for sign in (-1, 1):
        series.draw_level(panels[0], sign * scenario.robot.max_acceleration, 0, times[-2])


def _state_by_state(scenario: Scenario, problem: Problem, plan: Plan) -> Figure:
    inputs = min(scenario.system.inputs, _MOST_INPUTS)
    constrained = len(problem.state_constraints) + len(problem.input_constraints) > 0
    figure, states, others = series.state_panels(scenario, inputs + constrained)
    dt, steps = scenario.dt, plan.horizon
    times = series.step_times(dt, steps + 1)
    spread = series.deviations(plan.state_covariance)
    for index, axes in enumerate(states):
        series.draw_band(axes, times, plan.mean[:, index], spread[:, index], BLUE, "state, 3-sigma")
        series.draw_goal(axes, scenario, index, times[-1])
        series.draw_limits(axes, scenario.state_constraints, index, steps, dt)
    # An input holds for a whole step.
    held = np.repeat(times, 2)[1:-1]
    mean, spread = (np.repeat(part, 2, 0) for part in (plan.feedforward, _input_deviations(plan)))
    for index, axes in enumerate(others[:inputs]):
        series.name_panel(axes, f"input {index}")
        series.draw_band(axes, held, mean[:, index], spread[:, index], ORANGE, "input, 3-sigma")
        series.draw_limits(axes, scenario.input_constraints, index, steps, dt)
        for sign in (-1, 1):
            series.draw_level(axes, sign * scenario.robot.max_acceleration, 0, times[-1])
    if constrained:
        _draw_risk(others[-1], times, problem, plan)
    return figure


def _without_plan(scenario: Scenario, planned: Planned) -> Figure:
    if scene.is_planar(scenario):
        routes = [] if planned.route is None else [planned.route]
        figure, above, _ = scene.scene_figure(framing.view_of(scenario, routes))
        scene.draw_surroundings(above, scenario)
        scene.draw_obstacles(above, [(0.0, obstacle) for obstacle in scenario.world.obstacles])
        for route in routes:
            above.plot(*route.T, "--", color=GREY, linewidth=1, label="route tried")
        return figure
    figure, panels, _ = series.state_panels(scenario)
    start, goal, steps = scenario.start, scenario.goal, scenario.horizon or 1
    ends = (
        (0.0, start.mean, start.estimate_covariance + start.error_covariance, INK, "start"),
        (steps * scenario.dt, goal.mean, goal.covariance, GREEN, "goal"),
    )
    for index, axes in enumerate(panels):
        for time, mean, covariance, color, name in ends:
            spread = 3 * series.deviations(covariance[None])[0, index]
            axes.errorbar(time, mean[index], spread, fmt="o", color=color, label=f"{name}, 3-sigma")
        series.draw_limits(axes, scenario.state_constraints, index, steps, scenario.dt)
    return figure


def _input_deviations(plan: Plan) -> Array:
    return series.deviations(plan.gain @ plan.estimate_covariance[:-1] @ plan.gain.swapaxes(1, 2))


def _draw_components(axes: Axes, times: Array, means: Array, spreads: Array) -> None:
    for index, color in enumerate(series.COMPONENT_COLORS[: means.shape[1]]):
        series.draw_band(axes, times, means[:, index], spreads[:, index], color)
    series.name_components(axes, "xy" if means.shape[1] == 2 else "012"[: means.shape[1]])


def _draw_risk(axes: Axes, times: Array, problem: Problem, plan: Plan) -> None:
    series.name_panel(axes, "risk spent (% of budget)")
    for rows, tails, budget, color, name in (
        (problem.state_constraints, plan.state_tails, problem.risk.state, INK, "state risk"),
        (problem.input_constraints, plan.input_tails, problem.risk.input, GREY, "input risk"),
    ):
        if len(rows):
            spent = 100 * series.risk_by_step(rows, tails, plan.horizon) / budget
            axes.step(times, spent, where="post", color=color, linewidth=1.3, label=name)
    axes.set_ylim(-4, 104)
