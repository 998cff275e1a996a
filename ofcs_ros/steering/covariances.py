"""The filter's covariances over a whole horizon. They do not depend on the control."""

from __future__ import annotations

import numpy as np

from ofcs_ros.steering import dense
from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.jit import entry
from ofcs_ros.steering.problem import Start, System


def filter_covariances(system: System, start: Start, horizon: int) -> tuple[Array, Array]:
    """Return the error covariance after each measurement, and L S L', both (N + 1, n, n).

    L S L' is the covariance that a measurement injects into the estimate. The two add up to
    the error covariance before that measurement.
    """
    return _recursion(system.A, system.G, system.C, system.D, start.error_covariance, horizon)


@entry
def _recursion(
    A: Array, G: Array, C: Array, D: Array, first: Array, horizon: int
) -> tuple[Array, Array]:
    """`kalman.predict` and `kalman.update` without the mean."""
    p, n = C.shape[1:]
    error, injected = np.zeros((horizon + 1, n, n)), np.zeros((horizon + 1, n, n))
    prior, kept, scratch = first.copy(), np.empty((n, n)), np.empty(max(n, p))
    S, root, whiten = np.empty((p, p)), np.zeros((p, p)), np.zeros((p, p))
    CP, spread, L, LD = np.empty((p, n)), np.empty((n, p)), np.empty((n, p)), np.empty((n, p))
    for k in range(horizon + 1):
        Ck, Dk = C[min(k, len(C) - 1)], D[min(k, len(D) - 1)]
        for matrix in (S, CP, spread, L, LD, kept):
            dense.clear(matrix)
        # S = C P C' + D D',  L = P C' S^-1,  spread = L S^(1/2)
        dense.add_congruence(S, Ck, prior, scratch)
        dense.add_gram(S, Dk)
        dense.cholesky(root, S, p)
        dense.invert_lower(whiten, root, p)
        dense.add_product(CP, Ck, prior)
        dense.add_product(spread, CP.T, whiten.T)
        dense.add_product(L, spread, whiten)
        dense.add_gram(injected[k], spread)
        # Joseph form, with kept = L C - I
        dense.add_product(kept, L, Ck)
        for i in range(n):
            kept[i, i] -= 1.0
        dense.add_product(LD, L, Dk)
        dense.add_congruence(error[k], kept, prior, scratch)
        dense.add_gram(error[k], LD)
        # P = A P A' + G G'
        dense.clear(prior)
        dense.add_congruence(prior, A[min(k, len(A) - 1)], error[k], scratch)
        dense.add_gram(prior, G[min(k, len(G) - 1)])
    return error, injected
