"""What really happened in a run, judged from true states and true geometry alone."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.safety.rows import build_problem
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.problem import HalfSpaces, Problem, expand
from ofcs_ros.world.obstacles import World


@dataclass(frozen=True)
class Verdict:
    #: The least distance between the swept outline and anything; negative for a collision.
    clearance: float
    #: A collision, or a state constraint or speed limit broken at a step.
    state_violated: bool
    input_violated: bool
    cost: float


class Judge:
    """Judges runs of one scenario. It never sees a corridor or an estimate."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._later = [(time, World((shape,))) for time, shape in scenario.appearing]
        self._uncertain = any(shape.covariance.any() for shape in scenario.world.obstacles)
        self._limits: dict[int, Problem] = {}

    def verdict(self, states: Array, controls: Array, random: np.random.Generator) -> Verdict:
        """Judge states 0..T and inputs 0..T-1, with uncertain obstacles drawn from `random`."""
        least, steps = self._clearance(states, random), len(controls)
        if not steps:
            return Verdict(least, least < 0, False, 0.0)
        if steps not in self._limits:
            self._limits[steps] = build_problem(self._scenario, steps)
        limits, cost = self._limits[steps], self._scenario.cost
        away = states[:-1] - expand(cost.reference, steps)
        total = np.einsum("ki,kij,kj->", away, expand(cost.Q, steps), away)
        total += np.einsum("ki,kij,kj->", controls, expand(cost.R, steps), controls)
        violated = least < 0 or _breaks(limits.state_constraints, states)
        return Verdict(least, violated, _breaks(limits.input_constraints, controls), float(total))

    def _clearance(self, states: Array, random: np.random.Generator) -> float:
        scenario, least = self._scenario, math.inf
        if not scenario.world.empty:
            world = scenario.world.sampled(random) if self._uncertain else scenario.world
            least = float(clearance(scenario, states, world).min())
        for time, world in self._later:
            first = math.ceil(time / scenario.dt - 1e-9)
            if first < len(states):
                age = first * scenario.dt - time
                gaps = clearance(scenario, states[first:], world.sampled(random), age)
                least = min(least, float(gaps.min()))
        return least


def _breaks(rows: HalfSpaces, values: Array) -> bool:
    return not (np.einsum("ji,ji->j", rows.normal, values[rows.step]) <= rows.offset).all()
