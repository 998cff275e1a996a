"""The topic `map`, and the estimates that tell which of its cells the robot stands on."""

from __future__ import annotations

from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid

from ofcs_ros.estimation.readings import Estimate
from ofcs_ros.nodes.messages import incoming
from ofcs_ros.nodes.messages.frames import Frames
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.world.map_feed import MapFeed, MapRules
from ofcs_ros.world.obstacles import OccupancyMap


class MapInput:
    """A map from the topic replaces the scenario's. Both methods tell whether `map` changed."""

    def __init__(self, scenario: Scenario, rules: MapRules, frames: Frames, logger: Any) -> None:
        self._model, self._frames, self._logger = scenario.robot_model, frames, logger
        self._feed = MapFeed(rules, self._model.outline, scenario.world.map)
        self._estimate: Estimate | None = None
        self._told_of_costmap = False

    @property
    def map(self) -> OccupancyMap | None:
        return self._feed.map

    def take(self, message: OccupancyGrid) -> bool:
        header = message.header
        grid, pose = incoming.occupancy_map(message, self._frames.transform(header))
        changed = self._feed.take(grid, incoming.seconds(header.stamp), header.frame_id, pose)
        if self._feed.costmap and not self._told_of_costmap:
            self._told_of_costmap = True
            self._logger.info("Reading map as a costmap, without its inflation; see map_kind")
        return changed

    def locate(self, estimate: Estimate | None) -> bool:
        model, before = self._model, self._estimate
        if estimate is None or estimate is before or not model.has_position:
            return False
        self._estimate = estimate
        steps = max(estimate.step - before.step, 1) if before else 1
        speed = float(np.linalg.norm(model.velocity(estimate.mean)))
        return self._feed.locate(model.pose(estimate.mean), speed, steps * model.dt)
