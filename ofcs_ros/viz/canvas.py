"""Figures that need no display, in one style. Nothing here touches pyplot's global state."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ofcs_ros.io.output import atomic_write

#: Keyword arguments for Matplotlib.
Style = dict[str, Any]

# Hues that stay apart under the common kinds of colour blindness.
BLUE = "#1f6fb5"
ORANGE = "#e68a00"
GREEN = "#009e73"
RED = "#c9302c"
PURPLE = "#9060b0"
GREY = "#8a929b"
INK = "#22272e"


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of that size in inches, which lays itself out."""
    figure = Figure(figsize=(width, height), dpi=130, layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def style_axes(axes: Axes, grid: bool = True) -> None:
    """Make the frame recede behind the data."""
    for side, spine in axes.spines.items():
        spine.set(visible=side in ("left", "bottom"), color=GREY, linewidth=0.6)
    axes.tick_params(color=GREY, labelcolor=INK, labelsize=8, length=3, width=0.6)
    for label in (axes.xaxis.label, axes.yaxis.label):
        label.set(fontsize=9, color=INK)
    for offset in (axes.xaxis.get_offset_text(), axes.yaxis.get_offset_text()):
        offset.set_fontsize(8)
    axes.set_axisbelow(True)
    if grid:
        axes.grid(color="#e9ecef", linewidth=0.6)


def add_title(figure: Figure, text: str, color: str = INK) -> None:
    """Put `text` at the top left, wrapped to the figure's width."""
    lines = textwrap.wrap(text, int(12 * figure.get_figwidth()), max_lines=4, placeholder=" ...")
    figure.suptitle(
        "\n".join(lines), x=0.01, ha="left", fontsize=10.5, color=color, parse_math=False
    )


def add_legend(figure: Figure) -> None:
    """List each label of the figure once, below it."""
    entries = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries[label] = handle
    if entries:
        most = max(1, int(figure.get_figwidth() / 1.6))
        rows = -(-len(entries) // most)
        # Matplotlib makes room by itself only from 3.7 on, and Ubuntu 24.04 has 3.6.
        strip = (0.14 + 0.19 * rows) / figure.get_figheight()
        figure.set_layout_engine("constrained", rect=(0, strip, 1, 1 - strip))
        figure.legend(
            entries.values(),
            entries.keys(),
            loc="lower center",
            ncols=-(-len(entries) // rows),
            frameon=False,
            fontsize=8.5,
        )


def save_figure(figure: Figure, path: str | Path) -> None:
    """Write `figure` whole or not at all, in the format that the name's suffix says."""
    with atomic_write(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower() or "png")
