"""Where there is no plan the cause is named, and a solver's fault is a status."""

import re
from dataclasses import replace

import clarabel
import numpy as np
import pytest
from conic_cases import (
    FREE,
    KNOWN,
    WIDE,
    at_most,
    optimal,
    with_gate,
    with_goal_variances,
    with_input_limit,
)

from ofcs_ros.bench.problems import horizon_case, paper_example
from ofcs_ros.steering.certificate import objection
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.plan import Options
from ofcs_ros.steering.problem import Start
from ofcs_ros.steering.solve import solve
from ofcs_ros.steering.solvers.conic import backend, block, clarabel_path, cvxpy_path, procedure

SHORT = horizon_case(10)
CLARABEL = Options("clarabel")


def cause_of(problem, solver="clarabel"):
    result = solve(problem, Options(solver))
    assert (result.status, result.plan) == ("infeasible", None)
    return result.message


@pytest.mark.parametrize("solver", ["clarabel", "cvxpy", "block"])
def test_the_example_as_printed_and_the_filters_floor(solver):
    assert "wall 1 at step 20" in cause_of(paper_example("as_printed"), solver)
    assert "state 0 (x)" in cause_of(paper_example(horizon=100), solver)


@pytest.mark.parametrize("solver", ["clarabel", "cvxpy", "block"])
def test_a_gate_that_is_too_narrow_is_named_with_the_amount(solver):
    message = cause_of(with_gate(at_most(FREE), 0.2), solver)
    amount = float(
        re.search(r"lacks (\S+) of the margin that gate \d needs at step 10", message)[1]
    )
    # The error in x alone needs 2.33 * 0.1449 on either side. The two faces share what is lacking.
    assert 0.135 <= amount <= 2 * 0.14


def test_an_input_limit_that_is_too_low_is_named():
    assert re.search(r"thrust 4 needs at step \d", cause_of(optimal(with_input_limit(WIDE, 3))))


def test_a_mean_that_no_input_reaches():
    problem = replace(with_goal_variances(FREE, [1, 1, 1, 1], "at_most"), horizon=1)
    assert "no input reaches goal.mean by step 1" in cause_of(problem)


def test_a_variance_that_no_feedback_reaches():
    coasting = replace(FREE.goal, mean=np.array([10.5, 37.5, 0, 8.5]), covariance_mode="at_most")
    problem = replace(FREE, system=replace(FREE.system, B=FREE.system.B * [1, 0]), goal=coasting)
    assert re.search(r"state 1 \(y\) of 0.03.*strongest feedback leaves 0.43", cause_of(problem))


def test_an_equal_goal_that_only_added_noise_could_reach():
    zero = np.zeros((4, 4))
    certain = replace(
        with_goal_variances(FREE, [1, 1, 1, 1]),
        horizon=4,
        system=replace(FREE.system, G=zero),
        start=Start(FREE.start.mean, zero, zero),
    )
    assert "covariance_mode equal" in cause_of(certain)


@pytest.mark.parametrize("solver", ["clarabel", "cvxpy", "block"])
def test_a_deadline_that_has_passed(solver):
    result = solve(SHORT, Options(solver, time_limit=0.0))
    assert (result.status, result.message) == ("failed", f"{solver} ran out of time")


def test_clarabel_itself_is_given_the_deadline(monkeypatch):
    monkeypatch.setattr(backend, "seconds_left", lambda _: 1e-9)
    assert solve(SHORT, CLARABEL).message == "clarabel ran out of time"


def test_a_certified_plan_outlives_the_deadline():
    class OneSolve(clarabel_path.SequentialProgram):
        deadline = Deadline()

        def solve(self, rows, slack_price, gap_weight, _):
            deadline, self.deadline = self.deadline, Deadline(0.0)
            return super().solve(rows, slack_price, gap_weight, deadline)

    problem = at_most(WIDE)
    result = procedure.run(problem, CLARABEL, Deadline(), "clarabel", OneSolve)
    assert (result.status, result.message) == ("solved", procedure.ENDED_EARLY)
    assert objection(problem, result.plan) is None


class PanicException(BaseException):
    """Like the class that Rust's panics arrive as, which cannot be imported."""


def failing(monkeypatch, error, times):
    real, calls = clarabel.DefaultSolver, []

    def set_up(*data):
        calls.append(data)
        if len(calls) <= times:
            raise error
        return real(*data)

    monkeypatch.setattr(clarabel, "DefaultSolver", set_up)
    return calls


@pytest.mark.parametrize("solver", ["clarabel", "cvxpy", "block"])
def test_a_panic_is_a_failed_result(monkeypatch, solver):
    failing(monkeypatch, PanicException("Eigval error"), np.inf)
    result = solve(SHORT, Options(solver))
    assert result.status == "failed"
    assert "panicked: Eigval error" in result.message


def test_one_panic_is_survived(monkeypatch):
    failing(monkeypatch, PanicException(), 1)
    assert solve(SHORT, CLARABEL).plan.cost == pytest.approx(KNOWN["N = 10"][1], rel=1e-5)


def test_an_interrupt_is_not_swallowed(monkeypatch):
    failing(monkeypatch, KeyboardInterrupt(), 1)
    with pytest.raises(KeyboardInterrupt):
        solve(SHORT, CLARABEL)


def test_clarabel_is_set_up_once_for_all_iterations(monkeypatch):
    calls = failing(monkeypatch, None, 0)
    assert solve(SHORT, CLARABEL).iterations > len(calls) == 1


def test_almost_solved_is_left_to_the_certificate(monkeypatch):
    for name in ("tol_gap_abs", "tol_gap_rel", "tol_feas"):
        monkeypatch.setitem(backend.SETTINGS, name, 1e-30)  # so never Solved
    assert solve(SHORT, CLARABEL).plan.cost == pytest.approx(KNOWN["N = 10"][1], rel=1e-5)


@pytest.mark.parametrize("module", [clarabel_path, cvxpy_path, block])
def test_numbers_that_overflow_end_in_a_status(module):
    system = replace(
        SHORT.system, A=1e30 * np.eye(4), C=np.eye(4), D=np.eye(4), B=0 * SHORT.system.B
    )
    problem = with_goal_variances(replace(SHORT, system=system), [1e30] * 4, "at_most")
    result = module.solve(problem, Options(), Deadline())
    assert result.plan is None
    assert result.message
