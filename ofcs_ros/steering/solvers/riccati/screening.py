"""Rows that are far from binding sleep, and cost an iteration next to nothing.

In a corridor that is over nine in ten. A sleeping row is only measured, and wakes for good when
the iterate comes near it. So the optimum is that of all rows, and the certificate checks them all.
"""

from __future__ import annotations

import math

from ofcs_ros.steering import dense
from ofcs_ros.steering.jit import matrix_kernel
from ofcs_ros.steering.solvers.riccati import chance
from ofcs_ros.steering.solvers.riccati.workspace import AllRows, Records, Workspace

#: A row wakes when this share is left of the room that it had.
_ALARM = 0.1
#: Regrouping is worth it if this share of the rows go to sleep.
_WORTH = 0.15


@matrix_kernel
def _room(work: Workspace, rows: Records, j: int) -> float:
    """Return the margin beyond that at which the row's risk need not be counted."""
    row = rows[j]
    z: float = work.budgets[row.kind].most_z if work.model.optimal else row.z
    room: float = row.margin - z * row.sigma
    return room


@matrix_kernel
def sleep(work: Workspace, steadiness: float) -> bool:
    """Mark the rows whose room the predictor changes by under the share `steadiness`."""
    rows, count = work.rows, 0
    for marking in range(2):
        for j in range(len(rows)):
            room = _room(work, rows, j)
            if rows[j].alarm == 0.0 < room and abs(rows[j].d_near_slack) < steadiness * room:
                rows[j].alarm = marking * _ALARM * room
                count += 1
        if count <= _WORTH * len(rows):
            return False
    return True


@matrix_kernel
def wake(work: Workspace, every: AllRows, barrier: float) -> bool:
    """Measure the sleeping rows, and price those that have come near. Return whether any has."""
    model, loop, rows, normal, woken = work.model, work.loop, every.rows, every.normal, False
    n, m, through = model.n, model.m, loop.scratch[0, 0]
    for part in range(len(every.first_row) - 1 if len(work.rows) < len(rows) else 0):
        k, kind = part // 2, part % 2
        for j in range(every.first_row[part], every.first_row[part + 1]):
            row = rows[j]
            if row.alarm > 0.0:
                row.margin = row.offset - row.backoff
                if kind:
                    dense.apply(through, loop.K[k].T, normal[j], n, m)
                    for a in range(m):
                        row.margin -= normal[j, a] * loop.control[k, a]
                else:
                    for i in range(n):
                        through[i] = normal[j, i]
                        row.margin -= normal[j, i] * loop.mean[k, i]
                row.sigma = math.sqrt(
                    max(dense.quadratic(loop.Sigma[k], through, n), 0.0) + row.floor
                )
                if not _room(work, rows, j) > row.alarm:
                    row.alarm, woken = -1.0, True
                    chance.centre(rows[j : j + 1], barrier, model.rounding)
    return woken


@matrix_kernel
def regroup(work: Workspace, every: AllRows) -> Workspace:
    """Write the rows back among all, and return a workspace with those that are now awake."""
    model, loop, goal, rows, budgets, lifted = work
    for j in range(len(rows)):
        row = rows[j]
        if row.alarm > 0.0:
            row.near_price = row.far_price = row.weight = row.give = row.d_z = 0.0
            row.d_near_slack = row.d_near_price = row.d_far_slack = row.d_far_price = 0.0
            row.z = budgets[row.kind].most_z if model.optimal else row.z
        every.rows[row.place] = row
    count = 0
    for part in range(len(every.first_row) - 1):
        for j in range(every.first_row[part], every.first_row[part + 1]):
            if every.rows[j].alarm <= 0.0:
                every.awake[count] = every.rows[j]
                for i in range(model.normal.shape[1]):
                    model.normal[count, i] = every.normal[j, i]
                # Each row writes only its own budget's column.
                lifted.force[0, count, 2 - part % 2] = lifted.force[1, count, 2 - part % 2] = 0.0
                count += 1
        model.first_row[part + 1] = count
    return Workspace(model, loop, goal, every.awake[:count], budgets, lifted)
