"""A cancelled solve or plan ends at its next iteration, as `failed`. Nothing here is timed."""

import threading

import clarabel
import pytest
from courses import TRAP, course

from ofcs_ros.api import Cause, Circle, Options, plan_scenario, solve
from ofcs_ros.bench.problems import paper_example
from ofcs_ros.planning import work
from ofcs_ros.planning.search import astar, dodging, reference_path
from ofcs_ros.steering.deadline import Deadline
from ofcs_ros.steering.solvers.riccati import compiled, iteration

SCENARIO = course([TRAP, Circle([7, 6], 0.8, velocity=[0, -1])])


def cancel_on_entry(monkeypatch, module, name, deadline):
    """Cancel as `name` is called, so that only the function itself can notice."""
    real, answers = getattr(module, name), []

    def cancelling(*arguments, **keywords):
        deadline.cancel()
        answers.append(real(*arguments, **keywords))
        return answers[-1]

    monkeypatch.setattr(module, name, cancelling)
    return answers


@pytest.mark.parametrize(
    ("module", "name", "gave_up"),
    [
        (astar, "search", lambda answer: answer[0] == astar.OUT_OF_TIME),
        (reference_path, "smooth", lambda answer: not answer[0].any()),
        (dodging, "_search", lambda answer: not len(answer)),
        (compiled, "run", lambda answer: answer[:2] == (iteration.OUT_OF_TIME, 0)),
    ],
)
def test_each_compiled_stage_of_planning_gives_up(monkeypatch, module, name, gave_up):
    assert plan_scenario(SCENARIO).cause is Cause.NONE
    deadline = Deadline()
    answers = cancel_on_entry(monkeypatch, module, name, deadline)
    planned = plan_scenario(SCENARIO, deadline=deadline)
    assert (planned.cause, planned.result.status) == (Cause.SOLVER_FAILED, "failed")
    assert planned.result.message == "planning was cancelled"
    assert answers
    assert all(map(gave_up, answers))


def test_a_plan_in_hand_does_not_outlive_cancelling(monkeypatch):
    deadline = Deadline()

    def solve_and_cancel(*arguments, **keywords):
        result = solve(*arguments, **keywords)
        assert result.plan is not None
        deadline.cancel()
        return result

    monkeypatch.setattr(work, "solve", solve_and_cancel)
    result = plan_scenario(course([TRAP]), deadline=deadline).result
    assert (result.status, result.plan) == ("failed", None)


@pytest.mark.parametrize("name", ["auto", "riccati", "clarabel", "cvxpy", "block"])
def test_every_solver_fails_once_cancelled(name):
    deadline = Deadline()
    deadline.cancel()
    result = solve(paper_example(horizon=5), Options(name), deadline=deadline)
    assert (result.status, result.iterations) == ("failed", 0)
    assert result.message == "the solve was cancelled"


def test_another_thread_stops_clarabel_within_a_program(monkeypatch):
    deadline, real, statuses, asked = Deadline(), clarabel.DefaultSolver, [], []

    class Watched:
        def __init__(self, *data):
            self.solver = real(*data)

        def set_termination_callback(self, must_stop):
            def third_iteration_cancels(info):
                asked.append(info.iterations)
                if len(asked) == 3:
                    other = threading.Thread(target=deadline.cancel)
                    other.start()
                    other.join()
                return must_stop(info)

            self.solver.set_termination_callback(third_iteration_cancels)

        def solve(self):
            answer = self.solver.solve()
            statuses.append(str(answer.status))
            return answer

    monkeypatch.setattr(clarabel, "DefaultSolver", Watched)
    result = solve(paper_example(), Options("clarabel"), deadline=deadline)
    assert (result.status, statuses, len(asked)) == ("failed", ["CallbackTerminated"], 3)
