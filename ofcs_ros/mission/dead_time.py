"""The way that a base has yet to go on commands that are already sent.

Motions begin one dead time ahead of the robot. Nothing can change the stretch before that, so no
decision needs it. But what turns up in it is a risk that the mission takes.
"""

from __future__ import annotations

import collections
import math

import numpy as np

from ofcs_ros.mission.ledger import Ledger
from ofcs_ros.mission.situation import Situation
from ofcs_ros.planning.safety.corridor import Corridor, face_rows
from ofcs_ros.planning.safety.people import fit_to_tracks
from ofcs_ros.planning.safety.refit import fit_to_added, fit_to_moving
from ofcs_ros.robots.model import RobotModel
from ofcs_ros.steering.certificate import tails

#: A risk that is not worth comparing with the one before.
_NEGLIGIBLE = 1e-9


class DeadTime:
    def __init__(self, robot: RobotModel) -> None:
        self._steps = math.ceil(robot.delay / robot.dt - 1e-9)
        self._recent: collections.deque[Situation] = collections.deque(maxlen=self._steps + 1)
        self._charged: Situation | None = None

    def forget(self, path_too: bool = False) -> None:
        """Take nothing to be paid for. After a jump, the recent states are no path either."""
        self._charged = None
        if path_too:
            self._recent.clear()

    def charge(self, ledger: Ledger, now: Situation) -> None:
        """Book the risk of that stretch, for all that has not been booked for it."""
        if not self._steps:
            return
        while self._recent and self._recent[-1].step >= now.step:
            self._recent.pop()
        self._recent.append(now)
        before, self._charged = self._charged, now if ledger.is_open else None
        changed = before is None or before.world_version != now.world_version
        if not ledger.is_open or before is now or not (changed or now.people):
            return
        path = [self._recent[0]] * (self._steps + 1 - len(self._recent)) + [*self._recent]
        mean = np.array([each.start.mean for each in path])
        covariance = np.array([each.start.error_covariance for each in path])
        first = now.step - self._steps

        def risk(corridor: Corridor) -> float:
            return float(tails(face_rows(now.scenario, corridor, mean), mean, covariance).sum())

        def among_people(then: Situation | None) -> float:
            if then is None or then.people is None:
                return 0.0
            return risk(
                fit_to_tracks(now.scenario, then.people, mean, covariance, first - then.step)
            )

        # The stretch was booked by the reports before, so only a worse one adds to it.
        price = among_people(now)
        price = max(price - among_people(before), 0.0) if price > _NEGLIGIBLE else price
        if changed:
            seen = now.scenario, now.world_at(first), mean, covariance
            price += risk(
                fit_to_added(*seen, before.world_at(first)) if before else fit_to_moving(*seen)
            )
        # Among people, the decision that follows says what lasts of the bound.
        ledger.pay(np.array([price, 0.0]), math.inf if now.people else 0.0)
