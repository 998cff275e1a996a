"""The topic `backdrop`: the map and the seen space, as RViz needs them.

RViz's map display warns until it gets a message, keeps the last one for ever, and does not ask
again after a Reset. So there is always a picture, and it is repeated.
"""

from __future__ import annotations

import time
from array import array

from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node

from ofcs_ros.nodes import qos
from ofcs_ros.nodes.messages import outgoing
from ofcs_ros.nodes.pace import Pace
from ofcs_ros.viz.raster import raster
from ofcs_ros.world.obstacles import OccupancyMap

_PERIOD, _SHARE = 0.5, 0.02
#: A picture that has not changed is sent again after this long.
_REPEAT_SECONDS = 2.5
#: Between the floor and all other markers, by more than the depth bias that RViz gives a map.
_HEIGHT = -0.1


class Backdrop:
    def __init__(self, node: Node) -> None:
        self._publisher = qos.publisher(node, OccupancyGrid, "backdrop", qos.LATCHED)
        self._pace = Pace(_PERIOD, _SHARE)
        self._shown: tuple[object, ...] = ()
        self._message, self._sent_at = OccupancyGrid(), 0.0

    @property
    def watched(self) -> bool:
        return self._publisher.get_subscription_count() > 0

    def show(
        self,
        frame: str,
        grid: OccupancyMap | None,
        seen: OccupancyMap | None,
        at_once: bool = False,
    ) -> None:
        if not (at_once or (self._pace.due and self.watched)):
            return
        if (frame, grid, seen) != self._shown:
            with self._pace.running():
                self._shown, self._message = (frame, grid, seen), _message(frame, grid, seen)
        elif time.monotonic() < self._sent_at + _REPEAT_SECONDS:
            return
        self._sent_at = time.monotonic()
        self._publisher.publish(self._message)


def _message(frame: str, grid: OccupancyMap | None, seen: OccupancyMap | None) -> OccupancyGrid:
    picture = raster(grid, seen)
    # The stamp stays zero: RViz then takes the latest transform, on any clock.
    message = OccupancyGrid(header=outgoing.header(frame, 0.0))
    message.data = array("b", picture.greys.tobytes())
    message.info.height, message.info.width = picture.greys.shape
    message.info.resolution = picture.resolution
    message.info.origin.position = outgoing.point(picture.corner)
    message.info.origin.position.z = _HEIGHT
    return message
