"""The faces that keep a motion clear of tracked obstacles, whose uncertainty grows with time."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.planning.safety.corridor import Corridor
from ofcs_ros.planning.safety.refit import violated
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.steering.jit import entry
from ofcs_ros.world import shapes
from ofcs_ros.world.predictions import Predictions
from ofcs_ros.world.tree import between

#: Standard deviations beyond which a capsule gets no face. That leaves out 1e-12 for each.
_FAR = 7.0


def fit_to_tracks(
    scenario: Scenario, predictions: Predictions, mean: Array, covariance: Array, first: int = 0
) -> Corridor:
    """Return a face for each step of the states `mean`, and each capsule that may come near it.

    The first state is `first` steps after time 0 of the predictions.
    """
    robot = scenario.robot_model
    if not first and predictions.encloses(robot.position(mean[0])):
        return violated(len(mean) - 1, shapes.TRACKED)
    offset, spread = predictions.at(robot.delay + robot.dt * (first + np.arange(len(mean))))
    own = robot.position_covariance(covariance).trace(axis1=1, axis2=2).max()
    step, faces = _faces(
        np.ascontiguousarray(robot.chords(mean)),
        predictions.capsules,
        np.ascontiguousarray(offset),
        np.ascontiguousarray(spread),
        # Beside the robot's own error: how far its outline and its arc may be from the chord.
        own + 2 * robot.position_error**2,
        2 * robot.outline.reach + robot.dt * float(np.abs(robot.velocity(mean)).max()),
    )
    normal, (limit, drift, variance) = faces[:, :2].copy(), faces[:, 2:].T.copy()
    owner = np.full(len(step), shapes.TRACKED)
    return Corridor(step, normal, limit - robot.outline.radius, drift, variance, owner)


@entry
def _faces(
    chords: Array, capsules: Array, offset: Array, spread: Array, own: float, reach: float
) -> tuple[Indices, Array]:
    """Return each face's step, and its row (nx, ny, offset, drift, variance)."""
    most = len(chords) * len(capsules)
    step, faces, count = np.empty(most, np.int64), np.empty((most, 5)), 0
    for k in range(len(chords)):
        for i in range(len(capsules)):
            # In the capsule's own frame it stands still.
            x, y = chords[k, 0, 0] - offset[k, i, 0], chords[k, 0, 1] - offset[k, i, 1]
            ex, ey = (
                chords[k, 1, 0] - offset[k + 1, i, 0] - x,
                chords[k, 1, 1] - offset[k + 1, i, 1] - y,
            )
            x0, y0, x1, y1 = capsules[i, 0], capsules[i, 1], capsules[i, 2], capsules[i, 3]
            nx, ny = between(ex, ey, x0 - x, y0 - y, x1 - x, y1 - y)
            length = math.sqrt(nx * nx + ny * ny)
            nx, ny = (nx / length, ny / length) if length > 1e-100 else (1.0, 0.0)
            variance = 0.0
            for t in (k, k + 1):
                square = nx * nx * spread[t, i, 0, 0] + ny * ny * spread[t, i, 1, 1]
                variance = max(variance, square + 2 * nx * ny * spread[t, i, 0, 1])
            if length - capsules[i, 4] - reach > _FAR * math.sqrt(variance + own):
                continue
            moved = nx * offset[k, i, 0] + ny * offset[k, i, 1]
            step[count], faces[count, 0], faces[count, 1] = k, nx, ny
            faces[count, 2] = min(nx * x0 + ny * y0, nx * x1 + ny * y1) - capsules[i, 4] + moved
            faces[count, 3] = nx * offset[k + 1, i, 0] + ny * offset[k + 1, i, 1] - moved
            faces[count, 4] = variance
            count += 1
    return step[:count], faces[:count]
