"""The mean steering QP, the assembly and the linearised rows."""

from dataclasses import replace

import numpy as np
import pytest
from conic_cases import FREE, WIDE, with_input_limit
from scipy.special import ndtr

from ofcs_ros.steering.solvers.conic import tangents
from ofcs_ros.steering.solvers.conic.assembly import congruence, smat, svec
from ofcs_ros.steering.solvers.conic.mean_steering import steer_mean


def test_the_free_mean_is_the_least_norm_input():
    A, B = FREE.system.A[0], FREE.system.B[0]
    reach = np.hstack([np.linalg.matrix_power(A, 19 - k) @ B for k in range(20)])
    wanted = FREE.goal.mean - np.linalg.matrix_power(A, 20) @ FREE.start.mean
    path = steer_mean(FREE)
    assert path.converged
    assert np.allclose(path.feedforward.ravel(), np.linalg.pinv(reach) @ wanted, atol=1e-4)


def test_the_mean_keeps_its_margins_far_from_the_origin():
    shift, rows = np.array([3e6, -5e6, 0, 0]), WIDE.state_constraints
    rows = replace(rows, offset=rows.offset + rows.normal @ shift)
    problem = replace(
        with_input_limit(WIDE, 12),
        start=replace(WIDE.start, mean=WIDE.start.mean + shift),
        goal=replace(WIDE.goal, mean=WIDE.goal.mean + shift),
        state_constraints=rows,
    )
    path = steer_mean(problem, state_margin=0.3, input_margin=1.0)
    margin = rows.offset - np.einsum("ji,ji->j", rows.normal, path.mean[rows.step])
    assert path.converged
    assert margin.min() == pytest.approx(0.3, abs=1e-5)
    assert np.abs(path.feedforward).max() == pytest.approx(11, abs=1e-5)


def test_an_impossible_mean_is_not_converged():
    path = steer_mean(with_input_limit(FREE, 0.1))
    assert not path.converged
    assert np.isfinite(path.mean).all()


def test_congruence_acts_on_svecs():
    random = np.random.default_rng(0)
    F, root = random.normal(size=(2, 3, 5)), random.normal(size=(5, 5))
    M = root @ root.T
    assert np.allclose(smat(congruence(F) @ svec(M)), F @ M @ F.swapaxes(1, 2))
    assert svec(M) @ svec(M) == pytest.approx(np.trace(M @ M))


@pytest.mark.parametrize("spacing", [0.01, 0.5])
def test_chords_never_understate_a_risk_and_are_exact_at_the_last_one(spacing):
    share, _ = tangents.uniform_shares(WIDE)
    last = np.linspace(2.06, 6, len(share))
    height, slope = tangents._chords(WIDE, last, np.full(len(share), spacing))

    def bound(z):
        return share * (height - slope * np.square(z)[..., None]).max(axis=-1)

    z = np.linspace(2.06, 12, 500)[:, None]
    assert (bound(z) >= ndtr(-z) * (1 - 1e-9)).all()
    assert np.allclose(bound(last), ndtr(-last), rtol=1e-6, atol=0)
