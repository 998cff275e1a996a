"""Seeded random problems that are feasible by construction, and hard on purpose."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.special import ndtri

from ofcs_ros.steering.certificate import evaluate
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Plan, Policy
from ofcs_ros.steering.problem import (
    Cost,
    Goal,
    HalfSpaces,
    Problem,
    Risk,
    Start,
    System,
    at,
)


def random_problem(seed: int) -> Problem:
    """Return a problem with 1 to 8 states and 3 to 100 steps, and uniform risk allocation.

    A *witness* policy is drawn first, and the goal and the rows are placed just outside what it
    needs. The witness is far from optimal, so many rows end up active. Independently, about a
    third of the problems each are unstable, time-varying, in units that differ by 1e4, a
    million from the origin, `equal` at the goal, or started from a known estimate.
    """
    random = np.random.default_rng(seed)
    problem = _unconstrained(random)
    witness = evaluate(problem, _witness(problem, random))
    covariance = witness.state_covariance[-1]
    equal = random.random() < 1 / 3
    goal = (
        Goal(witness.mean[-1], covariance, "equal")
        if equal
        else Goal(witness.mean[-1], covariance * random.uniform(1.02, 2))
    )
    risk = Risk(10 ** random.uniform(-3, -0.7), 10 ** random.uniform(-3, -0.7), "uniform")
    states, inputs = _rows_around(witness, risk, random)
    problem = dataclasses.replace(
        problem, goal=goal, risk=risk, state_constraints=states, input_constraints=inputs
    )
    n, m = problem.system.states, problem.system.inputs
    if random.random() < 1 / 3:
        problem = _in_units(problem, 10 ** random.uniform(-2, 2, n), 10 ** random.uniform(-1, 1, m))
    return problem


def _positive(random: np.random.Generator, size: int, scale: float) -> Array:
    root = random.normal(size=(size, size + 2))
    return scale * root @ root.T / size


def _unconstrained(random: np.random.Generator) -> Problem:
    n = int(random.integers(1, 9))
    m = int(random.integers((n + 3) // 4, min(n, 4) + 1))
    p = int(random.integers((n + 1) // 2, n + 1))
    N = max(round(3 * (100 / 3) ** random.random()), -(-n // m) + 1)
    A = np.eye(n) + 0.3 * random.normal(size=(n, n)) / np.sqrt(n)
    radius = random.uniform(1.02, 1.2) if random.random() < 1 / 3 else random.uniform(0.8, 1)
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    B, C = 0.5 * random.normal(size=(n, m)), random.normal(size=(p, n))
    if random.random() < 1 / 3:
        A = A + 0.02 * random.normal(size=(N, n, n))
        B = B + 0.05 * random.normal(size=(N, n, m))
        C = C + 0.1 * random.normal(size=(N + 1, p, n))
    mean, reference = random.normal(size=n) * 3, random.normal(size=(N, n))
    if random.random() < 1 / 3:  # make state 0 a position, which nothing depends on
        A[..., :, 0] = np.eye(n)[0]
        mean[0] += 1e6
        reference[:, 0] += 1e6
    G = np.linalg.cholesky(_positive(random, n, 10 ** random.uniform(-4, -2))).astype(np.float64)
    system = System(A, B, G, C, np.diag(10 ** random.uniform(-2, -0.7, p)))
    Q = _positive(random, n, 10 ** random.uniform(-2, 0.5)) * (random.random() < 0.5)
    spread = _positive(random, n, 0.05) * (random.random() > 1 / 3)
    start = Start(mean, spread, _positive(random, n, 0.02))
    cost = Cost(Q, _positive(random, m, 1), reference)
    return Problem(
        N, system, cost, start, Goal(mean, np.eye(n)), HalfSpaces.empty(n), HalfSpaces.empty(m)
    )


def _witness(problem: Problem, random: np.random.Generator) -> Policy:
    """Return a regulator, with weights of its own, that chases a swaying point."""
    N, n, m = problem.horizon, problem.system.states, problem.system.inputs
    Q = P = _positive(random, n, 10 ** random.uniform(-1, 1))
    gain = np.zeros((N, m, n))
    for k in reversed(range(N)):
        A, B = at(problem.system.A, k), at(problem.system.B, k)
        gain[k] = -np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A)
        closed = A + B @ gain[k]
        P = Q + gain[k].T @ gain[k] + closed.T @ P @ closed
    phase = np.linspace(0, 1, N + 1)[:, None] * random.uniform(1, 12, n) + random.uniform(0, 6, n)
    centre = problem.cost.reference[0] + 2 * np.sin(phase)
    return Policy(centre, 0.3 * random.normal(size=(N, m)), gain)


def _rows_around(
    witness: Plan, risk: Risk, random: np.random.Generator
) -> tuple[HalfSpaces, HalfSpaces]:
    control = witness.gain @ witness.estimate_covariance[:-1] @ witness.gain.swapaxes(1, 2)
    return (
        _faces(witness.mean, witness.state_covariance, 1, risk.state, random),
        _faces(witness.feedforward, control, 0, risk.input, random),
    )


def _faces(
    mean: Array, covariance: Array, first: int, budget: float, random: np.random.Generator
) -> HalfSpaces:
    """Return up to four faces, each fixed or hugging the witness at every step."""
    size, steps, count = mean.shape[1], np.arange(first, len(mean)), int(random.integers(0, 5))
    parts = [HalfSpaces.empty(size)]
    for face in range(count):
        normal = random.normal(size=size)
        reach = -ndtri(budget / (count * len(steps))) * np.sqrt(normal @ covariance[steps] @ normal)
        offset = mean[steps] @ normal + reach * (1 + 10 ** random.uniform(-1.7, 0)) + 1e-3
        if random.random() < 0.5:
            offset[:] = offset.max()
        normals = np.tile(normal, (len(steps), 1))
        parts.append(HalfSpaces(steps, normals, offset, names=(f"face {face}",)))
    return HalfSpaces.join(parts)


def _in_units(problem: Problem, state: Array, control: Array) -> Problem:
    """Return the same problem with each state and input multiplied by its entry."""
    system, cost, start, goal = problem.system, problem.cost, problem.start, problem.goal
    column, square = state[:, None], np.outer(state, state)
    states, inputs = problem.state_constraints, problem.input_constraints
    return Problem(
        problem.horizon,
        System(
            column * system.A / state,
            column * system.B / control,
            column * system.G,
            system.C / state,
            system.D,
        ),
        Cost(cost.Q / square, cost.R / np.outer(control, control), cost.reference * state),
        Start(
            start.mean * state, start.estimate_covariance * square, start.error_covariance * square
        ),
        Goal(goal.mean * state, goal.covariance * square, goal.covariance_mode),
        dataclasses.replace(states, normal=states.normal / state),
        dataclasses.replace(inputs, normal=inputs.normal / control),
        problem.risk,
    )
