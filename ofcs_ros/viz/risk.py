"""The figure of promised against measured risk."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from ofcs_ros.sim.calibration import Calibration
from ofcs_ros.viz import canvas


def save_calibration(rows: Sequence[Calibration], path: str | Path) -> None:
    """Draw one panel for each scenario and solve time. A promise holds below the diagonal."""
    names = list(dict.fromkeys(map(_title, rows)))
    figure = canvas.new_figure(max(4.2 * len(names), 5.6), 4.2)
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        _draw(axes, [row for row in rows if _title(row) == name])
    canvas.add_title(figure, "Runs with any violation, against the budget (95% intervals)")
    canvas.add_legend(figure)
    canvas.save_figure(figure, path)


def _title(row: Calibration) -> str:
    return row.name + (f", solves of {row.solve_periods:g} periods" if row.solve_periods else "")


def _draw(axes: Axes, rows: list[Calibration]) -> None:
    budgets = np.array([row.budget for row in rows])
    series = (
        ("without re-solves", [row.no_replan for row in rows], canvas.ORANGE, "s", 0.96),
        ("re-solving at every step", [row.replan for row in rows], canvas.BLUE, "o", 1.04),
    )
    seen = [summary.state_violations for _, summaries, *_ in series for summary in summaries]
    bottom = min(budgets.min(), *(each.low or each.high / 3 for each in seen)) / 1.5
    top = min(1.5 * max(budgets.max(), *(each.high for each in seen)), 1.0)
    span = np.array([budgets.min() / 1.6, budgets.max() * 1.6])
    axes.plot(span, span, color=canvas.INK, linewidth=0.9, linestyle="--", label="the promise")
    axes.fill_between(span, span, 1, color=canvas.RED, alpha=0.06, linewidth=0)
    for label, summaries, color, marker, shift in series:
        rates = [summary.state_violations for summary in summaries]
        # A logarithmic axis has no zero: no violation at all is drawn at its foot.
        low, middle, high = np.maximum([(r.low, r.rate, r.high) for r in rates], bottom).T
        axes.errorbar(
            shift * budgets,
            middle,
            (middle - low, high - middle),
            color=color,
            marker=marker,
            markersize=4.5,
            linewidth=1,
            capsize=2.5,
            label=label,
        )
    axes.set(xscale="log", yscale="log", xlim=tuple(span), ylim=(bottom, top))
    axes.set(xlabel="promised: the risk budget", ylabel="measured", xticks=budgets)
    ticks = np.outer(10.0 ** np.arange(-9, 1), [1, 2, 5]).ravel()
    axes.set_yticks(ticks[(ticks >= bottom) & (ticks <= top)])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
        axis.set_minor_formatter(NullFormatter())
    title = f"{_title(rows[0])}: {rows[0].replan.runs:,} runs a point"
    axes.set_title(title, loc="left", fontsize=9.5, color=canvas.INK, parse_math=False)
    canvas.style_axes(axes)
