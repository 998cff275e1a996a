"""The robot's body and its spread in the plane, for figures and for RViz. No Matplotlib here."""

from __future__ import annotations

import numpy as np

from ofcs_ros.robots.model import RobotModel
from ofcs_ros.robots.outline import placed
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array
from ofcs_ros.world.predictions import Predictions

_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
UNIT_CIRCLE = np.column_stack((np.cos(_ANGLES), np.sin(_ANGLES)))
#: Metres. A robot that is a point is drawn this large, so that its heading shows.
_LEAST_RADIUS = 0.05
#: The times ahead at which a prediction is drawn.
PREDICTED_SECONDS = np.linspace(0.0, 1.5, 4)


def predicted_paths(predictions: Predictions, here: Array) -> tuple[Array, Array]:
    """Return each track's middles and covariances at `PREDICTED_SECONDS`, the nearest first."""
    offsets, covariances = predictions.at(PREDICTED_SECONDS)
    paths = offsets + (predictions.capsules[:, :2] + predictions.capsules[:, 2:4]) / 2
    order = np.argsort(np.linalg.norm(paths - here, axis=-1).min(axis=0))
    return paths.swapaxes(0, 1)[order], covariances.swapaxes(0, 1)[order]


def in_plane(model: RobotModel, means: Array, covariances: Array) -> tuple[Array, Array]:
    """Return the positions of states, and the covariances of the true positions about them.

    A base's include the localiser's lasting error, which the covariance of its state leaves out.
    """
    spread = model.position_covariance(covariances)
    if isinstance(model, WheeledBase) and len(means):
        spread = spread + model.position_covariance(model.pose_error(means))
    return model.position(means), spread


def footprints(model: RobotModel, poses: Array) -> Array:
    """Return the robot's outline at each pose (x, y, yaw), as (..., points, 2)."""
    return placed(_outline(model), poses)


def heading_lines(model: RobotModel, poses: Array) -> Array:
    """Return a line from the point that the robot turns about to its front, as (..., 2, 2)."""
    front = max(_outline(model)[:, 0].max(), _LEAST_RADIUS)
    return placed(np.array([[0.0, 0.0], [front, 0.0]]), poses)


def spaced(model: RobotModel, poses: Array, gap: float) -> list[int]:
    """Return indices of `poses`, from the last back, between which the outline moves by `gap`."""
    known = np.flatnonzero(np.isfinite(poses).all(axis=1))[::-1].tolist()
    outlines, chosen = footprints(model, poses), known[:1]
    for index in known[1:]:
        if np.linalg.norm(outlines[index] - outlines[chosen[-1]], axis=1).mean() >= gap:
            chosen.append(index)
    return chosen


def _outline(model: RobotModel) -> Array:
    if model.limits.footprint is not None:
        return model.outline.polygon
    return max(model.outline.radius, _LEAST_RADIUS) * UNIT_CIRCLE
