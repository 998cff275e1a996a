"""Which sources on `obstacles` are trackers, and whether they are still heard."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Mapping

from ofcs_ros.nodes.diagnostics import ERROR, OK, WARN, Report
from ofcs_ros.world.sightings import Sighting
from ofcs_ros.world.tracks import LOST, SILENT, Tracks

#: With no `tracker` section, a source that has reported motion less often is not a tracker.
_STREAM = 3


class Trackers:
    """`sightings` holds each source's latest set."""

    def __init__(self, sightings: Mapping[str, Sighting]) -> None:
        self._sightings = sightings
        self._with_motion: Counter[str] = Counter()

    def note(self, source: str) -> None:
        """Take note of a source's new sighting."""
        self._with_motion[source] += any(s.velocity.any() for s in self._sightings[source].shapes)

    def report(self, tracks: Tracks, stated: bool, now: float, topic: str) -> Report:
        """`stated` tells whether the scenario has a `tracker` section."""
        assert tracks.tracker is not None
        silences = self._silences(1 if stated else _STREAM, now)
        values: dict[str, object] = {
            "sources": ", ".join(map(_name, silences)),
            "silence": max(silences.values(), default=float("inf")),
            "tracks": len(tracks.predictions(now) or ()),
            "noise from": "the scenario" if stated else "the reports",
        }
        noise = dataclasses.asdict(tracks.tracker)
        values |= {name.replace("_", " "): value for name, value in noise.items()}
        if not silences:
            return Report("tracker", WARN, f"no tracker has been heard on {topic}", values)
        if silent := {name: seconds for name, seconds in silences.items() if seconds > SILENT}:
            each = (f"{_name(name)} for {seconds:.1f} s" for name, seconds in silent.items())
            level = ERROR if max(silent.values()) > LOST else WARN
            return Report("tracker", level, f"silent on {topic}: {', '.join(each)}", values)
        message = "reports arrive"
        if not stated:
            figures = ", ".join(f"{name} {value:.2g}" for name, value in noise.items())
            message += f"; with no `tracker` section, their noise is taken as {figures}"
        return Report("tracker", OK, message, values)

    def _silences(self, least: int, now: float) -> dict[str, float]:
        """Return the age of each tracker's latest report."""
        ages = {name: max(now - (s.time or now), 0.0) for name, s in self._sightings.items()}
        # Until something has moved, the source that was heard last may be the tracker.
        names = [name for name in sorted(ages) if self._with_motion[name] >= least]
        return {name: ages[name] for name in names or sorted(ages, key=ages.__getitem__)[:1]}


def _name(source: str) -> str:
    return f"'{source[:100]}'" if source else "the source with no name"
