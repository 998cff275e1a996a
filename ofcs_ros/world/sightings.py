"""One source's obstacles, and what stays of them when its next report has a hole in it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ofcs_ros.steering.checks import Array, InputError
from ofcs_ros.world import covers
from ofcs_ros.world.obstacles import Circle, Obstacle

#: A shape within this many metres, and metres a second, of an earlier one is that one again.
_SAME = 0.25
#: Shapes kept from incomplete reports, unless the new report has more entries. A source that
#: always sends a bad entry would otherwise fill the world with all that it ever saw.
MOST_KEPT = 100
_COUNTED = ("obstacles", "moving or uncertain obstacles", "vertices")


@dataclass(frozen=True, eq=False)
class ShapeSet:
    """What could be read of a source's whole set. `unlocated` counts the entries with no place."""

    shapes: tuple[Obstacle, ...]
    unlocated: int = 0
    errors: tuple[InputError, ...] = ()


@dataclass(frozen=True, eq=False)
class Sighting:
    """Obstacles where they were at `time`, which is 0 until the clock is known.

    They are in the order in which they were reported. The first `settled` are from the latest
    complete report.
    """

    time: float = 0.0
    shapes: tuple[Obstacle, ...] = ()
    settled: int = 0

    def at(self, time: float) -> tuple[Obstacle, ...]:
        seconds = time - self.time if time and self.time else 0.0
        return tuple(s if s.fixed else s.later(seconds) for s in self.shapes)

    def updated(
        self, report: ShapeSet, time: float, most: covers.Size
    ) -> tuple[Sighting, list[InputError]]:
        """Return the sighting after `report`, no larger than `most`, and all that was amiss.

        A complete report replaces everything. An entry with no place may be any earlier shape,
        so then those stay that the report does not show again.
        """
        shapes, settled, errors = report.shapes, len(report.shapes), list(report.errors)
        if report.unlocated:
            earlier = self.at(time)
            missing = _missing(earlier, shapes)
            settled = sum(index < self.settled for index in missing)
            excess = len(missing) - settled - max(MOST_KEPT, len(shapes) + report.unlocated)
            if excess > 0:
                del missing[settled : settled + excess]
                cause = f"keeps coming with entries that have no place; forgot {excess} old shapes"
                errors.append(InputError("obstacles", cause))
            shapes = (*(earlier[index] for index in missing), *shapes)
        for count, limit, what in zip(covers.Size.of(shapes), most, _COUNTED, strict=True):
            if count > limit:
                cause = f"has {count} {what}, where the limit leaves {limit}; simplified the set"
                errors.append(InputError("obstacles", cause))
                shapes = covers.within(shapes, most)
                settled = 0 if report.unlocated else len(shapes)
                break
        return Sighting(time, shapes, settled), errors


def _missing(earlier: Sequence[Obstacle], shown: Sequence[Obstacle]) -> list[int]:
    """Return the indices of the `earlier` that are not `shown`. Each shown one stands for one."""
    missing = set(range(len(earlier)))
    old = _by_form(earlier)
    for form, new in _by_form(shown).items():
        if form in old:
            indices, tree = list(old[form]), KDTree(list(old[form].values()))
            _, nearest = tree.query(list(new.values()), p=np.inf, distance_upper_bound=_SAME)
            missing -= {indices[found] for found in nearest if found < len(indices)}
    return sorted(missing)


def _by_form(shapes: Sequence[Obstacle]) -> dict[int, dict[int, Array]]:
    """Return each shape's figures by its index, grouped by their number: odd only for circles."""
    groups: dict[int, dict[int, Array]] = defaultdict(dict)
    for index, shape in enumerate(shapes):
        outline = (*shape.center, shape.radius) if isinstance(shape, Circle) else shape.vertices
        figures = np.append(outline, shape.velocity)
        groups[len(figures)][index] = figures
    return groups
