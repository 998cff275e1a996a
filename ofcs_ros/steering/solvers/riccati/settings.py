"""The iteration's constants. They are all free of units."""

from __future__ import annotations

from typing import NamedTuple


class Settings(NamedTuple):
    """Tuned on the benchmark's random problems, the paper's cases and corridors."""

    iterations: int = 60
    #: Stop when the optimality gap is this share of the cost.
    gap: float = 2e-6
    #: The barrier's total at a cold and at a warm start, as a multiple of the cost.
    cold_barrier: float = 5.0
    warm_barrier: float = 1e-3
    #: The least slack that a row starts with, as a share of its margin and reach.
    cold_width: float = 0.3
    warm_width: float = 0.1
    #: A shorter step than this shows a barrier too weak for the violation that is left.
    short_step: float = 0.1
    #: How far a weight may stray from the paper's linearisation, as a factor.
    weight_band: float = 30.0
    #: `equal` is solved as `at_most` until the gap is this share of the cost.
    fill_from: float = 1e-2
    #: The first dither, as a multiple of the barrier.
    dither: float = 10.0
    #: A step may not raise the relative miss of an `equal` covariance past this.
    miss: float = 0.3
    x0: float = 1.0
    x1: float = 0.0
    x2: float = 0.05
    x3: float = 0.3
    x4: float = 0.0
    x5: float = 1.0


#: For a second attempt at a problem on which the first one stalled.
CAREFUL = Settings(iterations=100, cold_barrier=100.0, fill_from=0.3, miss=0.1, short_step=0.03)
