"""What a lidar has shown in a run: seen and unseen space, the scan, and the hoped-for route."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.image import AxesImage

from ofcs_ros.mission.mission import Mission
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.search.route import arc_lengths
from ofcs_ros.robots.outline import placed
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.viz.canvas import PURPLE, RED, Style
from ofcs_ros.viz.outlines import obstacle_outline
from ofcs_ros.viz.records import RunRecord
from ofcs_ros.viz.scene import HIDDEN, SOLID, UNKNOWN
from ofcs_ros.viz.shapes import tint
from ofcs_ros.world.obstacles import OCCUPIED, OccupancyMap

_SURFACE = "#5c4326"
_FOUND: Style = {"facecolor": "#b99b78", "edgecolor": _SURFACE, "linewidth": 0.8}
_ROUTE: Style = {"color": PURPLE, "linewidth": 1.7, "linestyle": (0, (3, 1.6))}
_BEAMS: Style = {"color": tint(RED, 0.22), "linewidth": 0.5}
#: So many of a scan's beams are drawn. All its returns are.
_MOST_BEAMS = 40
#: Metres within which a surface that was seen belongs to an obstacle.
_NEAR = 0.06


class Replay:
    """Feeds a run's measurements and scans to an idle mission, whose lidar then sees it again."""

    def __init__(self, record: RunRecord) -> None:
        self._record, self._mission, self._step = record, Mission(record.scenario), -1

    def seen_at(self, step: int) -> OccupancyMap | None:
        """Return all that had been seen by `step`. It is quickest to ask in ascending order."""
        if step < self._step:
            self._mission, self._step = Mission(self._record.scenario), -1
        mission, readings, dt = self._mission, self._record.readings, self._record.scenario.dt
        for measurement, scan in (pair for pair in readings if self._step < pair[0].step <= step):
            now = 1 + measurement.step * dt
            with contextlib.suppress(InputError):  # the planner refused it too
                mission.measure(replace(measurement, stamp=now), now)
            with contextlib.suppress(InputError):
                mission.scan(replace(scan, stamp=now), now)
        self._step = step
        return mission.lookout.survey.picture() if mission.lookout else None


def label_seen(axes: Axes, scenario: Scenario) -> None:
    axes.fill([], [], facecolor="white", edgecolor=UNKNOWN, label="seen free")
    axes.fill([], [], color=UNKNOWN, label="not seen")
    axes.plot([], [], color=_SURFACE, linewidth=2, label="seen surface")
    if scenario.world.map is not None:
        axes.fill([], [], color=SOLID, label="on the map")
    if scenario.hidden:
        axes.fill([], [], label="hidden", **HIDDEN)
        axes.fill([], [], label="hidden, and seen", **_FOUND)


def label_moment(axes: Axes) -> None:
    axes.plot([], [], ".", color=RED, markersize=5, label="scan")
    axes.plot([], [], label="hoped-for route", **_ROUTE)


def draw_seen(
    axes: Axes, scenario: Scenario, seen: OccupancyMap | None, seconds: float
) -> list[Artist]:
    """Draw the space seen free and its surfaces, and fill each hidden obstacle that was seen."""
    artists: list[Artist] = []
    if seen is not None:
        (left, bottom, _), (height, width) = (
            seen.origin,
            seen.resolution * np.array(seen.cells.shape),
        )
        kinds = (seen.cells >= 0).astype(np.uint8) + (seen.cells >= OCCUPIED)
        extent = (left, left + width, bottom, bottom + height)
        image = AxesImage(axes, origin="lower", extent=extent, interpolation="nearest", zorder=0.2)
        image.set_data(ListedColormap(["none", "white", _SURFACE])(kinds, bytes=True))
        image.set(transform=axes.transData, clip_box=axes.bbox, in_layout=False)
        artists.append(axes.add_image(image))
    outlines = [obstacle_outline(shape, seconds) for shape in scenario.hidden]
    found = _touched(outlines, seen)
    for style, wanted in ((HIDDEN, False), (_FOUND, True)):
        chosen = [outline for outline, hit in zip(outlines, found, strict=True) if hit == wanted]
        artists.append(
            axes.add_collection(PolyCollection(chosen, zorder=2, **style), autolim=False)
        )
    return artists


def draw_scan(axes: Axes, record: RunRecord, step: int) -> list[Artist]:
    """Draw the scan of `step`, from where the lidar truly was."""
    lidar, pose = record.scenario.lidar, record.scenario.robot_model.pose(record.states[step])
    scan = next((scan for reading, scan in record.readings if reading.step == step), None)
    if lidar is None or scan is None:
        return []
    lengths, hit = scan.read(lidar)
    angles = scan.angle_min + scan.angle_increment * np.arange(len(lengths))
    angles = pose[2] + lidar.pose[2] + (-angles if lidar.upside_down else angles)
    origin = placed(np.array([lidar.pose[:2]]), pose)[0]
    ends = origin + lengths[:, None] * np.column_stack((np.cos(angles), np.sin(angles)))
    some = ends[:: -(-len(ends) // _MOST_BEAMS)]
    beams = LineCollection([(origin, end) for end in some], zorder=0.5, antialiased=False, **_BEAMS)
    dots: Style = {"markersize": 2.2, "markeredgewidth": 0, "zorder": 3}
    return [
        axes.add_collection(beams, autolim=False),
        *axes.plot(*ends[hit].T, "o", color=RED, **dots),
    ]


def draw_route(axes: Axes, record: RunRecord, step: int, end: Array) -> list[Artist]:
    """Draw the route that was hoped for at `step`, from `end`, where the plan comes to rest."""
    route = record.route_at(step)
    if route is None or len(route) < 2:
        return []
    # A route may have been recorded a plan earlier.
    passed = shapely.LineString(route).project(shapely.Point(end))
    ahead = np.vstack((end, route[arc_lengths(route) > passed]))
    return list(axes.plot(*ahead[::-1].T, zorder=4.8, **_ROUTE))  # the dashes then hold still


def _touched(outlines: list[Array], seen: OccupancyMap | None) -> list[bool]:
    if seen is None or not outlines:
        return [False] * len(outlines)
    cells = np.argwhere(seen.cells >= OCCUPIED)[:, ::-1]
    surfaces = shapely.STRtree(shapely.points(seen.origin[:2] + seen.resolution * (cells + 0.5)))
    rings = [shapely.LineString(np.vstack((outline, outline[:1]))) for outline in outlines]
    near = surfaces.query(rings, "dwithin", max(_NEAR, seen.resolution))[0]
    return np.isin(np.arange(len(outlines)), near).tolist()
