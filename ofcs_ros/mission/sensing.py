"""Which filter a mission gets, and what its readings say about the robot's own model."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ofcs_ros.estimation.clocked import ClockedEstimator
from ofcs_ros.estimation.clocked_base import ClockedBaseEstimator
from ofcs_ros.estimation.estimator import Estimator, FilterModel, Law, Phase
from ofcs_ros.estimation.localiser import Localiser, position_error
from ofcs_ros.estimation.readings import FilterCounts
from ofcs_ros.estimation.stepped import SteppedEstimator
from ofcs_ros.estimation.stepped_base import SteppedBaseEstimator
from ofcs_ros.mission.drive import Drive
from ofcs_ros.mission.events import MissionSettings
from ofcs_ros.planning.scenario import Scenario
from ofcs_ros.robots.model import RobotModel, VelocityDriven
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
    wanted = robot.localised(stated, None).localiser_error.diagonal()
    counted = robot.localiser_error.diagonal()
    if ((wanted > counted * (1 + 1e-9)) | (wanted * _HEADROOM**4 < counted)).any():
        return robot.localised(_HEADROOM**2 * stated, localiser.driven), True
    if localiser.driven == robot.driven:
        return robot, False
    return robot.localised(robot.localiser_error, localiser.driven), False


@dataclass(frozen=True)
class Localisation:
    """One sigma of the error of the pose that plans count on, in metres and radians."""

    position_error: float
    heading_error: float
    #: The localiser's stated error is ignored as a first guess.
    converging: bool
    #: The place is by odometry alone.
    drifts: bool
    #: Why the place is no longer known, if it is not.
    lost: str
    #: Why the error is more than the scenario's, if it is.
    remark: str = ""


def localisation(robot: RobotModel, estimator: Estimator) -> Localisation | None:
    """Return how well a real base knows its place, once it does."""
    if not isinstance(estimator, ClockedEstimator) or estimator.estimate is None:
        return None
    localiser, estimate = estimator.localiser, estimator.estimate
    lost = estimator.silence if estimator.phase is Phase.SILENT else ""
    flags = localiser.converging, localiser.driven is not None, lost
    if not isinstance(robot, WheeledBase):
        error = position_error(robot.position_covariance(estimate.covariance))
        return Localisation(error, 0.0, *flags)
    covariance = robot.pose_error(robot.halted(estimate.mean)[None])[0]
    error, heading = position_error(covariance), math.sqrt(covariance[2, 2])
    remark = ""
    if (np.array([error, heading]) > _HEADROOM**2 * np.array(robot.base.localisation)).any():
        remark = f"plans count on an error of {error:.2g} m and {heading:.2g} rad, " + (
            f"as odometry alone has drifted for {robot.driven:.3g} m (base.drift)"
            if robot.driven is not None
            else "as the localiser states more than base.localisation. If it overstates its "
            "error, set the parameter trust_pose_covariance to false"
        )
    return Localisation(error, heading, *flags, remark)
