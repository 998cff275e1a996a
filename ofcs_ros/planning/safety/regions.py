"""The convex region of free space around one step of a path.

Take the nearest capsule that no face excludes yet, and put a face against it. Repeat until none
is left. So every capsule ends up behind a face, whatever the path: a poor path gives a region
that is useless, never one that is unsafe.

A face is a row (nx, ny, offset, least offset), about the start of the step's chord. A distant
face may be pulled in as far as its least offset, where that saves adding another.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import entry, kernel
from ofcs_ros.world.tree import STACK, Piece, between, clip, nearest_exposed

MAX_FACES = 32
#: The share of a face's distance beyond `tight` that pulling it in must leave.
_KEPT = 0.5


@entry
def fit_regions(
    capsules: Array,
    owner: Indices,
    boxes: Array,
    discs: Array,
    disc_owner: Indices,
    chords: Array,
    wanted: Indices,
    tight: float,
    ample: float,
    rounding: float,
) -> tuple[Array, Indices, NDArray[np.bool_]]:
    """Fit a region to each `wanted` one of the `chords`, which are (steps, 2, 2).

    Faces nearer than `tight` touch their capsule, and none is pulled in past `ample` unless it
    starts nearer. `discs` are rows (x, y, travel in x and y each step, radius). Those farther
    than `ample` are kept out like capsules, and the others are reported as near.

    Returns the faces' (nx, ny, offset) in the world, their (step, owner), and `near`.
    """
    most = MAX_FACES * len(wanted) + 1
    out, tags = np.empty((most, 3)), np.empty((most, 2), np.int64)
    near = np.empty((len(discs), len(wanted)), np.bool_)
    faces, stack, total = np.empty((MAX_FACES, 4)), np.empty(STACK, np.int64), 0
    for w in range(len(wanted)):
        k = wanted[w]
        x, y = chords[k, 0, 0], chords[k, 0, 1]
        ex, ey = chords[k, 1, 0] - x, chords[k, 1, 1] - y
        chord, count = (x, y, ex, ey), 0
        while True:
            _, i, _, _, piece = nearest_exposed(
                capsules, boxes, stack, chord, faces, count, rounding
            )
            if i < 0:
                break
            tags[total + count, 1] = owner[i]
            count = _exclude(faces, count, piece, ex, ey, tight, ample)
        for disc in range(len(discs)):
            dx, dy, radius = discs[disc, 2], discs[disc, 3], discs[disc, 4]
            x0, y0 = discs[disc, 0] + k * dx - x, discs[disc, 1] + k * dy - y
            gap_x, gap_y = between(ex, ey, x0, y0, x0 + dx, y0 + dy)
            near[disc, w] = math.sqrt(gap_x * gap_x + gap_y * gap_y) - radius < ample
            exposed, piece = clip(faces, count, (x0, y0, x0 + dx, y0 + dy, radius), rounding)
            if exposed and not near[disc, w]:
                tags[total + count, 1] = disc_owner[disc]
                count = _exclude(faces, count, piece, ex, ey, tight, ample)
        for f in range(count):
            out[total, 0], out[total, 1], tags[total, 0] = faces[f, 0], faces[f, 1], k
            out[total, 2] = faces[f, 2] - 2 * rounding + faces[f, 0] * x + faces[f, 1] * y
            total += 1
    return out[:total], tags[:total], near


@kernel
def _touching(nx: float, ny: float, piece: Piece) -> float:
    """Return the largest offset at which a face with this normal excludes the piece."""
    return min(nx * piece[0] + ny * piece[1], nx * piece[2] + ny * piece[3]) - piece[4]


@kernel
def _exclude(
    faces: Array, count: int, piece: Piece, ex: float, ey: float, tight: float, ample: float
) -> int:
    """Put the piece behind a face, and return the new number of faces."""
    cheapest, spare = -1, -math.inf
    for f in range(count):
        left = _touching(faces[f, 0], faces[f, 1], piece) - faces[f, 3]
        if left > spare:
            cheapest, spare = f, left
    # A curved wall would take a face for each of its edges, so later faces give way a little.
    give = 0.1 * tight * (max(count - 4, 0) / MAX_FACES) ** 2
    if spare >= -give or count == MAX_FACES:
        # Halfway to the least offset, which takes the piece's neighbours along.
        least = faces[cheapest, 3]
        faces[cheapest, 2] = min(faces[cheapest, 2], least + min(spare, 0.5 * spare))
        return count
    nx, ny = _direction(piece, ex, ey)
    offset, chord = _touching(nx, ny, piece), max(nx * ex + ny * ey, 0.0)
    clearance = offset - chord
    faces[count, 0], faces[count, 1], faces[count, 2] = nx, ny, offset
    faces[count, 3] = chord + min(clearance, tight + _KEPT * (clearance - tight), ample)
    return count + 1


@kernel
def _direction(piece: Piece, ex: float, ey: float) -> tuple[float, float]:
    """Return the unit normal that best separates the chord from the piece."""
    x, y = between(ex, ey, piece[0], piece[1], piece[2], piece[3])
    length = math.sqrt(x * x + y * y)
    if length > 1e-100:
        return x / length, y / length
    # They cross. The face asks for the shortest move that would part them.
    dx, dy = piece[2] - piece[0], piece[3] - piece[1]
    best, best_x, best_y = -math.inf, 1.0, 0.0
    for x, y in ((ey, -ex), (-ey, ex), (dy, -dx), (-dy, dx)):
        length = math.sqrt(x * x + y * y)
        if length > 1e-100:
            clearance = (
                _touching(x / length, y / length, piece) - max(x * ex + y * ey, 0.0) / length
            )
            if clearance > best:
                best, best_x, best_y = clearance, x / length, y / length
    return best_x, best_y
