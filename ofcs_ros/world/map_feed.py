"""From the maps that a running robot publishes to the one that the planner uses."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ofcs_ros.robots.outline import Outline, placed
from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.steering.problem import unchecked
from ofcs_ros.world import costmaps
from ofcs_ros.world.mosaic import Mosaic
from ofcs_ros.world.obstacles import FREE, OCCUPIED, OccupancyMap
from ofcs_ros.world.sameness import same_map
from ofcs_ros.world.underfoot import Underfoot

#: Metres a second below which the robot counts as standing.
_STANDING = 0.1
#: Metres. An estimate that moves this much further than its speed explains has been corrected.
_JUMP = 0.2


@dataclass(frozen=True)
class MapRules:
    """How maps are read. None leaves it to what the maps show."""

    free: int = FREE
    occupied: int = OCCUPIED
    costmap: bool | None = None
    live: bool | None = None
    #: Metres around the body in which unknown cells are freed with those under it.
    blind_margin: float = 0.1

    def __post_init__(self) -> None:
        if self.free >= self.occupied:
            cause = f"must be below map_occupied_threshold ({self.occupied}), got {self.free}"
            raise InputError("map_free_threshold", cause)


class MapFeed:
    """`map` is the one to use. It stays the same object for as long as it says the same."""

    def __init__(self, rules: MapRules, outline: Outline, first: OccupancyMap | None) -> None:
        self.map = first
        #: Whether the latest map with any grey cells was read as a costmap.
        self.costmap = bool(rules.costmap)
        self._rules, self._table = rules, _table(rules)
        self._underfoot = Underfoot(outline, rules.blind_margin)
        self._live = bool(rules.live)
        self._last: tuple[OccupancyMap, float, str] | None = None
        self._mosaic: Mosaic | None = None
        self._whole: OccupancyMap | None = None
        self._pose: Array | None = None
        self._speed = 0.0

    def take(
        self, grid: OccupancyMap, stamp: float, frame: str = "", pose: Array | None = None
    ) -> bool:
        """Take a map in a `frame` that lies at `pose` (x, y, yaw). Tell whether `map` changed.

        Windows are joined in their own frame, where they stay in line while that frame drifts.
        """
        last, self._last = self._last, (grid, stamp, frame)
        if last and self._rules.live is None:
            self._live = self._live or stamp != last[1] or not same_map(grid, last[0])
        read = unchecked(grid, cells=self._read(grid), live=self._live, derived={})
        if self._mosaic and self._live and last and frame == last[2]:
            self._mosaic = self._mosaic.updated(read)
        else:
            self._mosaic = Mosaic.of(read)
        whole = self._mosaic.map
        if pose is not None:
            x, y = placed(np.array([whole.origin[:2]]), pose)[0].tolist()
            yaw = math.remainder(whole.origin[2] + pose[2], math.tau)
            whole = unchecked(whole, origin=(x, y, yaw))
        self._whole = whole
        return self._refresh(look=True)

    def locate(self, pose: Array, speed: float, seconds: float) -> bool:
        """Take the robot's pose, `seconds` after the last one. Tell whether `map` changed."""
        driven = max(speed, self._speed) * seconds
        jumped = self._pose is not None and math.dist(pose[:2], self._pose[:2]) > driven + _JUMP
        look = self._pose is None or speed < _STANDING
        self._pose, self._speed = pose, speed
        if self._whole is None or self.map is None:
            return False
        if self._underfoot.forget() if jumped else self._underfoot.leave(pose):
            return self._refresh(look)
        return look and self._underfoot.stand(self.map, pose) and self._refresh(look=False)

    def _read(self, grid: OccupancyMap) -> costmaps.Cells:
        cells, forced = grid.cells, self._rules.costmap
        read = self._table[cells.view(np.uint8)]
        if forced:
            read[(cells > 0) & (cells < costmaps.LETHAL)] = 0
        elif forced is None and ((cells > 0) & (cells < costmaps.LETHAL)).any():
            raised = costmaps.inflation(cells, grid.resolution, self.costmap)
            self.costmap = raised is not None
            if raised is not None:
                read[raised] = 0
        return read

    def _refresh(self, look: bool) -> bool:
        assert self._whole is not None
        new = self._underfoot.freed(self._whole)
        if look and self._pose is not None and self._underfoot.stand(new, self._pose):
            new = self._underfoot.freed(self._whole)
        # Some servers send the same map again and again, and the old one is pre-processed.
        if same_map(new, self.map):
            return False
        self.map = new
        return True


def _table(rules: MapRules) -> costmaps.Cells:
    """Return the cell that means to the planner what each byte means under `rules`."""
    given = np.arange(256).astype(np.int8)
    between = np.clip(given, FREE + 1, OCCUPIED - 1)
    classes = [given < 0, given <= rules.free, given >= rules.occupied]
    return np.select(classes, [-1, 0, 100], between).astype(np.int8)
