"""The extended Kalman filter for the simulated base, whose sender counts the steps."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.estimation.estimator import Break, FilterModel, Law, Phase
from ofcs_ros.estimation.readings import Estimate, FilterCounts
from ofcs_ros.estimation.stepped import SteppedEstimator
from ofcs_ros.robots import kinematics
from ofcs_ros.robots.outline import wrapped
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.kalman import Belief


class SteppedBaseEstimator(SteppedEstimator):
    """A measurement is the pose (x, y, yaw), and then the command as it stands.

    The state is ahead of that pose by the dead time, so the pose is first carried on by the motion
    that the commands since then will make.
    """

    def __init__(
        self, model: FilterModel, law: Law, counts: FilterCounts, prior: Array, robot: WheeledBase
    ) -> None:
        super().__init__(model, law, counts, prior)
        self._robot, self._size = robot, 3 + robot.axes
        self._behind = math.ceil(robot.delay / robot.dt - 1e-9)
        #: The state and the input of recent steps.
        self._steps: dict[int, tuple[Array, Array]] = {}

    def control(self, estimate: Estimate) -> Array:
        return self._robot.saturated(estimate.mean, super().control(estimate))

    def _carried(self, belief: Belief, step: int, control: Array) -> Belief:
        self._steps[step] = belief.mean, control
        # The next reading shows the slip of one dead time ago.
        earlier = self._steps.get(step - self._robot.steps_behind, (belief.mean,))[0]
        return self._robot.predict_with_slip(belief, control, 1.0, earlier)

    def _corrected(self, prior: Belief, step: int, value: Array) -> Belief:
        self._steps = {
            k: both for k, both in self._steps.items() if step - self._behind <= k < step
        }
        forward, left, turn = self._ahead(step)
        yaw = prior.mean[2] - turn
        way = forward * np.array([math.cos(yaw), math.sin(yaw)])
        way += left * np.array([-math.sin(yaw), math.cos(yaw)])
        C = self._robot.shifts.copy()
        C[:2, 2] = way[1], -way[0]
        innovation = value[:3] - (prior.mean[:3] - [*way, turn])
        innovation[2] = wrapped(innovation[2])
        belief = self._update(prior, C, self._noise[0], C @ prior.mean + innovation)
        self._robot.planned_command(belief.mean)[:] = value[3:]
        return belief

    def _ahead(self, step: int) -> Array:
        """Return how far the pose moves in the dead time before `step`, in its own frame."""
        robot, first = self._robot, step - self._behind
        if not self._behind or not (steps := [k for k in range(first, step) if k in self._steps]):
            return np.zeros(3)
        state, control = self._steps[steps[0]]
        skipped = max((step - steps[0]) * robot.dt - robot.delay, 0.0)
        state = (
            kinematics.transition(state, control, skipped, robot.base.lag)[0]
            if skipped
            else state.copy()
        )
        state[:3] = 0.0
        for k in steps:
            state = kinematics.transition(
                state, self._steps[k][1], robot.dt - skipped, robot.base.lag
            )[0]
            skipped = 0.0
        return state[:3]

    def _jump(self, prior: Belief, step: int, value: Array) -> Belief:
        self._break, self.phase = self._break or Break.JUMP, Phase.TRACKING
        self._counts.relocks += 1
        self._steps.clear()
        state = self._robot.from_twist(value[:3], self._robot.cmd_vel(value[3:]))
        return Belief(state, self._start.covariance)
