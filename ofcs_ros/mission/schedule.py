"""The control law in force, by absolute step: what the planner publishes and the plant applies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ofcs_ros.steering.checks import Array, InputError, as_array, check_shape
from ofcs_ros.steering.plan import Policy

#: Step counts stay below this, so that sums of them are exact in any integer or float type.
LAST_STEP = 2**52


@dataclass(frozen=True, eq=False)
class Schedule:
    """u = gain[i] (estimate - mean[i]) + feedforward[i], at step `first_step` + i.

    It is pieced together in time: what is left of the law before, a plan, then a stop or a hold.
    The model's stacks count from step `origin`, where the mission starts.
    """

    first_step: int
    mean: Array  # (N + 1, n)
    feedforward: Array  # (N, m)
    gain: Array  # (N, m, n)
    state_covariance: Array  # (N + 1, n, n); only for display
    origin: int = 0

    @property
    def end_step(self) -> int:
        """The first step for which there is no law."""
        return self.first_step + len(self.gain)

    def covers(self, step: int) -> bool:
        return self.first_step <= step < self.end_step

    def control(self, step: int, estimate: Array) -> Array:
        """Return the input at `step`. Outside the schedule, its nearest law stands in."""
        i = min(max(step - self.first_step, 0), len(self.gain) - 1)
        control: Array = self.gain[i] @ (estimate - self.mean[i]) + self.feedforward[i]
        return control

    def policy(self, first: int, end: int) -> Policy:
        """Return the law for the steps from `first` up to `end`, which it must cover."""
        i, j = first - self.first_step, end - self.first_step
        return Policy(self.mean[i : j + 1], self.feedforward[i:j], self.gain[i:j])

    def window(self, first: int, end: int) -> Schedule:
        """Return the steps from `first` up to `end`, repeating the nearest law where needed."""
        steps = np.arange(first - self.first_step, end + 1 - self.first_step)
        states = steps.clip(0, len(self.gain))
        laws = steps[:-1].clip(0, len(self.gain) - 1)
        return Schedule(
            first,
            self.mean[states],
            self.feedforward[laws],
            self.gain[laws],
            self.state_covariance[states],
            self.origin,
        )

    def then(self, keep_from: int, *later: Schedule) -> Schedule:
        """Return this law from `keep_from` on, until the consecutive `later` ones take over."""
        switch = later[0].first_step
        keep_from = min(keep_from, switch)
        covered = self.first_step <= keep_from and switch <= self.end_step
        head = self if covered else self.window(keep_from, switch)
        kept = slice(keep_from - head.first_step, switch - head.first_step)
        *middle, last = later
        return Schedule(
            keep_from,
            np.concatenate([head.mean[kept], *(part.mean[:-1] for part in middle), last.mean]),
            np.concatenate([head.feedforward[kept], *(part.feedforward for part in later)]),
            np.concatenate([head.gain[kept], *(part.gain for part in later)]),
            np.concatenate(
                [
                    head.state_covariance[kept],
                    *(part.state_covariance[:-1] for part in middle),
                    last.state_covariance,
                ]
            ),
            later[0].origin,
        )


def check_step(field: str, step: int) -> None:
    if not 0 <= step < LAST_STEP:
        raise InputError(field, f"must lie in 0..2^52, got {step}")


def check_schedule(schedule: Schedule, states: int, inputs: int) -> None:
    """Raise unless a schedule from outside is finite and fits a system of this size."""
    check_step("policy.first_step", schedule.first_step)
    check_step("policy.origin", schedule.origin)
    steps = len(as_array("policy.gain", schedule.gain, (None, inputs, states)))
    as_array("policy.feedforward", schedule.feedforward, (steps, inputs))
    as_array("policy.mean", schedule.mean, (steps + 1, states))
    check_shape("policy.state_covariance", schedule.state_covariance, (steps + 1, states, states))
