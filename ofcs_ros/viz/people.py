"""People from above: where they truly are, and where the planner expects them."""

from __future__ import annotations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba

from ofcs_ros.viz.body import PREDICTED_SECONDS, UNIT_CIRCLE, predicted_paths
from ofcs_ros.viz.canvas import PURPLE, Style
from ofcs_ros.viz.outlines import ellipse_outlines
from ofcs_ros.viz.records import RunRecord
from ofcs_ros.viz.shapes import tint

_PERSON: Style = {"facecolor": tint(PURPLE, 0.85), "edgecolor": "white", "linewidth": 0.5}
_SPREAD: Style = {
    "facecolor": to_rgba(PURPLE, 0.06),
    "edgecolor": to_rgba(PURPLE, 0.45),
    "linewidth": 0.6,
}
_WALK: Style = {"color": tint(PURPLE, 0.35), "linewidth": 0.7}
#: The ellipses of more tracks than these, the nearest, would hide one another.
_MOST_SPREADS = 20
_MOST_WALK_POINTS = 100


def label_people(axes: Axes, record: RunRecord) -> None:
    if record.crowd:
        axes.fill([], [], label="people", **_PERSON)
    if record.predictions:
        axes.fill([], [], label=f"predicted to {PREDICTED_SECONDS[-1]:g} s, 3-sigma", **_SPREAD)


def draw_people(axes: Axes, record: RunRecord, step: int) -> list[Artist]:
    """Draw the people at `step`, and each track's mean path with the ellipses of its centre."""
    parts: list[LineCollection | PolyCollection] = []
    if crowd := record.crowd:
        bodies = crowd.at(step * record.scenario.dt)[:, None] + crowd.radius * UNIT_CIRCLE
        parts.append(PolyCollection(list(bodies), zorder=3.5, **_PERSON))
    if predictions := record.predictions.get(step):
        here = record.scenario.robot_model.position(record.states[step])
        paths, spreads = predicted_paths(predictions, here)
        near = np.s_[:_MOST_SPREADS, 1:]
        rings = ellipse_outlines(paths[near].reshape(-1, 2), spreads[near].reshape(-1, 2, 2))
        parts.append(PolyCollection(list(rings), zorder=1.6, **_SPREAD))
        parts.append(LineCollection(list(paths), color=PURPLE, linewidth=0.9, zorder=3.4))
    return [axes.add_collection(part, autolim=False) for part in parts]


def draw_walks(axes: Axes, record: RunRecord) -> None:
    """Draw where the people walked during the run."""
    if not (crowd := record.crowd):
        return
    recording, end = crowd.recording, crowd.start + (len(record.states) - 1) * record.scenario.dt
    walks = recording.present(crowd.start, end)
    first = recording.enters[walks].clip(crowd.start, end)
    last = recording.leaves[walks].clip(crowd.start, end)
    ways = recording.at(walks[:, None], np.linspace(first, last, _MOST_WALK_POINTS, axis=1))
    axes.add_collection(LineCollection(list(ways), zorder=1.4, **_WALK), autolim=False)
    axes.plot([], [], label="where people walked", **_WALK)


def closest_step(record: RunRecord) -> int:
    """Return the step at which most was about to cross the robot's way."""
    path = record.scenario.robot_model.position(record.states)

    def crowding(step: int) -> float:
        ways, _ = predicted_paths(record.predictions[step], path[step])
        gaps = np.linalg.norm(ways[:, 1:] - path[step], axis=-1).min(axis=1)
        return float(np.exp(-gaps).sum())

    steps = (k for k in record.predictions if k < len(path) and np.isfinite(path[k]).all())
    return max(steps, key=crowding, default=0)
