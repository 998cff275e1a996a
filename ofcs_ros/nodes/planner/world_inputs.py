"""The world that the planner avoids, put together from the scenario, topics and clicks."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node

from ofcs_ros.msg import ObstacleArray
from ofcs_ros.nodes import qos
from ofcs_ros.nodes.messages import incoming, obstacles
from ofcs_ros.nodes.messages.frames import FrameError, Frames
from ofcs_ros.nodes.planner.map_input import MapInput
from ofcs_ros.nodes.planner.trackers import Trackers
from ofcs_ros.nodes.rejections import Rejections
from ofcs_ros.steering.checks import InputError
from ofcs_ros.world.covers import Size
from ofcs_ros.world.obstacles import Circle, Obstacle, World
from ofcs_ros.world.sightings import Sighting

_MAX_SOURCES = 100
#: A stamp this far from now comes from another clock, such as wall time in a simulation.
_OTHER_CLOCK_SECONDS = 86_400.0


class WorldInputs:
    """The union of the scenario's obstacles, each source's latest set and the clicked circles.

    The map is that of `maps`. `changed` is called after each change.
    """

    def __init__(
        self,
        node: Node,
        own: World,
        maps: MapInput,
        frames: Frames,
        rejections: Rejections,
        *,
        click_radius: float,
        now: Callable[[], float],
        changed: Callable[[], None],
    ) -> None:
        self.maps = maps
        #: The stamp of each source's latest message, even of a refused one.
        self.stamps: dict[str, float] = {}
        self._node, self._own, self._frames, self._rejections = node, own, frames, rejections
        self._click_radius, self._now, self._changed = click_radius, now, changed
        self._sightings: dict[str, Sighting] = {}
        self.trackers = Trackers(self._sightings)
        self._clicked: list[Circle] = []
        self._awaiting_transform: dict[tuple[str, str], tuple[Callable[[Any], None], Any]] = {}
        self._subscriptions = [
            *self._listen(ObstacleArray, "obstacles", self._on_obstacles, qos.SENSOR),
            *self._listen(OccupancyGrid, "map", self._on_map),
            *qos.subscribe(
                node,
                PointStamped,
                "clicked_point",
                rejections.guard("clicked_point", self._on_click),
                qos.STREAM,
            ),
        ]

    def world(self, before: World, now: float) -> World:
        """Return the world at `now`. `before` is the mission's, at that time too.

        The scenario's obstacles come first in it, and the mission knows how far they have moved.
        """
        shapes = list(before.obstacles[: len(self._own.obstacles)])
        for source, sighting in sorted(self._sightings.items()):
            if not sighting.time:
                sighting = self._sightings[source] = dataclasses.replace(sighting, time=now)
            shapes += sighting.at(now)
        shapes += self._clicked
        return dataclasses.replace(self._own, obstacles=tuple(shapes), map=self.maps.map)

    def shift_clock(self, seconds: float, now: float) -> None:
        """Keep moving obstacles where they are, after the clock has jumped back to `now`."""
        for source, sighting in self._sightings.items():
            if sighting.time > now:
                self._sightings[source] = dataclasses.replace(
                    sighting, time=sighting.time + seconds
                )

    def retry(self) -> None:
        """Take what came before its transform: a latched map is sent only once."""
        for key, (take, message) in list(self._awaiting_transform.items()):
            try:
                take(message)
            except FrameError:
                continue
            except InputError as error:
                self._rejections.report(key[0], error)
            del self._awaiting_transform[key]

    def close(self) -> None:
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def _listen(self, kind: type, topic: str, take: Callable[[Any], None], *more: Any) -> Any:
        def receive(message: Any) -> None:
            key = (topic, getattr(message, "source", ""))
            self._awaiting_transform.pop(key, None)
            try:
                take(message)
            except FrameError:
                if self._frames.listening:
                    self._awaiting_transform[key] = (take, message)
                raise

        guarded = self._rejections.guard(topic, receive)
        return qos.subscribe(
            self._node, kind, topic, guarded, qos.LATCHED_STREAM, qos.STREAM, *more
        )

    def _on_obstacles(self, message: ObstacleArray) -> None:
        source, now = message.source, self._now()
        if source not in self.stamps and len(self.stamps) >= _MAX_SOURCES:
            raise InputError("source", f"is new, and {_MAX_SOURCES} sources are the limit")
        stamp = self.stamps[source] = incoming.seconds(message.header.stamp)
        report = obstacles.read(message, self._frames.transform(message.header))
        other_clock = stamp and now and abs(now - stamp) > _OTHER_CLOCK_SECONDS
        others = self._all_but(source)
        sighting, errors = self._sightings.get(source, Sighting()).updated(
            report, now if other_clock else stamp or now, Size.left_by(others)
        )
        if other_clock and any(shape.velocity.any() for shape in report.shapes):
            cause = f"is {stamp:.0f} s while the time is {now:.0f} s; check use_sim_time"
            errors.append(InputError("header.stamp", f"{cause}; using the time of arrival"))
        World((*others, *sighting.shapes))  # raises if the others leave no place even for a box
        self._sightings[source] = sighting
        self.trackers.note(source)
        for error in errors:
            self._rejections.report("obstacles", error)
        self._changed()

    def _on_map(self, message: OccupancyGrid) -> None:
        if self.maps.take(message):
            self._changed()

    def _on_click(self, message: PointStamped) -> None:
        place = incoming.point("point", message.point, self._frames.transform(message.header))
        kept = [c for c in self._clicked if np.linalg.norm(c.center - place) > c.radius]
        if len(kept) == len(self._clicked):
            kept.append(Circle(place, self._click_radius))
            World((*self._all_but(None), kept[-1]))  # raises past a size limit
        self._clicked = kept
        self._changed()

    def _all_but(self, source: str | None) -> tuple[Obstacle, ...]:
        """Return the obstacles that count against the size limits beside those of `source`."""
        others = (each.shapes for name, each in self._sightings.items() if name != source)
        return sum(others, (*self._own.obstacles, *self._clicked))
