"""Notices what the model does not allow for, in the filter, the base and the sensors."""

from __future__ import annotations

from dataclasses import dataclass

from ofcs_ros.estimation.estimator import Break, Estimator, Phase
from ofcs_ros.mission.drive import Drive
from ofcs_ros.mission.lookout import Lookout
from ofcs_ros.world.tracks import Tracks

#: What a fault is called, by the filter's phase after it.
_FAULTS = {
    Phase.ABSENT: "the clock jumped",
    Phase.SILENT: "measurements were lost",
}


@dataclass(frozen=True)
class Fault:
    """The robot brakes for it, and the ledger is closed."""

    message: str
    broke: Break | None = None


class FaultWatch:
    def __init__(
        self, estimator: Estimator, drive: Drive | None, lookout: Lookout | None, tracks: Tracks
    ) -> None:
        self._estimator, self._drive, self._lookout = estimator, drive, lookout
        #: The filter's phase, and whether the base was held, when faults were last looked for.
        self._phase, self.held = Phase.ABSENT, False
        self._tracks = tracks
        #: Why the tracker can no longer be counted on, if it cannot.
        self.untracked: str | None = None

    def take(self, now: float) -> Fault | None:
        """Return what has gone wrong since the last call."""
        phase_before, held_before = self._phase, self.held
        self._phase, self.held = self._estimator.phase, bool(self._drive and self._drive.held)
        blinded = self._lookout is not None and self._lookout.falls_silent(now)
        tracked, self.untracked = self.untracked is None, self._tracks.silence(now)
        if (broke := self._estimator.take_break()) is not None:
            return Fault("the filter started afresh", broke)
        if self._phase is not phase_before and self._phase in _FAULTS:
            return Fault(_FAULTS[self._phase], Break.JUMP if self._phase is Phase.ABSENT else None)
        if self.held != held_before:
            return Fault("the base was held")
        if tracked and self.untracked and self._phase is Phase.TRACKING:
            return Fault("the tracker's reports were lost")
        return Fault("scans were lost") if blinded and self._phase is Phase.TRACKING else None
