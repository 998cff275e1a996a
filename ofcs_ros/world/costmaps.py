"""Tell a Nav2 costmap from a map of probabilities, and take its inflation off.

Around each lethal cell a costmap has a collar of inscribed cells, and beyond that, costs that only
fall. In a map of probabilities a wall may have any value, so there every grey cell must stay.
"""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.world.obstacles import FREE

Cells = NDArray[np.int8]
Mask = NDArray[np.bool_]

LETHAL, INSCRIBED = 100, 99
#: The least share of the lethal cells' rim that has a collar. Keep-out zones have none.
_COLLARED = 0.8
#: The largest share of costs that may lead up to nothing, as those of an obstacle that has gone.
_PEAKS = 0.05
#: Metres. The widest collar, and the one assumed if no lethal cell is there to measure it by.
_WIDEST_COLLAR, _USUAL_COLLAR = 1.5, 0.5
#: A ring around the lethal cells with a smaller share of inscribed cells is past the collar.
_IN_COLLAR = 0.5


def inflation(cells: Cells, resolution: float, expected: bool = False) -> Mask | None:
    """Return the cells that an inflation layer has raised, or None if this is no costmap.

    Cells that no lethal one explains, on the map or just off it, are left out. A window with no
    collar to tell by is a costmap only if that is `expected`: a room's grey walls look the same.
    """
    raised = (cells > 0) & (cells < LETHAL)
    if not raised.any() or not ((cells >= 0) & (cells < INSCRIBED)).any():
        return None
    lethal = cells == LETHAL
    rim = cells[_grown(lethal, corners=False) & ~lethal & (cells >= 0)]
    if not (rim.size or expected) or np.count_nonzero(rim == INSCRIBED) < _COLLARED * rim.size:
        return None
    # A slope may lead up into unknown cells, but so does every wall of a SLAM map.
    peaks, tried = _peaks(cells, past_unknown=rim.size > 0)
    if len(peaks[0]) > _PEAKS * tried:
        return None
    raised[peaks] = False
    return raised & ((cells != INSCRIBED) | _collar(cells, lethal, resolution))


def _peaks(cells: Cells, past_unknown: bool) -> tuple[tuple[np.ndarray, np.ndarray], int]:
    """Return the high costs with no higher one near them, and how many were looked at.

    Those on the map's edge may lead up to an obstacle beyond it.
    """
    inner = cells[1:-1, 1:-1]
    rows, columns = (index + 1 for index in np.nonzero((inner > FREE) & (inner < INSCRIBED)))
    tried = len(rows)
    # A gentle slope is rounded to terraces a few cells wide.
    for step, up, right in itertools.product((1, 3), (-1, 0, 1), (-1, 0, 1)):
        other = cells[
            np.clip(rows + step * up, 0, cells.shape[0] - 1),
            np.clip(columns + step * right, 0, cells.shape[1] - 1),
        ]
        stays = other <= cells[rows, columns]
        if past_unknown and step == 1:
            stays &= other >= 0
        rows, columns = rows[stays], columns[stays]
    return (rows, columns), tried


def _collar(cells: Cells, lethal: Mask, resolution: float) -> Mask:
    """Return the cells within the collar's width of a lethal cell or of the map's edge."""
    near, width = lethal.copy(), 0
    inscribed, known = cells == INSCRIBED, cells >= 0
    while width * resolution < _WIDEST_COLLAR:
        ring = _grown(near) & ~near
        if np.count_nonzero(ring & inscribed) <= _IN_COLLAR * np.count_nonzero(ring & known):
            break
        near |= ring
        width += 1
    # The rings are square, so a round collar reaches a little past the last one that it half fills.
    for _ in range(1 + width // 6):
        near = _grown(near)
    width = width + 1 if width else max(round(_USUAL_COLLAR / resolution), 1)
    near[:width] = near[-width:] = near[:, :width] = near[:, -width:] = True
    return near


def _grown(mask: Mask, corners: bool = True) -> Mask:
    """Add each cell's neighbours. Shifts are many times quicker than SciPy's dilation."""
    grown = mask.copy()
    grown[1:] |= mask[:-1]
    grown[:-1] |= mask[1:]
    source = grown.copy() if corners else mask
    grown[:, 1:] |= source[:, :-1]
    grown[:, :-1] |= source[:, 1:]
    return grown
