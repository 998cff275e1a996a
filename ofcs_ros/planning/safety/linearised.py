"""A problem about a robot's own motion: as it is for a linear robot, and else in deviations."""

from __future__ import annotations

import numpy as np

from ofcs_ros.robots.model import Linearisation
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Plan, Policy
from ofcs_ros.steering.problem import HalfSpaces, Problem, unchecked


def in_deviations(problem: Problem, about: Linearisation) -> Problem:
    """Return `problem` with its start and rows relative to `about`, on the model linearised there.

    Its cost and its goal must be in deviations already.
    """
    return unchecked(
        problem,
        system=about.system,
        start=unchecked(problem.start, mean=problem.start.mean - about.mean[0]),
        state_constraints=_relative(problem.state_constraints, about.mean),
        input_constraints=_relative(problem.input_constraints, about.control),
    )


def relative(policy: Policy, about: Linearisation) -> Policy:
    return Policy(policy.mean - about.mean, policy.feedforward - about.control, policy.gain)


def absolute(plan: Plan, about: Linearisation) -> Plan:
    return unchecked(
        plan, mean=plan.mean + about.mean, feedforward=plan.feedforward + about.control
    )


def feedback_only(gain: Array) -> Policy:
    """Return the policy that keeps to the motion that its problem is linearised about."""
    steps, m, n = gain.shape
    return Policy(np.zeros((steps + 1, n)), np.zeros((steps, m)), gain)


def _relative(rows: HalfSpaces, values: Array) -> HalfSpaces:
    if not len(rows):
        return rows
    return unchecked(
        rows, offset=rows.offset - np.einsum("ji,ji->j", rows.normal, values[rows.step])
    )
