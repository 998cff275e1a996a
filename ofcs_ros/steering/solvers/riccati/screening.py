"""Rows that are far from binding sleep, and cost an iteration next to nothing.

In a corridor that is over nine in ten. A sleeping row is only measured, and wakes for good when
the iterate comes near it. So the optimum is that of all rows, and the certificate checks them all.
"""

from __future__ import annotations

from ofcs_ros.steering.jit import inlined, matrix_kernel
from ofcs_ros.steering.solvers.riccati import chance, sweeps
from ofcs_ros.steering.solvers.riccati.workspace import AllRows, Records, Workspace

#: A row wakes when this share is left of the room that it had.
_ALARM = 0.1


@inlined
def _room(work: Workspace, rows: Records, j: int) -> float:
    """Return the margin beyond that at which the row's risk need not be counted."""
    row = rows[j]
    z: float = work.budgets[row.kind].most_z if work.model.optimal else row.z
    room: float = row.margin - z * row.sigma
    return room


@matrix_kernel
def sleep(work: Workspace, sigmas: float) -> bool:
    """Put the rows to sleep that start with more room than that. Return whether any do."""
    asleep = False
    for j in range(len(work.rows)):
        row, room = work.rows[j], _room(work, work.rows, j)
        if room > sigmas * row.sigma:
            row.near_price = row.far_price = row.weight = 0.0
            row.alarm, asleep = _ALARM * room, True
            row.z = work.budgets[row.kind].most_z if work.model.optimal else row.z
    return asleep


@matrix_kernel
def wake(work: Workspace, every: AllRows, barrier: float) -> bool:
    """Measure the sleeping rows, and price those that have come near. Return whether any has."""
    model, loop, rows, normal, woken = work.model, work.loop, every.rows, every.normal, False
    for part in range(len(every.first_row) - 1 if len(work.rows) < len(rows) else 0):
        k, kind = part // 2, part % 2
        mean, covariance = (loop.control[k], loop.Y[k]) if kind else (loop.mean[k], loop.Sigma[k])
        for j in range(every.first_row[part], every.first_row[part + 1]):
            row = rows[j]
            if row.alarm > 0.0:
                sweeps.measure(row, normal[j], mean, covariance)
                if not _room(work, rows, j) > row.alarm:
                    row.alarm, woken = 0.0, True
                    chance.centre(rows[j : j + 1], barrier, model.rounding)
    return woken


@matrix_kernel
def regroup(work: Workspace, every: AllRows) -> Workspace:
    """Write the rows back among all, and return a workspace with those that are now awake."""
    model, loop, goal, rows, budgets, lifted = work
    for row in rows:
        every.rows[row.place] = row
    count = 0
    for part in range(len(every.first_row) - 1):
        for j in range(every.first_row[part], every.first_row[part + 1]):
            if every.rows[j].alarm == 0.0:
                every.awake[count] = every.rows[j]
                for i in range(model.normal.shape[1]):
                    model.normal[count, i] = every.normal[j, i]
                # Each row writes only its own budget's column.
                lifted.force[0, count, 2 - part % 2] = lifted.force[1, count, 2 - part % 2] = 0.0
                count += 1
        model.first_row[part + 1] = count
    return Workspace(model, loop, goal, every.awake[:count], budgets, lifted)
