"""The law in force over time, and what it lets us predict."""

from __future__ import annotations

import numpy as np

from ofcs_ros.mission.events import Estimate
from ofcs_ros.mission.schedule import Schedule
from ofcs_ros.mission.stopping import come_to_rest
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.steering import kalman
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.plan import Policy
from ofcs_ros.steering.problem import Start, System, at, unchecked
from ofcs_ros.world.obstacles import World

#: A hold is renewed when fewer steps than this are left of it, and then by three times as many.
_RENEWAL = 10


def scheduled(policy: Policy, covariance: Array, first_step: int, origin: int) -> Schedule:
    """Place `policy` in time. One covariance stands for all of its steps."""
    if covariance.ndim == 2:
        covariance = np.broadcast_to(covariance, (len(policy.mean), *covariance.shape))
    return Schedule(first_step, policy.mean, policy.feedforward, policy.gain, covariance, origin)


class Timeline:
    """Holds the schedule. It always ends in a hold, whose last law can be repeated for ever."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._certain = np.zeros_like(scenario.start.error_covariance)
        self._origin_before = 0
        n, m = scenario.system.states, scenario.system.inputs
        nothing = Policy(np.zeros((2, n)), np.zeros((1, m)), np.zeros((1, m, n)))
        self.schedule = scheduled(nothing, self._certain, 0, 0)
        #: Counts the schedules, and those among them that changed the law.
        self.count = self.revision = 0
        #: The step from which the law only holds position.
        self.rest_step = 0

    def index(self, step: int) -> int:
        """Return which entry of the model's stacks holds at `step`."""
        origin = self.schedule.origin
        return max(step - (origin if step >= origin else self._origin_before), 0)

    def restart(self) -> None:
        """Count the model's stacks from step 0 again."""
        self._origin_before = 0
        self.schedule = unchecked(self.schedule, origin=0)

    def switch(self, keep_from: int, rest_step: int, *later: Schedule) -> None:
        """Let the consecutive `later` schedules take over. Steps before `keep_from` are dropped."""
        if later[0].origin != self.schedule.origin:
            self._origin_before = keep_from - self.index(keep_from)
        self.schedule = self.schedule.then(keep_from, *later)
        self.rest_step = rest_step
        self.count += 1
        self.revision += 1

    def stop(self, keep_from: int, step: int, belief: kalman.Belief, world: World) -> None:
        """Brake from `step` on, where the state is `belief` and the obstacles are `world`."""
        index, running = self.index(step), self.schedule
        moving = running.covers(step) and keep_from < step < min(self.rest_step, running.end_step)
        path = running.policy(step, running.end_step) if moving else None
        system = self._scenario.system.shifted(index)
        law, steps = come_to_rest(self._scenario, system, belief.mean, path, world)
        self.switch(keep_from, step + steps, scheduled(law, belief.covariance, step, step - index))

    def renew(self, keep_from: int, step: int) -> None:
        """Keep the schedule covering the steps after `step`."""
        if self.schedule.end_step < step + _RENEWAL:
            self.schedule = self.schedule.window(keep_from, step + 3 * _RENEWAL)
            self.count += 1

    def predict(self, belief: kalman.Belief, step: int, control: Array) -> kalman.Belief:
        """Carry `belief` from `step` to the next."""
        system, k = self._scenario.system, self.index(step)
        return kalman.predict(belief, at(system.A, k), at(system.B, k), at(system.G, k), control)

    def forecast(self, estimate: Estimate, control: Array, step: int, sensed: System) -> Start:
        """Return the belief before the measurement at the later `step`, under the running law.

        `control` is the input at the estimate's own step, which is fixed already. The
        measurements in between, from the sensor of `sensed`, are yet to come: they spread the
        estimate.
        """
        error = kalman.Belief(estimate.mean, estimate.covariance)
        error, spread = self.predict(error, estimate.step, control), self._certain
        law = self.schedule
        for later in range(estimate.step + 1, step):
            k = self.index(later)
            C, D = at(sensed.C, k), at(sensed.D, k)
            measured, _ = kalman.update(error, C, D @ D.T, C @ error.mean)
            gain = law.gain[min(max(later - law.first_step, 0), len(law.gain) - 1)]
            closed = at(sensed.A, k) + at(sensed.B, k) @ gain
            spread = closed @ (spread + error.covariance - measured.covariance) @ closed.T
            spread = (spread + spread.T) / 2
            error = self.predict(measured, later, law.control(later, error.mean))
        return unchecked(
            self._scenario.start,
            mean=error.mean,
            estimate_covariance=spread,
            error_covariance=(error.covariance + error.covariance.T) / 2,
        )
