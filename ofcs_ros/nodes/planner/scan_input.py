"""The topic `scan`: each message is checked as it comes, and the newest goes to the mission."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ofcs_ros.mission.mission import Mission
from ofcs_ros.nodes import diagnostics
from ofcs_ros.nodes.messages import scans
from ofcs_ros.nodes.messages.frames import Frames
from ofcs_ros.nodes.rejections import Rejections
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.outline import wrapped
from ofcs_ros.world.scan import Scan

TOPIC = "scan"
#: Scans share the executor with the filter and `cmd_vel`. Beyond one a step they get this share.
_SHARE = 0.2
#: Metres and radians within which two mounts are the same.
_SAME_MOUNT = 0.02
#: The rate is taken over this many scans.
_RATE_SCANS = 20


class ScanInput:
    """`body` names the robot's frame, for the mount. Without it, that is always `lidar.pose`."""

    def __init__(
        self,
        scenario: Scenario,
        mission: Mission,
        frames: Frames,
        rejections: Rejections,
        body: Callable[[], str] | None,
    ) -> None:
        assert scenario.lidar is not None and mission.lookout is not None
        self._mission, self._lookout, self._lidar = mission, mission.lookout, scenario.lidar
        self._frames, self._rejections, self._body = frames, rejections, body
        self._longest_wait = min(scenario.dt, self._lidar.timeout / 4)
        self._mount: scans.Mount | None = None
        self._waiting: Scan | None = None
        self._stamps: deque[float] = deque(maxlen=_RATE_SCANS)
        self._used = self._skipped = 0
        self._refused = rejections.counts[TOPIC]  # at the last report
        self._used_at = -math.inf  # on the mission's clock
        self._due = 0.0  # on the steady clock

    def receive(self, message: Any) -> None:
        """Keep a scan for `feed`, in place of any that still waits. A malformed one raises."""
        self._find_mount(message.header.frame_id)
        scan = scans.read(message, self._mount)
        if self._stamps and scan.stamp <= self._stamps[-1]:
            self._stamps.clear()
        self._stamps.append(scan.stamp)
        self._skipped += self._waiting is not None
        self._waiting = scan

    def feed(self, now: float, at_once: bool = False) -> bool:
        """Hand the mission the scan that waits, if it is due, and tell whether it was."""
        overdue = abs(now - self._used_at) >= self._longest_wait
        if self._waiting is None or not (at_once or overdue or time.monotonic() >= self._due):
            return False
        scan, self._waiting, began = self._waiting, None, time.thread_time()

        def use(scan: Scan) -> None:
            self._mission.scan(scan, now)
            self._used, self._used_at = self._used + 1, now

        self._rejections.guard(TOPIC, use)(scan)
        self._due = time.monotonic() + (time.thread_time() - began) * (1 / _SHARE - 1)
        return True

    def report(self, now: float, topic: str) -> diagnostics.Report:
        lookout, stamps = self._lookout, self._stamps
        before, self._refused = self._refused, self._rejections.counts[TOPIC]
        silence = max(now - self._used_at, 0.0)
        flowing = len(stamps) > 1 and silence <= self._lidar.timeout
        values: dict[str, object] = {
            "rate": (len(stamps) - 1) / (stamps[-1] - stamps[0]) if flowing else 0.0,
            "silence": silence,
            "used": self._used,
            "skipped": self._skipped,
            "refused": self._refused,
            "mount": "lidar.pose" if self._mount is None else "tf2",
            "remark": lookout.remark,
        }
        level, message = diagnostics.WARN, lookout.remark
        if lookout.silence:
            level, message = diagnostics.ERROR, f"{lookout.silence}, on {topic}"
        elif self._refused > before:
            message = "scans are refused: see the entry `inputs`"
        elif not self._used:
            message = f"no scan yet on {topic}"
        elif not message:
            level, message = diagnostics.OK, "scans arrive"
        return diagnostics.Report("lidar", level, message, values)

    def _find_mount(self, frame: str) -> None:
        """Take the mount from tf2. While that does not know it, the last one holds."""
        if self._body is None or (found := self._frames.between(frame, self._body())) is None:
            return
        before, was_flipped = self._mount or (self._lidar.pose, self._lidar.upside_down)
        pose, flipped = self._mount = scans.mount_of(found)
        change = np.subtract(pose, before)
        moved = max(math.hypot(*change[:2]), abs(float(wrapped(change[2])))) > _SAME_MOUNT
        if moved or flipped != was_flipped:
            self._lookout.forget()  # scans that came before their transform lie in the wrong place
