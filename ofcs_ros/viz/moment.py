"""One moment of a run, from above: a frame of its animation, or a panel of its figure."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ofcs_ros.viz import framing, people, scene, seen
from ofcs_ros.viz.body import UNIT_CIRCLE, footprints, heading_lines, in_plane
from ofcs_ros.viz.canvas import BLUE, INK, ORANGE, Style
from ofcs_ros.viz.outlines import obstacle_outline
from ofcs_ros.viz.records import PlanRecord, RunRecord
from ofcs_ros.viz.shapes import draw_ellipses, tint
from ofcs_ros.viz.wheeled import draw_footprints

_BODY: Style = {"facecolor": tint(ORANGE, 0.6), "edgecolor": ORANGE, "linewidth": 1.2, "zorder": 7}
#: The shares of a run between which its figure shows it under way.
_UNDER_WAY = (0.1, 0.5)


class Moments:
    """Draws what never changes at once, and the rest with `paint`."""

    def __init__(self, axes: Axes, record: RunRecord) -> None:
        self._axes, self._record, scenario = axes, record, record.scenario
        self.replay = seen.Replay(record) if scenario.lidar else None
        # With a lidar or people the picture is full enough without it.
        self._estimated = record.estimates is not None and not (self.replay or record.among_people)
        scene.draw_surroundings(axes, scenario, shaded=bool(self.replay))
        if self.replay:
            seen.label_seen(axes, scenario)
            seen.label_moment(axes)
        people.label_people(axes, record)
        name = "certified plan" if self.replay else "plan"
        scene.label_tube(axes, "committed motion" if record.among_people else name)
        axes.fill([], [], label="true robot", **_BODY)
        if self._estimated:
            axes.fill([], [], facecolor=tint(INK, 0.1), edgecolor=INK, label="estimate, 3-sigma")

    def paint(self, step: int) -> list[Artist]:
        """Draw what changes, as it is at `step`, and return it."""
        axes, record, scenario = self._axes, self._record, self._record.scenario
        model, seconds = scenario.robot_model, step * scenario.dt
        artists = scene.draw_obstacles(axes, _obstacles_at(record, step), seconds)
        if self.replay:
            artists += seen.draw_seen(axes, scenario, self.replay.seen_at(step), seconds)
            artists += seen.draw_scan(axes, record, step)
        else:
            artists += scene.draw_hidden(axes, scenario, seconds)
        artists += people.draw_people(axes, record, step)
        if (plan := _plan_ahead(record, step)) is not None:
            path, spread = in_plane(model, plan.mean, plan.covariance)
            artists += scene.draw_tube(axes, path, spread)
            artists += seen.draw_route(axes, record, step, path[-1])
            if (self.replay or record.among_people) and model.has_heading:  # where it would rest
                artists += draw_footprints(axes, model, model.pose(plan.mean[-1:]), BLUE)
        artists += scene.draw_goal(axes, scenario)  # over the tube again
        return artists + self._robot(step)

    def _robot(self, step: int) -> list[Artist]:
        axes, record, model = self._axes, self._record, self._record.scenario.robot_model
        artists: list[Artist] = []
        trail, pose = model.position(record.states[: step + 1]), model.pose(record.states[step])
        if len(trail := trail[np.isfinite(trail).all(axis=1)]):
            artists += axes.plot(*trail.T, color=ORANGE, linewidth=1.6, zorder=6)
            if model.has_heading:
                artists += axes.fill(*footprints(model, pose).T, **_BODY)
                front = heading_lines(model, pose)
                artists += axes.plot(*front.T, color=INK, linewidth=1.2, zorder=7.5)
            else:
                extent = max(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim()))
                radius = max(record.scenario.robot.radius, 0.005 * extent)
                artists += axes.fill(*(trail[-1] + radius * UNIT_CIRCLE).T, **_BODY)
        if (
            self._estimated
            and record.estimates is not None
            and record.error_covariances is not None
        ):
            now = slice(step, step + 1)
            place, spread = in_plane(model, record.estimates[now], record.error_covariances[now])
            if model.delay:  # the estimate is that far ahead of the robot
                place = place - model.delay * model.velocity(record.estimates[now])
            estimate = draw_ellipses(axes, place, spread, INK)
            estimate.set_zorder(8)
            artists.append(estimate)
        return artists


def draw_under_way(early: Axes, whole: Axes, record: RunRecord, name: str) -> None:
    """Draw a telling moment of a run on `early`, and all that its lidar saw on `whole`."""
    scenario, last = record.scenario, len(record.states) - 1
    step = people.closest_step(record) if record.predictions else _telling_step(record)
    moments = Moments(early, record)
    moments.paint(step)
    if moments.replay:
        seen.draw_seen(whole, scenario, moments.replay.seen_at(last), last * scenario.dt)
    else:
        scene.draw_hidden(whole, scenario)
    early.set_title(f"{name} at {step * scenario.dt:.1f} s", loc="left", fontsize=9, color=INK)
    title = "All that it saw" if moments.replay else "From start to end"
    whole.set_title(title, loc="left", fontsize=9, color=INK)


def _telling_step(record: RunRecord) -> int:
    """Return an early step at which both the plan and the route beyond it reach far."""
    first, last = (int(share * (len(record.states) - 1)) for share in _UNDER_WAY)

    def merit(step: int) -> tuple[float, float]:
        if (plan := _plan_ahead(record, step)) is None:
            return 0.0, 0.0
        path, route = record.scenario.robot_model.position(plan.mean), record.route_at(step)
        planned = math.dist(path[0], path[-1])
        return 0.0 if route is None else min(planned, math.dist(path[-1], route[-1])), planned

    return max(range(first, last + 1), key=merit)


def _plan_ahead(record: RunRecord, step: int) -> PlanRecord | None:
    """Return what is left, at `step`, of the plan then in force."""
    plan = next((plan for plan in reversed(record.plans) if plan.step <= step), None)
    if plan is None or (done := step - plan.step) >= len(plan.mean):
        return None
    return PlanRecord(step, plan.mean[done:], plan.covariance[done:])


def _obstacles_at(record: RunRecord, step: int) -> list[framing.Timed]:
    dt = record.scenario.dt
    if not record.obstacles:
        timed = framing.timed_obstacles(record.scenario)
        return [entry for entry in timed if entry[0] <= (step + 1e-6) * dt]
    first_step, first = record.obstacles[0]
    latest = [entry for entry in record.obstacles if entry[0] <= step] or [(first_step, first)]
    since, shapes = latest[-1]
    original = {obstacle_outline(shape).tobytes() for shape in first if shape.fixed}
    return [
        (0.0 if obstacle_outline(shape).tobytes() in original else since * dt, shape)
        for shape in shapes
    ]
