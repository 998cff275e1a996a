"""The iteration's constants. They are all free of units."""

from __future__ import annotations

import math
from typing import NamedTuple


class Tuning(NamedTuple):
    """Tuned on the benchmark's random problems, the paper's cases and corridors."""

    iterations: int = 60
    #: After this many, settle for five times the gap, and for the risk allocation reached.
    patience: int = 25
    #: Stop when the optimality gap is this share of the cost.
    gap: float = 2e-6
    #: The barrier's total at the start, at least, as a multiple of the cost.
    barrier: float = 5.0
    #: A shorter step than this shows a barrier too weak for the violation that is left.
    short_step: float = 0.1
    #: `equal` is solved as `at_most` until the gap is this share of the cost.
    fill_from: float = 1e-2
    #: The spring that then holds the covariance, as a multiple of its price.
    stiffness: float = 1e6
    #: No step may then raise the covariance's relative miss past this.
    miss: float = 0.3
    #: A step that goes too far is first cut to this share of itself.
    cut: float = 0.5
    #: A row sleeps if it starts with more room than this many of its sigmas.
    sleeping: float = 0.5


COLD = Tuning()
#: A warm start that needs more steps than a cold one was a poor one. Its gap is smaller because
#: a re-solve has to beat a running policy that is all but optimal.
WARM = Tuning(iterations=25, patience=12, gap=2e-7, barrier=1e-5, cut=0.7)
#: For a second attempt, where the first one stalled close to a solution.
CAREFUL = Tuning(
    iterations=80, barrier=100.0, short_step=0.03, fill_from=0.1, stiffness=2e4, sleeping=math.inf
)
