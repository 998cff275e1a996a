"""From a base's reference path to a certified plan: linearise, solve, and certify the result."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ofcs_ros.planning import causes
from ofcs_ros.planning.outcome import Cause, Planned, outcome_of, refusal
from ofcs_ros.planning.safety.corridor import NO_FACES, Corridor, CorridorFitter, face_rows
from ofcs_ros.planning.safety.linearised import absolute, feedback_only, in_deviations
from ofcs_ros.planning.safety.rows import build_problem
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.planning.wheeled.reference import Reference
from ofcs_ros.planning.work import WorkLimit, solve_within
from ofcs_ros.robots.model import Linearisation
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.certificate import evaluate, objection, tails
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Options, Plan, Policy, Result
from ofcs_ros.steering.problem import Goal, HalfSpaces, Problem, Risk, unchecked

#: The share of each budget and of the final covariance that is solved for. Linearising again
#: about the plan moves them.
_SOLVED_SHARE = 0.8
_MOST_LINEARISATIONS = 4
#: No feedback helps a path whose risk is this many budgets by the localiser's error alone.
_HOPELESS = 3.0
#: The heading that a base has to turn through, in radians, to drive out of a margin.
_ESCAPE_TURN = 0.6
#: Standard deviations of a row that is to take no part of the budget.
_CLEAR = 6.0
#: The most seconds of a way out that need no consent.
_LONGEST_GRACE = 2.5
#: A row is inside the margin if it keeps less than this share of it. A path that falls below the
#: second share of its first clearance is an approach.
_INSIDE, _APPROACH = 0.8, 0.3
#: Seconds beyond its lag before a base has moved aside, and the share of the budget that they may
#: take without counting as inside the margin.
_REACTION, _FIXED_SHARE = 0.3, 0.4
#: Standard deviations of the final command that one step must be able to end.
_ENDING_SIGMAS = 3.0
#: The final covariance of the pose may be this many times what all the noise adds up to.
_AMPLE = 4.0


class Attempt:
    """Solves for one scenario, within one limit on time and work."""

    def __init__(
        self,
        scenario: Scenario,
        robot: WheeledBase,
        fitter: CorridorFitter,
        options: Options,
        limit: WorkLimit,
    ) -> None:
        self._scenario, self._robot, self._fitter = scenario, robot, fitter
        self._options, self._limit = options, limit
        #: The step of the last attempt's narrowest place, if that is what it failed by.
        self.narrow: int | None = None

    def plan(self, reference: Reference, sigmas: float) -> Planned:
        """Return a plan near `reference`, which was to keep `sigmas` from every face."""
        scenario, self.narrow = self._scenario, None
        corridor = NO_FACES if scenario.world.empty else self._fitter.fit(reference.states)
        problem, about, plan = self._certificate(corridor, reference.policy)
        eased = self._unavoidable(problem, plan, sigmas)
        if (refused := self._hopeless(problem, plan, eased)) is not None:
            self._limit.waste(reference.horizon)
            return refused
        result = Result("infeasible", "no plan was found that holds about its own path")
        until = _last_step(problem, eased)
        for _ in range(_MOST_LINEARISATIONS):
            solved = self._solve(_with_room(problem, plan, eased))
            if solved.plan is None:
                self._blame(problem, plan, eased)
                return outcome_of(solved, problem)
            problem, about, plan = self._certificate(corridor, absolute(solved.plan, about))
            eased = self._unavoidable(problem, plan, sigmas, until)
            if (planned := self._accepted(problem, about, plan, eased, solved)) is not None:
                return replace(planned, corridor=corridor)
        return outcome_of(result, problem)

    def _certificate(
        self, corridor: Corridor, policy: Policy
    ) -> tuple[Problem, Linearisation, Plan]:
        """Return the problem in deviations from the policy's own motion, and the policy on it."""
        scenario, robot = self._scenario, self._robot
        about = robot.linearise(scenario.system, scenario.start.mean, policy)
        problem = build_problem(scenario, policy.horizon, self._faces(corridor, about.mean))
        # The cost keeps the robot near the path to its end. There, one step must end the command.
        last = np.ones(robot.states)
        last[3:] = np.tile(robot.command_limits[2] * robot.dt / _ENDING_SIGMAS, 2)
        goal = unchecked(
            scenario.goal, mean=0 * last, covariance=np.diag(last**2), covariance_mode="at_most"
        )
        problem = in_deviations(
            unchecked(
                problem,
                cost=robot.tracking_cost(policy.horizon),
                goal=_ample(goal, about, scenario),
            ),
            about,
        )
        return problem, about, evaluate(problem, feedback_only(policy.gain))

    def _faces(self, corridor: Corridor, mean: Array) -> HalfSpaces:
        """Return the corridor's rows. The last step's count again for each step of settling."""
        rows = face_rows(self._scenario, corridor, mean)
        last = rows.select(slice(rows.step.searchsorted(len(mean) - 1), None))
        return HalfSpaces.join([rows, *[last] * math.ceil(self._robot.settling / self._robot.dt)])

    def _solve(self, problem: Problem) -> Result:
        risk = problem.risk
        risk = replace(
            risk, state=_SOLVED_SHARE * risk.state, input=_SOLVED_SHARE * input_budget(risk)
        )
        goal = unchecked(problem.goal, covariance=_SOLVED_SHARE * problem.goal.covariance)
        problem = unchecked(problem, risk=risk, goal=goal)
        # Clarabel would take minutes, so a breakdown is answered by another reference path.
        return solve_within(problem, self._options, self._limit, fallback=False)

    def _unavoidable(
        self, problem: Problem, plan: Plan, sigmas: float, eased_until: int | None = None
    ) -> np.ndarray:
        """Return which rows belong to the way out of a margin that the robot starts in."""
        rows = problem.state_constraints
        on_pose = self._robot.position(rows.normal).any(axis=1)
        if eased_until is not None:
            return (
                on_pose
                & (rows.step <= eased_until)
                & (rows.offset < sigmas * _deviations(problem, plan))
            )
        inside = on_pose & (rows.offset < _INSIDE * sigmas * _deviations(problem, plan))
        inside_at = np.bincount(rows.step[inside], minlength=problem.horizon + 2) > 0
        inside &= rows.step < inside_at.argmin()
        # Many rows just outside it can take the budget too, before any input has an effect.
        risks = np.bincount(rows.step, plan.state_tails * on_pose * ~inside, problem.horizon + 1)
        fixed = math.ceil((_REACTION + self._robot.base.lag) / self._robot.dt)
        if risks[: fixed + 1].sum() > _FIXED_SHARE * problem.risk.state:
            near = rows.offset < sigmas * _deviations(problem, plan)
            inside |= on_pose & near & (rows.step <= fixed)
        # A path that first gets much nearer is an approach, which stopping answers better.
        if inside.any() and rows.offset[inside].min() <= max(
            _APPROACH * rows.offset[on_pose & (rows.step == 0)].min(), 0.0
        ):
            return inside & False
        return inside

    def _hopeless(self, problem: Problem, plan: Plan, eased: np.ndarray) -> Planned | None:
        rows = problem.state_constraints
        least = tails(rows, plan.mean, 0 * plan.error_covariance) * ~eased * (rows.variance > 0)
        if not least.sum() > _HOPELESS * problem.risk.state:
            return None
        self._blame(problem, plan, eased)
        worst = int(least.argmax())
        return refusal(
            Cause.TOO_NARROW,
            f"the robot passes {max(rows.offset[worst], 0):.3g} m from {rows.name(worst)}, and its "
            f"place is known to {math.sqrt(rows.variance[worst]):.3g} m: that is a risk of "
            f"{min(least.sum(), 1):.2g}, over risk.state",
        )

    def _blame(self, problem: Problem, plan: Plan, eased: np.ndarray) -> None:
        rows = problem.state_constraints
        risks = plan.state_tails * ~eased * (rows.variance > 0)
        if risks.sum() > problem.risk.state:
            self.narrow = int(rows.step[risks.argmax()])

    def _accepted(
        self, problem: Problem, about: Linearisation, plan: Plan, eased: np.ndarray, solved: Result
    ) -> Planned | None:
        """Return the outcome if `plan` passes its certificate, or is refused for its way out."""
        scenario, rows, budget = self._scenario, problem.state_constraints, problem.risk.state
        if plan.state_tails[~eased].sum() > budget or plan.state_tails.max(initial=0.0) >= 0.5:
            return None
        message, raised = solved.message, plan.state_risk > budget
        if raised:
            later = float(plan.state_tails[eased & (rows.step > self.grace_steps)].sum())
            name, risk = rows.name(int(plan.state_tails.argmax())), min(plan.state_risk, 1.0)
            if later > budget and risk > (scenario.escape_risk or 0.0):
                return refusal(
                    Cause.TOO_NARROW,
                    f"the start lies inside the risk margin of {name}, and the way out takes "
                    f"{_last_step(problem, eased) * scenario.dt:.2g} s at a risk of {risk:.3g}, "
                    f"over the budget {budget:.3g}: set risk.escape to "
                    f"{causes.rounded_up(risk):g} to accept that",
                )
            message = (
                f"the start lies inside the risk margin of {name}: the way out is certified at a "
                f"risk of {risk:.3g}, over the budget {budget:.3g}"
            )
            problem = unchecked(problem, risk=unchecked(problem.risk, state=plan.state_risk))
        if objection(problem, plan) is not None:
            return None
        result = replace(solved, message=message, plan=absolute(plan, about))
        return Planned(result, problem, budget_raised=raised, linearisation=about)

    @property
    def grace_steps(self) -> int:
        """A second, and what a base that cannot move sideways needs to turn and drive off."""
        robot = self._robot
        (_, speed, _), (_, turn_rate, _) = robot.command_limits[:, 0], robot.command_limits[:, -1]
        seconds = _ESCAPE_TURN / turn_rate + _CLEAR * robot.base.localisation[0] / speed
        seconds = 1 + (seconds if robot.base.drive == "differential" else 0)
        return math.ceil(min(seconds, _LONGEST_GRACE) / robot.dt)


def input_budget(risk: Risk) -> float:
    """Feedback that saturates is outside the certificate, so it is to be no likelier than a hit."""
    return min(risk.input, risk.state)


def _ample(goal: Goal, about: Linearisation, scenario: Scenario) -> Goal:
    """Widen the goal's covariance until it holds what the sensor leaves, and never binds there."""
    noise = np.einsum("kij,klj->il", about.system.G, about.system.G)
    covariance = goal.covariance.copy()
    covariance[:3, :3] += (
        _AMPLE
        * (noise + scenario.start.error_covariance + scenario.start.estimate_covariance)[:3, :3]
    )
    return unchecked(goal, covariance=covariance)


def _deviations(problem: Problem, plan: Plan) -> Array:
    rows = problem.state_constraints
    variance = np.einsum("ji,jik,jk->j", rows.normal, plan.state_covariance[rows.step], rows.normal)
    return np.sqrt(np.maximum(variance + rows.variance, 0.0))


def _last_step(problem: Problem, rows: np.ndarray) -> int:
    return int(problem.state_constraints.step[rows].max(initial=-1))


def _with_room(problem: Problem, plan: Plan, eased: np.ndarray) -> Problem:
    """Return the problem with the `eased` rows moved out to where the path hardly touches them."""
    if not eased.any():
        return problem
    rows = problem.state_constraints
    offset = np.where(
        eased, np.maximum(rows.offset, _CLEAR * _deviations(problem, plan)), rows.offset
    )
    return unchecked(problem, state_constraints=unchecked(rows, offset=offset))
