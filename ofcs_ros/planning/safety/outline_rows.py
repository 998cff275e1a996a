"""The rows that hold a turning outline inside a corridor, linearised along its motion.

A convex region holds the robot through a step if it holds every corner at both ends of the step,
with room for the arc between them. A corner's distance from a face is linearised in the yaw. That
errs on the safe side, since the corner nearest a face comes no nearer than its tangent says.
"""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import entry, kernel

#: The rows hold for a yaw error up to these radians, or these standard deviations if that is more.
_SWING, _SWING_SIGMAS = 0.3, 6.0
#: Standard deviations. Farther than this and its own reach from a face, the yaw does not matter.
_FAR = 5.0


@entry
def outline_rows(
    faces: tuple[Indices, Array, Array, Array, Array, Indices],
    first_step: int,
    poses: Array,
    bulge: Array,
    errors: Array,
    kind: Indices,
    corners: Array,
) -> tuple[Indices, Array, Array, Array, Indices]:
    """Return each row's step, normal on (x, y, yaw), offset, variance and face, by step.

    `poses`, their `bulge` and the covariances of their `errors` begin at `first_step`. Face f
    counts `errors[kind[f]]`.
    """
    step, normal, offset, drift, variance, owner = faces
    count, reach = len(step), 0.0
    for i in range(len(corners)):
        reach = max(reach, math.hypot(corners[i, 0], corners[i, 1]))
    row_step, face = np.empty(4 * count, np.int64), np.empty(4 * count, np.int64)
    row_normal, row_offset, row_variance = (
        np.empty((4 * count, 3)),
        np.empty(4 * count),
        np.empty(4 * count),
    )
    rows = first = 0
    while first < count:
        last = first
        while last < count and step[last] == step[first]:
            last += 1
        for end in range(2):
            k = step[first] + end - first_step
            if not 0 <= k < len(poses):
                continue
            x, y, yaw = poses[k, 0], poses[k, 1], poses[k, 2]
            cos, sin = math.cos(yaw), math.sin(yaw)
            for f in range(first, last):
                nx, ny, limit = normal[f, 0], normal[f, 1], offset[f] + end * drift[f]
                # Along a wall, the next step's first rows already hold this step's end.
                repeated, g = False, last
                while end == 1 and g < count and step[g] == step[f] + 1:
                    same = normal[g, 0] == nx and normal[g, 1] == ny and variance[g] == variance[f]
                    if same and owner[g] == owner[f]:
                        repeated = repeated or offset[g] <= limit + 1e-14 * (1.0 + abs(limit))
                    g += 1
                if repeated:
                    continue
                error = errors[kind[f]]
                deviation = math.sqrt(error[k, 0, 0] + error[k, 1, 1] + variance[f])
                swing = max(_SWING, _SWING_SIGMAS * math.sqrt(error[k, 2, 2]))
                lines = _lines(corners, cos * nx + sin * ny, cos * ny - sin * nx, swing)
                near = limit - nx * x - ny * y - lines[0] < reach + _FAR * deviation
                for which in range(2 if near and lines[1] != lines[3] else 1):
                    support, turn = lines[2 * which], lines[2 * which + 1]
                    row_step[rows], face[rows] = k + first_step, f
                    row_normal[rows, 0], row_normal[rows, 1], row_normal[rows, 2] = nx, ny, turn
                    row_offset[rows], row_variance[rows] = (
                        limit - bulge[k] - support + turn * yaw,
                        variance[f],
                    )
                    for a in range(3):
                        for b in range(3):
                            row_variance[rows] += (
                                row_normal[rows, a] * error[k, a, b] * row_normal[rows, b]
                            )
                    rows += 1
        first = last
    return row_step[:rows], row_normal[:rows], row_offset[:rows], row_variance[:rows], face[:rows]


@kernel
def _lines(
    corners: Array, ahead: float, left: float, swing: float
) -> tuple[float, float, float, float]:
    """Return two lines (value, slope) in the yaw error, whose maximum bounds every corner's reach.

    The reach is along (`ahead`, `left`), and the bound holds for errors up to `swing`. The lines
    are the corners' own tangents, if no more than two can be the farthest. Otherwise they are
    chords of the maximum of all tangents, which is convex.
    """
    support, turn = -math.inf, 0.0
    for i in range(len(corners)):
        if ahead * corners[i, 0] + left * corners[i, 1] > support:
            support = ahead * corners[i, 0] + left * corners[i, 1]
            turn = left * corners[i, 0] - ahead * corners[i, 1]
    rivals, rival, rival_turn, most, least = 0, support, turn, turn, turn
    for i in range(len(corners)):
        value = ahead * corners[i, 0] + left * corners[i, 1]
        slope = left * corners[i, 0] - ahead * corners[i, 1]
        behind = (support - value) / swing
        if abs(slope - turn) > behind + 1e-12:
            rivals, rival, rival_turn = rivals + 1, value, slope
            most, least = max(most, slope - behind), min(least, slope + behind)
    if rivals <= 1:
        return support, turn, rival, rival_turn
    return support, most, support, least
