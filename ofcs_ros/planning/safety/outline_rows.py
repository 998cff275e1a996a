"""The rows that hold a turning outline inside a corridor, linearised along its motion.

A convex region holds the robot through a step if it holds every corner at both ends of the step,
with room for the arc between them. A corner's distance from a face is linearised in the yaw. That
errs on the safe side, since the corner nearest a face comes no nearer than its tangent says.
"""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import entry

#: Radians of yaw error. A corner that cannot become the nearest within this has no row.
_SWING = 0.3
#: Standard deviations. Farther than this and its own reach from a face, one corner will do.
_FAR = 10.0


@entry
def outline_rows(
    faces: tuple[Indices, Array, Array, Array, Array, Indices],
    first_step: int,
    poses: Array,
    bulge: Array,
    error: Array,
    corners: Array,
) -> tuple[Indices, Array, Array, Array, Indices]:
    """Return each row's step, normal on (x, y, yaw), offset, variance and face, by step.

    `poses`, their `bulge` and the covariance of their `error` begin at `first_step`.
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
                ahead, left = cos * nx + sin * ny, cos * ny - sin * nx
                best, second, best_reach, second_reach = 0, -1, -math.inf, -math.inf
                for i in range(len(corners)):
                    support = ahead * corners[i, 0] + left * corners[i, 1]
                    if support > best_reach:
                        best, second, best_reach, second_reach = i, best, support, best_reach
                    elif support > second_reach:
                        second, second_reach = i, support
                slack = limit - nx * x - ny * y - best_reach
                near = (
                    slack
                    < reach + _FAR * math.sqrt(error[k, 0, 0] + error[k, 1, 1] + variance[f]) / 2
                )
                for which in range(
                    2 if near and best_reach - second_reach < _SWING * 2 * reach else 1
                ):
                    i, support = (second, second_reach) if which else (best, best_reach)
                    turn = left * corners[i, 0] - ahead * corners[i, 1]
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
