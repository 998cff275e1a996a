"""Which filter a mission gets, and what its readings say about the robot's own model."""

from __future__ import annotations

import math

import numpy as np

from ofcs_ros.estimation.clocked import ClockedEstimator
from ofcs_ros.estimation.clocked_base import ClockedBaseEstimator
from ofcs_ros.estimation.estimator import Estimator, FilterModel, Law
from ofcs_ros.estimation.localiser import Localiser
from ofcs_ros.estimation.readings import FilterCounts
from ofcs_ros.estimation.stepped import SteppedEstimator
from ofcs_ros.estimation.stepped_base import SteppedBaseEstimator
from ofcs_ros.mission.drive import Drive
from ofcs_ros.mission.events import MissionSettings
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.model import VelocityDriven
from ofcs_ros.robots.wheeled import WheeledBase
from ofcs_ros.steering.checks import Array, InputError

#: Plans count on this much more error than a localiser states, so that it can vary a little
#: without their being certified again.
_HEADROOM = 1.1


def equipment(
    scenario: Scenario,
    settings: MissionSettings,
    law: Law,
    counts: FilterCounts,
    prior: Array | None,
) -> tuple[Estimator, Drive | None]:
    """Return the filter, and for a real base its drive."""
    robot = scenario.robot_model
    model = FilterModel(
        scenario.dt, scenario.system, scenario.start, settings.gate, settings.measurement_timeout
    )
    if not settings.own_clock:
        prior = scenario.start.mean if prior is None else prior
        if isinstance(robot, WheeledBase):
            return SteppedBaseEstimator(model, law, counts, prior, robot), None
        return SteppedEstimator(model, law, counts, prior), None
    if not isinstance(robot, VelocityDriven):
        cause = "velocity commands need the planar double integrator: leave out A and B"
        raise InputError("model", cause)
    if not isinstance(robot, WheeledBase):
        clocked = ClockedEstimator(model, law, counts, robot)
    elif settings.base_lag:
        raise InputError("base_lag", "is for a `model` scenario; this one has base.lag")
    else:
        clocked = ClockedBaseEstimator(model, law, counts, robot)
    return clocked, Drive(robot, settings.base_lag, clocked.timeout)


def under_localiser(robot: WheeledBase, localiser: Localiser) -> tuple[WheeledBase, bool]:
    """Return the robot with the error that its localiser has now, and whether that is news."""
    if (latest := localiser.latest) is None:
        return robot, False
    # What odometry alone states of its place grows without bound, and says nothing of what is near.
    stated = latest.covariance * (not latest.drifts and not localiser.converging)
    least = np.square(robot.base.localisation)[[0, 0, 1]]
    wanted, counted = np.maximum(stated.diagonal(), least), robot.localiser_error.diagonal()
    news = bool(((wanted > counted * (1 + 1e-9)) | (wanted * _HEADROOM**4 < counted)).any())
    if news:
        return robot.localised(_HEADROOM**2 * stated, localiser.driven), True
    if localiser.driven is None or math.isclose(
        localiser.driven, robot.driven or 0.0, abs_tol=1e-3
    ):
        return robot, False
    return robot.localised(robot.localiser_error, localiser.driven), False
