"""A run as a small GIF."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ofcs_ros.io.output import atomic_write
from ofcs_ros.viz import framing, scene, series
from ofcs_ros.viz.body import in_plane
from ofcs_ros.viz.canvas import BLUE, INK, ORANGE, Style, add_legend, add_title
from ofcs_ros.viz.moment import Moments
from ofcs_ros.viz.outlines import ellipse_outlines
from ofcs_ros.viz.records import RunRecord

_MOST_FRAMES = 150
_DPI = 84
_COLORS = 64
_LAST_FRAME_MS = 1500

#: Draws what changes at a step, and returns it.
_Painter = Callable[[int], list[Artist]]


def save_animation(record: RunRecord, path: str | Path) -> None:
    """Write the run in real time, or faster if it has many steps."""
    places = record.scenario.robot_model.position(record.states)
    seen = np.flatnonzero(np.isfinite(places).all(axis=1)).tolist() or [0]
    stride = -(-len(seen) // _MOST_FRAMES)
    steps = sorted({*seen[::stride], seen[-1]})
    figure, paint = _from_above(record) if scene.is_planar(record.scenario) else _panels(record)
    add_title(figure, record.title)
    add_legend(figure)
    frames = _frames(figure, paint, [steps[0], steps[len(steps) // 2], steps[-1], *steps])

    # With one palette for all frames, a frame need store only what changed.
    samples = [np.asarray(next(frames)) for _ in range(3)]
    palette = Image.fromarray(np.vstack(samples)).quantize(_COLORS, Image.Quantize.FASTOCTREE)
    levels = palette.getpalette() or []
    palette.putpalette([255 if level > 250 else level for level in levels])  # white stays white
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    milliseconds = int(np.clip(1000 * stride * record.scenario.dt, 40, 120))
    durations = [milliseconds] * len(rest) + [_LAST_FRAME_MS]
    with atomic_write(path) as stream:
        duration = durations if rest else _LAST_FRAME_MS
        first.save(stream, "GIF", save_all=True, append_images=rest, duration=duration, loop=0)


def _frames(figure: Figure, paint: _Painter, steps: list[int]) -> Iterator[Image.Image]:
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    axes = figure.axes[0]
    scenery: list[Artist] = [*axes.images, *axes.collections, *axes.patches, *axes.lines]
    for step in steps:
        canvas.restore_region(background)
        changing = paint(step)
        # What was seen lies under the scenery, which is then drawn again.
        lowest = min(map(Artist.get_zorder, changing))
        covered = [each for each in scenery if lowest < scene.GROUND <= each.get_zorder()]
        for artist in sorted((*covered, *changing), key=Artist.get_zorder):
            figure.draw_artist(artist)
        for artist in changing:
            artist.remove()
        yield Image.fromarray(np.array(canvas.buffer_rgba())[..., :3])


def _from_above(record: RunRecord) -> tuple[Figure, _Painter]:
    scenario, model = record.scenario, record.scenario.robot_model
    path = model.position(record.states)
    some_plans = record.plans[:: 1 + len(record.plans) // 20]
    tubes = [ellipse_outlines(*in_plane(model, plan.mean, plan.covariance)) for plan in some_plans]
    view = framing.view_of(scenario, [path, *tubes])
    figure, axes, _ = scene.scene_figure(view)
    moments = Moments(axes, record)
    return figure, lambda step: [*moments.paint(step), _clock(axes, step * scenario.dt)]


def _panels(record: RunRecord) -> tuple[Figure, _Painter]:
    scenario, states, dt = record.scenario, record.states, record.scenario.dt
    figure, panels, _ = series.state_panels(scenario)
    times = series.step_times(dt, len(states))
    for index, axes in enumerate(panels):
        for plan in record.plans[:1]:
            when = series.step_times(dt, len(plan.mean), plan.step)
            spread = series.deviations(plan.covariance)[:, index]
            series.draw_band(axes, when, plan.mean[:, index], spread, BLUE, "first plan, 3-sigma")
        axes.plot(times, states[:, index], alpha=0)  # only to set the view
        series.draw_limits(axes, scenario.state_constraints, index, len(states) - 1, dt)

    def paint(step: int) -> list[Artist]:
        return [
            axes.plot(times[: step + 1], states[: step + 1, index], color=ORANGE)[0]
            for index, axes in enumerate(panels)
        ]

    return figure, paint


def _clock(axes: Axes, seconds: float) -> Artist:
    """In the figure's top right corner, where it covers nothing."""
    place: Style = {"ha": "right", "va": "top", "transform": axes.figure.transFigure}
    return axes.text(0.985, 0.98, f"{seconds:.1f} s", color=INK, fontsize=12, **place)
