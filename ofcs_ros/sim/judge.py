"""What really happened in a run, judged from true states and true geometry alone."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ofcs_ros.planning.safety.clearance import clearance
from ofcs_ros.planning.safety.rows import build_problem
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.sim.crowd import Contacts, Replay
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.problem import HalfSpaces, Problem, expand, unchecked
from ofcs_ros.world.obstacles import World


@dataclass(frozen=True)
class Verdict:
    #: The least distance between the swept outline and anything; negative for a collision.
    clearance: float
    #: A collision, or a state constraint or speed limit broken at a step.
    state_violated: bool
    input_violated: bool
    cost: float
    #: With the crowd's people. They count in `clearance` too.
    contacts: Contacts = field(default_factory=Contacts)


class Judge:
    """Judges runs of one scenario. It never sees a corridor or an estimate."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = unchecked(scenario, world=scenario.true_world(), hidden=())
        self._limits: dict[int, Problem] = {}

    def verdict(
        self,
        states: Array,
        controls: Array,
        random: np.random.Generator,
        drawn: Scenario | None = None,
        crowd: Replay | None = None,
    ) -> Verdict:
        """Judge states 0..T and inputs 0..T-1, among all obstacles, hidden or not, and `crowd`.

        Uncertain ones are drawn from `random`, unless the run's lidar has seen them as `drawn`.
        """
        least, steps = least_clearance(drawn or self._scenario, states, random), len(controls)
        contacts = crowd.contacts(self._scenario.robot_model, states) if crowd else Contacts()
        least = min(least, contacts.clearance)
        if not steps:
            return Verdict(least, least < 0, False, 0.0, contacts)
        if steps not in self._limits:
            self._limits[steps] = build_problem(self._scenario, steps)
        limits, cost = self._limits[steps], self._scenario.cost
        away = states[:-1] - expand(cost.reference, steps)
        total = np.einsum("ki,kij,kj->", away, expand(cost.Q, steps), away)
        total += np.einsum("ki,kij,kj->", controls, expand(cost.R, steps), controls)
        violated = least < 0 or _breaks(limits.state_constraints, states)
        return Verdict(
            least, violated, _breaks(limits.input_constraints, controls), float(total), contacts
        )


def least_clearance(scenario: Scenario, states: Array, random: np.random.Generator) -> float:
    """Return how near the swept outline came to the scenario's world, or to what appears in it."""
    world = scenario.world
    if any(shape.covariance.any() for shape in world.obstacles):
        world = world.sampled(random)
    least = float(clearance(scenario, states, world).min())
    for time, shape in scenario.appearing:
        first = math.ceil(time / scenario.dt - 1e-9)
        if first < len(states):
            age = first * scenario.dt - time
            gaps = clearance(scenario, states[first:], World((shape,)).sampled(random), age)
            least = min(least, float(gaps.min()))
    return least


def _breaks(rows: HalfSpaces, values: Array) -> bool:
    return not (np.einsum("ji,ji->j", rows.normal, values[rows.step]) <= rows.offset).all()
