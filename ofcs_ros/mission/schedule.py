"""The control law in force, by absolute step: what the planner publishes and the plant applies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ofcs_ros.estimation.readings import check_step
from ofcs_ros.steering.checks import Array, as_array, check_shape
from ofcs_ros.steering.plan import Policy


@dataclass(frozen=True, eq=False)
class Schedule:
    """u = gain[i] (estimate - mean[i]) + feedforward[i], at step `first_step` + i.

    It is pieced together in time: what is left of the law before, a plan, then a stop or a hold.
    The model's stacks count from step `origin`, where the mission starts, and until then from
    `earlier_origin`.
    """

    first_step: int
    mean: Array  # (N + 1, n)
    feedforward: Array  # (N, m)
    gain: Array  # (N, m, n)
    state_covariance: Array  # (N + 1, n, n); only for display
    origin: int = 0
    earlier_origin: int = 0

    @property
    def end_step(self) -> int:
        """The first step for which there is no law."""
        return self.first_step + len(self.gain)

    def covers(self, step: int) -> bool:
        return self.first_step <= step < self.end_step

    def index(self, step: int) -> int:
        """Return which entry of the model's stacks holds at `step`."""
        return max(step - (self.origin if step >= self.origin else self.earlier_origin), 0)

    def control(self, step: int, estimate: Array) -> Array:
        """Return the input at `step`. Outside the schedule, its nearest law stands in."""
        i = min(max(step - self.first_step, 0), len(self.gain) - 1)
        control: Array = self.gain[i] @ (estimate - self.mean[i]) + self.feedforward[i]
        return control

    def policy(self, first: int, end: int) -> Policy:
        """Return the law for the steps from `first` up to `end`."""
        law = self if self.first_step <= first and end <= self.end_step else self.window(first, end)
        i, j = first - law.first_step, end - law.first_step
        return Policy(law.mean[i : j + 1], law.feedforward[i:j], law.gain[i:j])

    def agrees(self, other: Schedule, first: int, end: int) -> bool:
        """Tell whether both give the same inputs from step `first` up to `end`."""
        if self is other or first >= end:
            return True
        a, b = self.policy(first, end), other.policy(first, end)
        pairs = (a.mean[:-1], b.mean[:-1]), (a.feedforward, b.feedforward), (a.gain, b.gain)
        return all(np.array_equal(*pair) for pair in pairs)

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
            self.earlier_origin,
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
            keep_from - self.index(keep_from),
        )


def scheduled(policy: Policy, covariance: Array, first_step: int, origin: int) -> Schedule:
    """Place `policy` in time. One covariance stands for all of its steps."""
    if covariance.ndim == 2:
        covariance = np.broadcast_to(covariance, (len(policy.mean), *covariance.shape))
    return Schedule(first_step, policy.mean, policy.feedforward, policy.gain, covariance, origin)


def check_schedule(schedule: Schedule, states: int, inputs: int) -> None:
    """Raise unless a schedule from outside is finite and fits a system of this size."""
    check_step("policy.first_step", schedule.first_step)
    check_step("policy.origin", schedule.origin)
    steps = len(as_array("policy.gain", schedule.gain, (None, inputs, states)))
    as_array("policy.feedforward", schedule.feedforward, (steps, inputs))
    as_array("policy.mean", schedule.mean, (steps + 1, states))
    check_shape("policy.state_covariance", schedule.state_covariance, (steps + 1, states, states))
