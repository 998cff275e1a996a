"""Where tracked obstacles will be: one interface, and the predictor of constant velocity."""

from __future__ import annotations

import abc
from dataclasses import dataclass

import numpy as np

from ofcs_ros.steering.checks import Array, Indices
from ofcs_ros.world.tracker import Tracker


class Predictions(abc.ABC):
    """Shapes that each move by a Gaussian offset. Planning knows no more of a predictor."""

    #: A row (x0, y0, x1, y1, radius) for each disc, and for each edge of a polygon.
    capsules: Array

    @abc.abstractmethod
    def at(self, seconds: Array) -> tuple[Array, Array]:
        """Return the offsets' means (times, capsules, 2) and covariances (times, capsules, 2, 2).

        Between two times that are a control period apart, the mean counts as linear.
        """

    @abc.abstractmethod
    def select(self, rows: Indices) -> Predictions:
        """Return the predictions of these capsules alone."""

    @abc.abstractmethod
    def encloses(self, point: Array) -> bool:
        """Tell whether a polygon lies around `point` at time 0, where its edges say nothing."""

    def __len__(self) -> int:
        return len(self.capsules)


@dataclass(frozen=True, eq=False)
class ConstantVelocity(Predictions):
    """Each capsule is where it was reported, `age` seconds ago, with that `covariance`."""

    capsules: Array
    velocity: Array
    covariance: Array
    age: Array
    #: Which shape each is a part of.
    shape: Indices
    tracker: Tracker

    def at(self, seconds: Array) -> tuple[Array, Array]:
        elapsed = np.add.outer(seconds, self.age)
        growth = self.tracker.variance(elapsed)[..., None, None] * np.eye(2)
        return elapsed[..., None] * self.velocity, self.covariance + growth

    def select(self, rows: Indices) -> ConstantVelocity:
        return ConstantVelocity(
            self.capsules[rows],
            self.velocity[rows],
            self.covariance[rows],
            self.age[rows],
            self.shape[rows],
            self.tracker,
        )

    def encloses(self, point: Array) -> bool:
        """A ray from inside a polygon crosses its edges an odd number of times."""
        x0, y0, x1, y1 = (
            self.capsules[:, :4] + np.tile(self.age[:, None] * self.velocity - point, 2)
        ).T
        crossed = ((y0 > 0) != (y1 > 0)) & ((x0 * y1 - x1 * y0 > 0) == (y1 > y0))
        return bool((np.bincount(self.shape[crossed]) % 2).any())
