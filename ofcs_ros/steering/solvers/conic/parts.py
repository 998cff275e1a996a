"""The parts that the sequential and the block program share: the mean, and the rows' risk."""

from __future__ import annotations

import numpy as np

from ofcs_ros.steering.checks import Array
from ofcs_ros.steering.solvers.conic.assembly import Assembly, ConicProgram
from ofcs_ros.steering.solvers.conic.scaling import Model
from ofcs_ros.steering.solvers.conic.tangents import CHORDS, LinearRows


class MeanAndRows:
    """Writes the mean's dynamics and cost, and each row but for its variance term."""

    def __init__(self, form: Assembly, model: Model) -> None:
        self._model = model
        stages, count = model.mean, len(model.margin)
        N, n, m = stages.B.shape
        self.mean, self.feedforward = form.variables(N + 1, n), form.variables(N, m)
        form.add_cost(self.mean[:-1], stages.Q, model.state_gradient)
        form.add_cost(self.feedforward, stages.R, model.input_gradient)
        form.add(form.rows("zero", np.zeros((2, n))), self.mean[[0, -1]], 1.0)
        dynamics = form.rows("zero", model.drift)
        form.add(dynamics, self.mean[1:], 1.0)
        form.add_product(dynamics, -stages.A, self.mean[:-1])
        form.add_product(dynamics, -stages.B, self.feedforward)

        self._penalty = form.variables(count)
        form.add_cost(self._penalty, None, 1.0)
        form.add(form.rows("nonnegative", np.zeros(count)), self._penalty, -1.0)
        self.rows = form.rows("nonnegative", np.zeros(count))
        self._give = form.add(self.rows, self._penalty, -1.0)
        for rows, variable in zip(model.rows, (self.mean, self.feedforward), strict=True):
            form.add(self.rows[rows.part, None], variable[rows.step], rows.mean_normal)
        if not model.shares_risk:
            return
        self._squared, risk = form.variables(count), form.variables(count)
        self._reach = form.add(self.rows, self._squared, 1.0, changing=True)
        self._chords = form.rows("nonnegative", np.zeros((count, CHORDS)))
        self._chord_risk = form.add(self._chords, risk[:, None], -1.0, changing=True)
        self._chord_slope = form.add(self._chords, self._squared[:, None], -1.0, changing=True)
        for rows in model.rows:
            if len(rows.step):
                form.add(form.rows("nonnegative", np.ones(1)), risk[rows.part], 1 / len(rows.step))

    def write(self, program: ConicProgram, rows: LinearRows, fixed: Array, price: float) -> None:
        """Set this iteration's values. `fixed` is the constant on each row's left side."""
        # The variable is the slack's cost. A large entry in q would spoil Clarabel's start.
        program.A.data[program.place[self._give]] = -1 / price
        program.b[self.rows] = self._model.margin - rows.back_off - fixed
        if self._model.shares_risk:
            size = np.maximum(rows.chord_height, 1.0)
            program.A.data[program.place[self._reach]] = rows.reach
            program.A.data[program.place[self._chord_risk]] = -1 / size.ravel()
            program.A.data[program.place[self._chord_slope]] = -(rows.chord_slope / size).ravel()
            program.b[self._chords] = -rows.chord_height / size

    def slack(self, values: Array, price: float) -> Array:
        return values[self._penalty] / price

    def squared_quantile(self, values: Array, rows: LinearRows) -> Array:
        if self._model.shares_risk:
            return np.maximum(values[self._squared], 0.0)
        return rows.quantile**2
