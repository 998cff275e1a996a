"""A motion: every input from the next step until rest, and the rows that bound its risk."""

from __future__ import annotations

from dataclasses import dataclass

from ofcs_ros.mission.schedule import Schedule
from ofcs_ros.planning.safety.corridor import NO_FACES, Corridor
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.model import Linearisation
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Result
from ofcs_ros.steering.problem import Cost, Goal, HalfSpaces
from ofcs_ros.world.obstacles import World


@dataclass(frozen=True, eq=False)
class Rows:
    """All that must hold from `first_step` on, by absolute step, in the world as it was then."""

    first_step: int
    world: World
    world_version: int
    corridor: Corridor
    state: HalfSpaces  # the corridor's, the constraints and the limits
    inputs: HalfSpaces
    #: `state` also has rows for tracked obstacles, which hold only for the report that they are of.
    among_people: bool = False


@dataclass(frozen=True, eq=False)
class Motion:
    """Whatever pieces it is made of: a former law, a plan, a stop, a hold."""

    schedule: Schedule
    #: Until this step a base stands with no command, and only what moves can hit it.
    start_step: int
    #: From this step on it only brakes.
    brake_step: int
    #: From this step on it only holds.
    rest_step: int
    #: Its rows reach this far. Beyond `limited_step` they are for collisions alone.
    end_step: int
    limited_step: int
    rows: Rows


@dataclass(frozen=True, eq=False)
class ActivePlan:
    """The way to the goal that the robot means to take. Not all of it need be committed."""

    motion: Motion
    goal: Goal
    #: The cost that it was solved for, and the step at which that begins.
    cost: tuple[Cost, int]
    #: What the plan leaves unspent of the goal's covariance, as a second moment about its mean.
    spare_moment: Array
    #: The state risk that its route was accepted with.
    accepted_risk: float
    #: The latest solve, to start the next one from.
    warm: Result
    #: For a base: what its solves are in deviations from, up to the goal's step. So is `goal`.
    linearisation: Linearisation | None = None
    #: The rest of the route, if the plan ends short of the goal, where the known world does.
    beyond: Array | None = None

    @property
    def goal_step(self) -> int:
        return self.motion.brake_step

    def about(self, step: int) -> Linearisation | None:
        """Return the linearisation from `step` on."""
        whole = self.linearisation
        return whole and whole.shifted(len(whole.control) - (self.goal_step - step))


def no_motion(schedule: Schedule, scenario: Scenario) -> Motion:
    """Return a motion that is over, and has no rows: something for the first stop to follow."""
    state, inputs = (
        HalfSpaces.empty(scenario.system.states),
        HalfSpaces.empty(scenario.system.inputs),
    )
    return Motion(schedule, 0, 0, 0, 0, 0, Rows(0, World(), -1, NO_FACES, state, inputs))
