"""The ledger that keeps a mission's promise while its motion is changed.

Let R be the sum of the committed motion's tails, given all that has been measured, and S the
reserve. Measurements move R but not its expectation. Whatever else changes R by d, be it another
motion or another world, changes S by -d, and what S cannot pay is borrowed. So the expected number
of violations never exceeds the budget plus the expected debt. See docs/theory/risk.md.

Each figure here is a pair: for the state rows, and for the input rows.
"""

from __future__ import annotations

import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.problem import Risk

#: The share of the budget that is allowed whatever is left. A run that has been lucky has next to
#: nothing left, and would otherwise stop for any risk at all.
_LEAST_SHARE = 0.05
#: A risk of this many budgets is not taken even if the ledger could pay for it.
_ALARM_BUDGETS = 20.0
#: Two sums of the same tails differ by less than this share of the budget.
_ROUNDING = 1e-9


class Ledger:
    """It is open while a mission is under way and the model can be trusted."""

    def __init__(self, risk: Risk) -> None:
        self.budget = np.array([risk.state, risk.input])
        self.is_open = False
        self.reserve, self._granted, self._borrowed = np.zeros((3, 2))

    @property
    def bound(self) -> Array:
        """What was granted, and what was borrowed and has not come back into the reserve."""
        return self._granted + np.maximum(self._borrowed - self.reserve, 0.0)

    @property
    def spare(self) -> Array:
        """What can be spent without raising the bound."""
        return np.maximum(self.reserve - self._borrowed, 0.0)

    @property
    def alarm(self) -> float:
        return min(_ALARM_BUDGETS * float(self.budget[0]), 0.5)

    @property
    def least(self) -> Array:
        return _LEAST_SHARE * self.budget

    def open(self, committed: Array) -> None:
        """Grant a full budget, of which the motion that is running takes `committed`."""
        self._granted, self._borrowed = self.bound + self.budget, np.zeros(2)
        self.is_open, self.reserve = True, self.budget - committed

    def close(self) -> None:
        self.is_open = False

    def clear(self) -> None:
        """Make ready for the next mission."""
        self.is_open = False
        self.reserve, self._granted, self._borrowed = np.zeros((3, 2))

    def allowance(self, committed: Array, alarm: float) -> Array:
        """Return the most that a motion may risk in place of one that risks `committed`."""
        left = committed + self.reserve if self.is_open else np.maximum(committed, self.budget)
        left[0] = min(left[0], max(self.budget[0], min(committed[0], alarm)))
        return np.maximum(left, self.least) + _ROUNDING * self.budget

    def can_pay(self, price: Array) -> bool:
        return bool((price <= self.reserve + _ROUNDING * self.budget).all())

    def pay(self, price: Array, revocable: float = 0.0) -> None:
        """Book a change of the committed risk. Later decisions price `revocable` of it anew."""
        if self.is_open:
            left = self.reserve - price
            self._borrowed = self._borrowed - np.where(left < -_ROUNDING * self.budget, left, 0.0)
            self.reserve = np.maximum(left, 0.0)
            # The bound is shown up to 1, so what was borrowed beyond that could come back unseen.
            lasting = self.bound - np.array([revocable, 0.0])
            self._granted = np.where(lasting >= 1, np.maximum(self._granted, 1.0), self._granted)
