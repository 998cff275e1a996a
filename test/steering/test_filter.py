"""The Kalman filter against FilterPy's."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from ofcs_ros.bench.random_problems import random_problem
from ofcs_ros.steering import kalman
from ofcs_ros.steering.covariances import filter_covariances
from ofcs_ros.steering.problem import at


@pytest.mark.parametrize("seed", range(12))
def test_both_filters_match_filterpy_at_every_step(seed):
    problem = random_problem(seed)
    system, start, random = problem.system, problem.start, np.random.default_rng(seed)
    error, injected = filter_covariances(system, start, problem.horizon)
    theirs = KalmanFilter(system.states, system.measurements, system.inputs)
    theirs.x, theirs.P = np.zeros(system.states), start.error_covariance.copy()
    ours = kalman.Belief(np.zeros(system.states), start.error_covariance)

    for k in range(problem.horizon + 1):
        A, B, G, C, D = (at(getattr(system, name), k) for name in "ABGCD")
        measurement = random.normal(size=system.measurements)
        theirs.update(measurement, D @ D.T, C)
        ours, surprise = kalman.update(ours, C, D @ D.T, measurement)

        deviation = np.sqrt(theirs.P_prior.diagonal() if k else start.error_covariance.diagonal())
        scale = np.outer(deviation, deviation)
        assert ours.mean / deviation == pytest.approx(theirs.x / deviation, rel=1e-7, abs=1e-7)
        assert ours.covariance / scale == pytest.approx(theirs.P / scale, abs=1e-9)
        assert error[k] / scale == pytest.approx(theirs.P / scale, abs=1e-9)
        gained = theirs.K @ theirs.S @ theirs.K.T
        assert injected[k] / scale == pytest.approx(gained / scale, abs=1e-9)
        assert surprise == pytest.approx(theirs.y @ theirs.SI @ theirs.y, rel=1e-6)

        control = random.normal(size=system.inputs)
        theirs.predict(control, B, A, G @ G.T)
        ours = kalman.predict(ours, A, B, G, control)


def test_the_covariance_stays_positive_under_a_nearly_perfect_sensor():
    belief = kalman.Belief(np.zeros(2), np.array([[1e8, 1e8 - 1], [1e8 - 1, 1e8]]))
    belief, _ = kalman.update(belief, np.array([[1.0, 0]]), np.array([[1e-12]]), np.ones(1))
    assert belief.covariance[0, 0] == pytest.approx(1e-12, rel=1e-3)
    assert np.linalg.eigvalsh(belief.covariance).min() > 0
