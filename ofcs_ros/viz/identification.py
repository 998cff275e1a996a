"""The fit of a base: commands, odometry and the model on each axis, whole and close up."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ofcs_ros.estimation.identification import Identification
from ofcs_ros.estimation.response import AXIS_NAMES, AXIS_UNITS, FORWARD, SIDEWAYS, TURN
from ofcs_ros.steering.checks import Array
from ofcs_ros.viz import canvas

#: Seconds of the close-up before and after the sharpest change: a delay is visible at this scale.
_CLOSE_UP = (0.8, 1.2)


def save_identification(
    result: Identification, times: Array, commands: Array, path: str | Path
) -> None:
    """Draw `result` over the `commands` that it was fitted to."""
    order = np.argsort(times, kind="stable")
    first = result.readings.times[0]
    readings = replace(result.readings, times=result.readings.times - first)
    times, commands = times[order] - result.origin - first, commands[order]
    times = np.append(times, max(times[-1], readings.times[-1]))
    commands = np.vstack([commands, commands[-1]])
    shown = [FORWARD, SIDEWAYS, TURN] if commands[:, SIDEWAYS].any() else [FORWARD, TURN]
    figure = canvas.new_figure(10, 1 + 2.1 * len(shown))
    rows = figure.subplots(len(shown), 2, sharey="row", width_ratios=(3, 1))
    for axis, (whole, close) in zip(shown, rows, strict=True):
        fitted = result.fitted.get(axis)
        for axes, size in ((whole, 2), (close, 4)):
            canvas.style_axes(axes)
            axes.step(
                times, commands[:, axis], where="post", color=canvas.GREY, lw=1, label="command"
            )
            label = "odometry" if result.source == "twist" else "pose increments"
            measured = readings.twist[:, axis]
            axes.plot(readings.times, measured, ".", color=canvas.BLUE, ms=size, label=label)
            if fitted is not None:
                axes.plot(readings.times, fitted, color=canvas.ORANGE, lw=1.2, label="fit")
        centre = readings.times[len(readings.times) // 2]
        if fitted is not None:
            centre = readings.times[np.abs(np.diff(fitted)).argmax()]
        span = centre - _CLOSE_UP[0], centre + _CLOSE_UP[1]
        whole.axvspan(*span, color=canvas.GREY, alpha=0.15, lw=0)
        whole.set(xlim=readings.times[[0, -1]], ylabel=f"{AXIS_NAMES[axis]} ({AXIS_UNITS[axis]})")
        close.set_xlim(span)
    rows[-1][0].set_xlabel("time (s)")
    rows[-1][1].set_xlabel("time (s), shaded part")
    canvas.add_title(figure, _title(result), canvas.INK if result.total else canvas.RED)
    canvas.add_legend(figure)
    canvas.save_figure(figure, path)


def _title(result: Identification) -> str:
    if result.total is None:
        return "The recording cannot tell delay and lag."
    times = {"delay": result.delay, "lag": result.lag}
    parts = [
        f"{name} {figure.value:.3f} ± {figure.sigma:.3f} s"
        for name, figure in (times if result.separable else {"delay + lag": result.total}).items()
        if figure is not None
    ]
    if result.slip is not None:
        parts.append(f"slip {result.slip.value:.3f} ± {result.slip.sigma:.3f}")
    return f"{result.drive.capitalize()} base: {', '.join(parts)}"
