"""A scenario seen from above: map, bounds, walls, obstacles, start and goal."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.checks import Array
from ofcs_ros.viz.body import UNIT_CIRCLE, in_plane
from ofcs_ros.viz.canvas import BLUE, GREEN, GREY, INK, PURPLE, RED, Style, new_figure, style_axes
from ofcs_ros.viz.framing import Timed, box, walls
from ofcs_ros.viz.outlines import SIGMAS, ellipse_outlines, obstacle_outline
from ofcs_ros.viz.shapes import draw_ellipses, spread_out, tint
from ofcs_ros.viz.wheeled import draw_footprints
from ofcs_ros.world.covers import hull
from ofcs_ros.world.obstacles import FREE, OCCUPIED, OccupancyMap

_MARKER: Style = {"markeredgecolor": "white", "zorder": 6.5}
SOLID = "#59626c"
UNKNOWN = "#d5d9de"
HIDDEN: Style = {"facecolor": "none", "edgecolor": "#6f5a42", "linewidth": 1.0, "linestyle": ":"}
#: The z-order of the map, which is the lowest scenery. Only what a lidar shows lies under it.
GROUND = 0.9
_MAP_PIXELS = 1500


def is_planar(scenario: Scenario) -> bool:
    """Say whether the state holds a position that is worth a view from above."""
    later = scenario.appearing or scenario.hidden or scenario.lidar
    return scenario.robot_model.has_velocity or not scenario.world.empty or bool(later)


def _map_frame(grid: OccupancyMap) -> Affine2D:
    return Affine2D().scale(grid.resolution).rotate(grid.origin[2]).translate(*grid.origin[:2])


def scene_figure(view: Array, panels: int = 0) -> tuple[Figure, Axes, list[Axes]]:
    """Return a figure with a view from above, and `panels` small axes wherever they fit best."""
    width, height = view[1] - view[0]
    if panels and height > 0.8 * width:
        inches = min(6.0, 6.2 * width / height + 0.6)
        figure = new_figure(inches + 4.2, 7.2)
        grid = figure.add_gridspec(panels, 2, width_ratios=(inches, 3.8))
        cells = [grid[:, 0], *(grid[row, 1] for row in range(panels))]
    else:
        inches = min(6.5, 9.3 * height / width)
        wide = 10.0 if panels else max(6.5, inches * width / height + 0.7)
        figure = new_figure(wide, inches + (3.4 if panels else 1.4))
        ratios = (inches, 1.4) if panels else (1,)
        grid = figure.add_gridspec(len(ratios), max(panels, 1), height_ratios=ratios)
        cells = [grid[0, :], *(grid[1, column] for column in range(panels))]
    above, *others = (figure.add_subplot(cell) for cell in cells)
    return figure, _looking_at(view, above), others


def twin_figure(view: Array, panels: int = 0) -> tuple[Figure, Axes, Axes, list[Axes]]:
    """Return a figure with the same view twice, side by side, over `panels` small axes."""
    width, height = view[1] - view[0]
    inches = min(6.5, 6.2 * height / width)
    figure = new_figure(
        max(9.0, 2 * inches * width / height + 1.2), inches + (3.6 if panels else 1.6)
    )
    ratios, columns = ((inches, 1.4), panels) if panels else ((1,), 1)
    grid = figure.add_gridspec(len(ratios), 2 * columns, height_ratios=ratios)
    left, right = (
        _looking_at(view, figure.add_subplot(grid[0, first : first + columns]))
        for first in (0, columns)
    )
    return (
        figure,
        left,
        right,
        [figure.add_subplot(grid[1, 2 * i : 2 * i + 2]) for i in range(panels)],
    )


def _looking_at(view: Array, axes: Axes) -> Axes:
    axes.set(xlim=view[:, 0], ylim=view[:, 1], aspect="equal", xlabel="x (m)", ylabel="y (m)")
    style_axes(axes, grid=False)
    return axes


def draw_surroundings(axes: Axes, scenario: Scenario, shaded: bool = False) -> None:
    """Draw all that never changes: map, bounds, walls, start and goal.

    Free space is `shaded` where what a lidar saw will be drawn over it.
    """
    world = scenario.world
    if shaded:
        axes.set_facecolor(UNKNOWN)
    if world.map is not None:
        _draw_map(axes, world.map, shaded)
    if world.bounds is not None:
        (left, bottom), (right, top) = world.bounds
        x, y = [left, right, right, left], [bottom, bottom, top, top]
        axes.fill(x, y, fill=False, edgecolor=SOLID, linewidth=2, zorder=2)
    _draw_walls(axes, scenario)
    model, start = scenario.robot_model, scenario.start.mean
    axes.plot(*model.position(start), "o", color=INK, markersize=7, label="start", **_MARKER)
    if model.has_heading:
        draw_footprints(axes, model, model.pose(start[None]), INK)
    draw_goal(axes, scenario)


def draw_goal(axes: Axes, scenario: Scenario) -> list[Artist]:
    """Draw the goal within the 3-sigma ellipse that it allows, or within a base's tolerance.

    Its waypoints come with it.
    """
    model, state = scenario.robot_model, scenario.goal.mean[None]
    goal, footprint = model.position(state[0]), []
    if model.has_heading:
        allowed = goal + (scenario.goal_tolerance or 0.0) * UNIT_CIRCLE
        if scenario.heading_tolerance < np.pi:
            footprint = draw_footprints(axes, model, model.pose(state), GREEN, "--")
    else:
        allowed = ellipse_outlines(*in_plane(model, state, scenario.goal.covariance[None]))[0]
    if len(points := scenario.waypoints):
        footprint += axes.plot(
            *points.T, "D", color=GREEN, markersize=6, label="waypoints", **_MARKER
        )
    return [
        *footprint,
        *axes.plot(*goal, "*", color=GREEN, markersize=14, label="goal", **_MARKER),
        *axes.fill(*allowed.T, fill=False, edgecolor=GREEN, linewidth=1, linestyle="--", zorder=5),
    ]


def _draw_map(axes: Axes, grid: OccupancyMap, shaded: bool) -> None:
    # Only what is in view, so that a short mission on a large map keeps its detail.
    frame = _map_frame(grid)
    corners = [(x, y) for x in axes.get_xlim() for y in axes.get_ylim()]
    seen = box(frame.inverted().transform(corners)) + np.array([[0], [1]])
    (left, bottom), (right, top) = np.clip(seen, 0, grid.cells.shape[::-1]).astype(int)
    cells = grid.cells[bottom:top, left:right]
    axes.set_facecolor(UNKNOWN)
    if not cells.size:
        return
    kinds = ((cells < 0) | (cells > FREE)).astype(np.uint8) + (cells >= OCCUPIED)
    stride = -(-max(cells.shape) // _MAP_PIXELS)
    for axis in (0, 1):  # the worst cell of each block, so that thin walls survive
        kinds = np.maximum.reduceat(kinds, np.arange(0, kinds.shape[axis], stride), axis=axis)
    axes.imshow(
        ListedColormap(["none", "none", SOLID] if shaded else ["white", UNKNOWN, SOLID])(
            kinds, bytes=True
        ),
        origin="lower",
        extent=(left, left + stride * kinds.shape[1], bottom, bottom + stride * kinds.shape[0]),
        transform=frame + axes.transData,
        zorder=GROUND,
    )


def _draw_walls(axes: Axes, scenario: Scenario) -> None:
    """Shade the far side of each constraint on position alone."""
    view = np.array([axes.get_xlim(), axes.get_ylim()]).T
    for wall, line, beyond in walls(scenario, view):
        if wall.steps is None:
            axes.fill(*beyond.T, color=to_rgba(GREY, 0.18), linewidth=0, zorder=1)
        style, label = ("-", "wall") if wall.steps is None else ("-.", "wall, at some steps")
        axes.plot(*line.T, style, color=SOLID, linewidth=1.3, zorder=2, label=label)


def _kind(obstacle: Timed) -> tuple[str, str]:
    if obstacle[0] > 0 and obstacle[1].fixed:
        return RED, "appears on the way"
    return (SOLID, "") if obstacle[1].fixed else (PURPLE, "moving or uncertain")


def draw_obstacles(
    axes: Axes, obstacles: Sequence[Timed], now: float | None = None
) -> list[Artist]:
    """Draw obstacles where they are at time `now`, or by default where they first are."""
    artists: list[Artist] = []
    for color, label in dict.fromkeys(_kind(obstacle) for obstacle in obstacles):
        outlines: list[Array] = []
        margins: list[Array] = []
        for since, shape in (entry for entry in obstacles if _kind(entry)[0] == color):
            outlines.append(obstacle_outline(shape, 0.0 if now is None else now - since))
            if shape.covariance.any():
                # The shape at places all round the 3-sigma ellipse of its offset.
                offsets = ellipse_outlines(np.zeros((1, 2)), shape.covariance[None])[0, ::3]
                margins.extend(outlines[-1] + offset for offset in offsets)
                if len(outlines[-1]) < 3:  # a point or a segment has no inside to fill
                    margins.append(hull(np.concatenate(margins[-len(offsets) :])).vertices)
        face = tint(color, 0.55 if label else 0.8)
        margin = PolyCollection(margins, facecolor=tint(color, 0.15), linewidth=0, zorder=1.5)
        body = PolyCollection(outlines, facecolor=face, edgecolor=color, linewidth=0.8, zorder=2)
        artists += [axes.add_collection(part, autolim=False) for part in (margin, body)]
        if dots := [outline[0] for outline in outlines if not np.ptp(outline, axis=0).any()]:
            artists += axes.plot(*np.transpose(dots), "o", color=color, markersize=3, zorder=2)
        if label and now is None:
            axes.fill([], [], facecolor=face, edgecolor=color, label=label)
    return artists


def draw_hidden(axes: Axes, scenario: Scenario, now: float | None = None) -> list[Artist]:
    """Outline the hidden obstacles where they are at time `now`, or by default at the start."""
    if not scenario.hidden:
        return []
    if now is None:
        axes.fill([], [], label="hidden", **HIDDEN)
    outlines = [obstacle_outline(shape, now or 0.0) for shape in scenario.hidden]
    return [axes.add_collection(PolyCollection(outlines, zorder=2, **HIDDEN), autolim=False)]


def draw_timeline(axes: Axes, path: Array, dt: float, obstacles: Sequence[Timed]) -> None:
    """Mark the same few times on `path` and on the way of each moving obstacle."""
    duration = max(len(path) - 1, 0) * dt
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, duration)
    steps = np.unique([round(time / dt) for time in ticks if 0 < time < 0.96 * duration])
    gap = 0.04 * max(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim()))
    labelled = np.full(2, np.inf)
    for step in steps:
        if np.linalg.norm(path[step] - labelled) > gap:  # false for NaN too
            labelled = path[step]
            axes.plot(*labelled, "o", color=INK, markersize=3, zorder=8)
            _note(axes, f"{step * dt:.4g} s", labelled, INK, offset=(-5, 7))
    for since, shape in [entry for entry in obstacles if entry[0] or not entry[1].fixed][:12]:
        middle = obstacle_outline(shape).mean(axis=0)
        if since:
            top = np.array([middle[0], obstacle_outline(shape)[:, 1].max()])
            _note(axes, f"from {since:.3g} s", top, RED, offset=(0, 6))
        if not shape.velocity.any() or since >= duration:
            continue
        way = middle + np.outer([0, duration - since], shape.velocity)
        axes.plot(*way.T, ":", color=PURPLE, linewidth=0.9, zorder=2)
        for time in (step * dt for step in steps if step * dt > since):
            ghost = obstacle_outline(shape, time - since)
            axes.fill(*ghost.T, fill=False, edgecolor=tint(PURPLE, 0.6), linewidth=0.7, zorder=2)
            _note(axes, f"{time:.4g} s", ghost.mean(axis=0), PURPLE)


def _note(
    axes: Axes, text: str, place: Array, color: str, offset: tuple[float, float] = (0, 0)
) -> None:
    note = axes.annotate(
        text,
        (place[0], place[1]),
        offset,
        textcoords="offset points",
        ha="right" if offset[0] < 0 else "center",
        va="center",
        fontsize=7.5,
        color=color,
        zorder=9,
        path_effects=[withStroke(linewidth=2.5, foreground="white")],
    )
    note.set_in_layout(False)


def draw_tube(axes: Axes, mean: Array, covariance: Array) -> list[Artist]:
    """Draw planned positions with its 3-sigma ellipses, as many as can be told apart."""
    extent = max(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim()))
    typical = SIGMAS * np.sqrt(max(np.median(covariance[:, 0, 0] + covariance[:, 1, 1]) / 2, 0))
    shown = spread_out(mean, max(extent / 120, min(0.8 * typical, extent / 40)))
    every = list(ellipse_outlines(mean, covariance)[:: 1 + len(mean) // 1000])
    tube = PolyCollection(every, facecolor=tint(BLUE, 0.16), linewidth=0, zorder=1.8)
    return [
        axes.add_collection(tube, autolim=False),
        draw_ellipses(axes, mean[shown], covariance[shown], BLUE, fill=0),
        *axes.plot(*mean.T, color=BLUE, linewidth=1.4, zorder=5),
    ]


def label_tube(axes: Axes, name: str = "plan") -> None:
    axes.fill([], [], facecolor=tint(BLUE, 0.16), edgecolor=BLUE, label=f"{name}, 3-sigma")
