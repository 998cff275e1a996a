"""What solving gives: a policy, its certified figures, and the outcome."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from ofcs_ros.steering.checks import Array


@dataclass(frozen=True, eq=False)
class Policy:
    """u[k] = gain[k] (estimate[k] - mean[k]) + feedforward[k]."""

    mean: Array  # (N + 1, n)
    feedforward: Array  # (N, m)
    gain: Array  # (N, m, n)

    @property
    def horizon(self) -> int:
        return len(self.gain)

    def control(self, step: int, estimate: Array) -> Array:
        control: Array = self.gain[step] @ (estimate - self.mean[step]) + self.feedforward[step]
        return control

    def shifted(self, steps: int) -> Policy:
        """Return the same law with step `steps` renumbered as 0."""
        return Policy(self.mean[steps:], self.feedforward[steps:], self.gain[steps:])


@dataclass(frozen=True, eq=False)
class Plan(Policy):
    """A policy with the figures that the certificate computed from it.

    Covariances are (N + 1, n, n), after each step's measurement. The tails are each row's
    chance of violation, and the risks are their sums.
    """

    estimate_covariance: Array
    error_covariance: Array
    cost: float
    state_tails: Array
    input_tails: Array
    state_risk: float
    input_risk: float

    @property
    def state_covariance(self) -> Array:
        return self.estimate_covariance + self.error_covariance


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a solve. `plan` is set, and certified, exactly when `status` is solved.

    `infeasible` means that no plan exists or none was found, and `failed` that the solver
    broke down or ran out of time. `message` names the cause.
    """

    status: Literal["solved", "infeasible", "failed"]
    message: str
    plan: Plan | None = None
    solver: str = ""  # the one that gave this outcome
    iterations: int = 0  # Newton steps, or convex solves
    fallback: bool = False  # `auto` had to turn to Clarabel
    multipliers: object = None  # private to the solver, for its warm start


@dataclass(frozen=True)
class Options:
    """How to solve. `time_limit` is in seconds, for the whole call."""

    solver: Literal["auto", "riccati", "clarabel", "cvxpy", "block"] = "auto"
    linearisation: Literal["ccp", "one_shot"] = "ccp"
    time_limit: float = float("inf")
