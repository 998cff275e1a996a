"""Malformed problems are errors that name the field."""

from dataclasses import replace

import numpy as np
import pytest

from ofcs_ros.bench.problems import faces, paper_example
from ofcs_ros.steering.checks import InputError
from ofcs_ros.steering.plan import Options
from ofcs_ros.steering.problem import Cost, Goal, HalfSpaces, Problem, Start, System
from ofcs_ros.steering.solve import solve

P = paper_example()
LOPSIDED = np.eye(4) + 0.1 * np.eye(4, k=1)
# Indefinite only in its small entries, which a test on the raw eigenvalues would pass.
HIDDEN = np.diag([1e4, 1e4, 1e-8, 1e-8]) + 2e-8 * np.kron([[0, 0], [0, 1]], [[0, 1], [1, 0]])


@pytest.mark.parametrize(
    ("part", "changes", "message"),
    [
        (P.system, {"A": np.ones((4, 3))}, r"A: expected shape \(4, 4\), got \(4, 3\)"),
        (P.system, {"B": np.full((4, 2), np.nan)}, "B: contains NaN"),
        (P.system, {"C": [[1, 2], [3]]}, "C: is not a rectangular array"),
        (P.system, {"D": np.ones((3, 3))}, "D: is singular"),
        (P.cost, {"R": np.diag([1, 0])}, "R: is not positive definite"),
        (P.cost, {"Q": -np.eye(4)}, "Q: is not positive semidefinite"),
        (P.start, {"error_covariance": LOPSIDED}, "start.error_covariance: is not symmetric"),
        (P.goal, {"covariance": HIDDEN}, "goal.covariance: is not positive semidefinite"),
        (P.goal, {"covariance_mode": "exactly"}, "goal.covariance_mode"),
        (P.risk, {"state": 0.6}, r"risk.state: must lie in \(0, 0.5\]"),
        (P.risk, {"input": float("nan")}, "risk.input"),
        (P.state_constraints, {"normal": np.zeros((40, 4))}, "normal: is zero"),
        (P, {"horizon": 0}, "horizon"),
        (P, {"horizon": 19}, r"state_constraints.steps: must lie in 0\.\.19"),
        (P, {"input_constraints": faces("u", [[1, 0, 0]], 1, 0, 3)}, "input_constraints.normal"),
    ],
)
def test_a_malformed_part_names_its_field(part, changes, message):
    with pytest.raises(InputError, match=message):
        replace(part, **changes)


@pytest.mark.parametrize("options", [Options("mosek"), Options("riccati", "one_shot")])
def test_options_that_no_solver_has_are_refused(options):
    with pytest.raises(InputError, match="clarabel"):
        solve(P, options)


def test_rows_keep_their_names_through_sorting_joining_and_shifting():
    late = HalfSpaces(np.array([5, 2]), np.eye(2), np.array([50, 20]), names=("late",))
    rows = HalfSpaces.join([late, faces("early", [[1, 1]], 10, 1, 3)]).shifted(2, first=1)
    listed = [(rows.step[j], rows.offset[j], rows.name(j)) for j in range(len(rows))]
    assert listed == [(1, 10, "early 1"), (3, 50, "late")]


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_a_problem_too_large_for_memory_is_refused(solver):
    eye, zero, none = np.eye(64), np.zeros(64), HalfSpaces.empty(64)
    parts = System(eye, eye, eye, eye, eye), Cost(eye, eye, zero), Start(zero, eye, eye)
    with pytest.raises(InputError, match=r"100 steps of 64 states .* limit is 4 GB"):
        solve(Problem(100, *parts, Goal(zero, 9 * eye), none, none), Options(solver))
