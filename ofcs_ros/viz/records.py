"""What the figures of closed-loop runs are drawn from, as plain data. No Matplotlib here."""

from __future__ import annotations

from dataclasses import dataclass, field

from ofcs_ros.estimation.readings import Measurement
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.sim.crowd import Replay
from ofcs_ros.steering.checks import Array
from ofcs_ros.world.obstacles import Obstacle
from ofcs_ros.world.predictions import Predictions
from ofcs_ros.world.scan import Scan


@dataclass(frozen=True, eq=False)
class PlanRecord:
    """A plan that took effect at `step`. Entry 0 of each array belongs to that step."""

    step: int
    mean: Array  # (K, n)
    covariance: Array  # (K, n, n), of the true state
    corridor: tuple[Array, ...] = ()  # convex polygons, each (vertices, 2)


@dataclass(frozen=True, eq=False)
class RunRecord:
    """One run, a row for each step from 0. A row of NaN is a step that was not recorded.

    The obstacles are the scenario's, each from the time at which it appears, unless `obstacles`
    lists each whole set with the step at which it was seen.
    """

    scenario: Scenario
    states: Array  # (T, n), true
    estimates: Array | None = None  # (T, n)
    error_covariances: Array | None = None  # (T, n, n)
    plans: tuple[PlanRecord, ...] = ()  # by ascending step
    obstacles: tuple[tuple[int, tuple[Obstacle, ...]], ...] = ()  # likewise
    title: str = ""
    #: With a lidar: each step's measurement and scan, and the hoped-for route from a step on.
    readings: tuple[tuple[Measurement, Scan], ...] = ()
    routes: tuple[tuple[int, Array | None], ...] = ()
    #: The true people, and by step what the planner expected of all that was tracked.
    crowd: Replay | None = None
    predictions: dict[int, Predictions] = field(default_factory=dict)

    @property
    def among_people(self) -> bool:
        return bool(self.crowd or self.predictions)

    def route_at(self, step: int) -> Array | None:
        return next((route for since, route in reversed(self.routes) if since <= step), None)


@dataclass(frozen=True, eq=False)
class SamplesRecord:
    """Many runs of one scenario."""

    scenario: Scenario
    states: Array  # (runs, T, n), true, padded with NaN
    violated: Array | None = None  # (runs,), true where a run collided or broke a constraint
    plan: PlanRecord | None = None  # the first one
    title: str = ""
    first_run: RunRecord | None = None  # with a lidar, or among people
