"""Problems with known optima, and ways to vary them."""

from dataclasses import replace

import numpy as np

from ofcs_ros.bench.problems import faces, horizon_case, paper_example
from ofcs_ros.steering.plan import Options
from ofcs_ros.steering.problem import Goal, HalfSpaces
from ofcs_ros.steering.solve import solve

BOX = [[1, 0], [-1, 0], [0, 1], [0, -1]]
WIDE = paper_example("wide")
FREE = paper_example("none")


def at_most(problem):
    return replace(problem, goal=replace(problem.goal, covariance_mode="at_most"))


def optimal(problem):
    return replace(problem, risk=replace(problem.risk, allocation="optimal"))


def with_goal_variances(problem, variances, mode="equal"):
    return replace(problem, goal=Goal(problem.goal.mean, np.diag(np.array(variances, float)), mode))


def with_input_limit(problem, limit):
    return replace(problem, input_constraints=faces("thrust", BOX, limit, 0, problem.horizon - 1))


def with_gate(problem, half_width):
    """Add two faces that hold x near 6 at step 10."""
    gate = faces("gate", [[1, 0, 0, 0], [-1, 0, 0, 0]], [6 + half_width, half_width - 6], 10, 10)
    return replace(problem, state_constraints=HalfSpaces.join([problem.state_constraints, gate]))


def from_known_estimate(problem):
    return replace(problem, start=replace(problem.start, estimate_covariance=np.zeros((4, 4))))


def plan_of(problem, solver="clarabel", linearisation="ccp"):
    result = solve(problem, Options(solver, linearisation))
    assert (result.status, result.message, result.solver) == ("solved", "certified", solver)
    return result.plan


#: Costs from an independent solution, checked by propagating its gains.
KNOWN = {
    "no walls": (FREE, 262.47061),
    "open end": (paper_example("open_end"), 538.82958),
    "wide": (WIDE, 355.92493),
    "input limits": (with_input_limit(at_most(WIDE), 13), 357.10125),
    "known estimate": (from_known_estimate(at_most(WIDE)), 353.24531),
    "N = 10": (horizon_case(10), 708.04962),
    "N = 20": (horizon_case(20), 355.90606),
    "N = 50": (horizon_case(50), 342.50222),
    "N = 100": (horizon_case(100), 341.76954),
}
