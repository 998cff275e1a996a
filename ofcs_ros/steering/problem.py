"""The output-feedback covariance steering problem, as plain validated data.

Symbols are the paper's::

    x[k+1] = A x[k] + B u[k] + G w[k]      n states, m inputs, steps 0..N
    y[k]   = C x[k] + D v[k]               p measurements; w and v standard normal
    u[k]   = K[k] (estimate[k] - mean[k]) + feedforward[k]

Whatever may vary with time is a *stack*: an array whose first axis is the step. The last
entry of a stack holds for all later steps, so a constant is a stack of one. Constructors
also take a single matrix for that.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np

from ofcs_ros.steering.checks import (
    Array,
    Indices,
    InputError,
    as_array,
    as_positive,
    as_stack,
    check_invertible,
    check_shape,
)

_Part = TypeVar("_Part")


def at(stack: Array, step: int) -> Array:
    """Return the entry of `stack` that holds at `step`."""
    entry: Array = stack[min(step, len(stack) - 1)]
    return entry


def expand(stack: Array, count: int) -> Array:
    """Return the entries of `stack` for steps 0..count-1."""
    return stack[np.minimum(np.arange(count), len(stack) - 1)]


def unchecked(part: _Part, **changes: Any) -> _Part:
    """`dataclasses.replace` without validation, for values derived from validated ones."""
    copy = object.__new__(type(part))
    copy.__dict__.update(part.__dict__, **changes)
    return copy


def _from(stack: Array, step: int) -> Array:
    return stack[min(step, len(stack) - 1) :]


@dataclass(frozen=True, eq=False)
class System:
    """Stacks of A (n, n), B (n, m), G (n, any), C (p, n) and D (p, p)."""

    A: Array
    B: Array
    G: Array
    C: Array
    D: Array

    def __post_init__(self) -> None:
        A = as_stack("A", self.A, (None, None))
        n = A.shape[1]
        check_shape("A", A[0], (n, n))
        B = as_stack("B", self.B, (n, None))
        G = as_stack("G", self.G, (n, None))
        C = as_stack("C", self.C, (None, n))
        for name, stack in (("A", A), ("B", B), ("G", G), ("C", C)):
            if not stack.size:
                raise InputError(name, "is empty")
        D = as_stack("D", self.D, (C.shape[1], C.shape[1]))
        check_invertible("D", D)
        self.__dict__.update(A=A, B=B, G=G, C=C, D=D)

    @property
    def states(self) -> int:
        return int(self.A.shape[1])

    @property
    def inputs(self) -> int:
        return int(self.B.shape[2])

    @property
    def measurements(self) -> int:
        return int(self.C.shape[1])

    def shifted(self, steps: int) -> System:
        """Return the system whose step 0 is this one's step `steps`."""
        return unchecked(self, **{name: _from(getattr(self, name), steps) for name in "ABGCD"})


@dataclass(frozen=True, eq=False)
class Cost:
    """E sum over k < N of (x - reference)' Q (x - reference) + u' R u. All are stacks."""

    Q: Array
    R: Array
    reference: Array

    def __post_init__(self) -> None:
        Q = as_stack("Q", self.Q, (None, None))
        R = as_stack("R", self.R, (None, None))
        for name, stack in (("Q", Q), ("R", R)):
            check_shape(name, stack[0], (max(stack.shape[1], 1),) * 2)
        self.__dict__.update(
            Q=as_positive("Q", Q),
            R=as_positive("R", R, definite=True),
            reference=as_stack("reference", self.reference, (Q.shape[1],)),
        )

    def shifted(self, steps: int) -> Cost:
        """Return the cost whose step 0 is this one's step `steps`."""
        return unchecked(self, **{name: _from(stack, steps) for name, stack in vars(self).items()})


@dataclass(frozen=True, eq=False)
class Start:
    """The belief before the measurement at step 0. Either covariance may be singular."""

    mean: Array
    estimate_covariance: Array
    error_covariance: Array

    def __post_init__(self) -> None:
        mean = self.__dict__["mean"] = as_array("start.mean", self.mean, (None,))
        for name in ("estimate_covariance", "error_covariance"):
            matrix = as_array(f"start.{name}", getattr(self, name), (len(mean), len(mean)))
            self.__dict__[name] = as_positive(f"start.{name}", matrix)


@dataclass(frozen=True, eq=False)
class Goal:
    """The true state's mean and covariance at step N."""

    mean: Array
    covariance: Array
    covariance_mode: Literal["at_most", "equal"] = "at_most"

    def __post_init__(self) -> None:
        mean = as_array("goal.mean", self.mean, (None,))
        covariance = as_array("goal.covariance", self.covariance, (len(mean), len(mean)))
        if self.covariance_mode not in ("at_most", "equal"):
            cause = f"expected at_most or equal, got {self.covariance_mode!r}"
            raise InputError("goal.covariance_mode", cause)
        self.__dict__.update(mean=mean, covariance=as_positive("goal.covariance", covariance))


@dataclass(frozen=True)
class Risk:
    """Bounds on the chance of any violation over all steps, and how rows share them."""

    state: float = 0.01
    input: float = 0.01
    allocation: Literal["optimal", "uniform"] = "optimal"

    def __post_init__(self) -> None:
        for name, budget in (("state", self.state), ("input", self.input)):
            if not 0 < budget <= 0.5:
                raise InputError(f"risk.{name}", f"must lie in (0, 0.5], got {budget}")
        if self.allocation not in ("optimal", "uniform"):
            cause = f"expected optimal or uniform, got {self.allocation!r}"
            raise InputError("risk.allocation", cause)


@dataclass(frozen=True, eq=False)
class HalfSpaces:
    """Rows `normal . x <= offset`, each at one step. The constructor sorts them by step.

    `variance` is that of the offset, for a face whose place is uncertain.
    `names[label[j]]` is what messages call row j.
    """

    step: Indices
    normal: Array
    offset: Array
    variance: Array = field(default_factory=lambda: np.zeros(0))
    label: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    names: tuple[str, ...] = ("constraint",)

    def __post_init__(self) -> None:
        normal = as_array("normal", self.normal, (None, None))
        rows = len(normal)
        columns = {
            "step": np.asarray(self.step, np.int64),
            "offset": as_array("offset", self.offset, (rows,)),
            "variance": as_array("variance", self.variance, (None,)),
            "label": np.asarray(self.label, np.int64),
        }
        for name, column in columns.items():
            if name in ("variance", "label") and not column.size:
                columns[name] = np.zeros(rows, column.dtype)
            check_shape(name, columns[name], (rows,))
        if rows and not normal.any(axis=1).all():
            raise InputError("normal", "is zero")
        if rows and columns["variance"].min() < 0:
            raise InputError("variance", "is negative")
        order = np.argsort(columns["step"], kind="stable")
        self.__dict__.update({name: column[order] for name, column in columns.items()})
        self.__dict__["normal"] = normal[order]

    def __len__(self) -> int:
        return len(self.step)

    @staticmethod
    @functools.cache
    def empty(size: int) -> HalfSpaces:
        """Return no rows, on a vector of `size` entries."""
        return HalfSpaces(np.zeros(0, np.int64), np.zeros((0, size)), np.zeros(0))

    @staticmethod
    def join(parts: Sequence[HalfSpaces]) -> HalfSpaces:
        """Return the rows of all `parts`, of which there is at least one."""
        first_label = np.cumsum([0] + [len(part.names) for part in parts])
        step = np.concatenate([part.step for part in parts])
        order = np.argsort(step, kind="stable")
        return unchecked(
            parts[0],
            step=step[order],
            normal=np.concatenate([part.normal for part in parts])[order],
            offset=np.concatenate([part.offset for part in parts])[order],
            variance=np.concatenate([part.variance for part in parts])[order],
            label=np.concatenate([p.label + first_label[i] for i, p in enumerate(parts)])[order],
            names=tuple(name for part in parts for name in part.names),
        )

    def name(self, row: int) -> str:
        return self.names[self.label[row]]

    def select(self, rows: slice | np.ndarray) -> HalfSpaces:
        """Return the rows picked by a slice, a mask or ascending indices."""
        columns = ("step", "normal", "offset", "variance", "label")
        return unchecked(self, **{name: getattr(self, name)[rows] for name in columns})

    def shifted(self, steps: int, first: int = 0) -> HalfSpaces:
        """Renumber step `steps` as 0, and keep the rows from new step `first` on."""
        kept = self.select(slice(self.step.searchsorted(steps + first), None))
        kept.__dict__["step"] = kept.step - steps
        return kept


@dataclass(frozen=True, eq=False)
class Problem:
    """Steer `start` to `goal` in `horizon` steps at least cost, within the risk budgets.

    State rows lie at steps 0..N, and input rows at steps 0..N-1.
    """

    horizon: int
    system: System
    cost: Cost
    start: Start
    goal: Goal
    state_constraints: HalfSpaces
    input_constraints: HalfSpaces
    risk: Risk = Risk()

    def __post_init__(self) -> None:
        if not isinstance(self.horizon, int | np.integer) or self.horizon < 1:
            raise InputError("horizon", f"must be a whole number from 1, got {self.horizon}")
        n, m = self.system.states, self.system.inputs
        check_shape("Q", self.cost.Q[0], (n, n))
        check_shape("R", self.cost.R[0], (m, m))
        check_shape("start.mean", self.start.mean, (n,))
        check_shape("goal.mean", self.goal.mean, (n,))
        for name, rows, size, last in (
            ("state_constraints", self.state_constraints, n, self.horizon),
            ("input_constraints", self.input_constraints, m, self.horizon - 1),
        ):
            check_shape(f"{name}.normal", rows.normal, (len(rows), size))
            if len(rows) and (rows.step[0] < 0 or rows.step[-1] > last):
                cause = f"must lie in 0..{last}, got {rows.step[0]}..{rows.step[-1]}"
                raise InputError(f"{name}.steps", cause)

    def shifted(self, steps: int, start: Start) -> Problem:
        """Return what is left of the problem at step `steps`, from the belief `start`.

        State rows at that step itself are dropped: no later input can change them.
        """
        return Problem(
            self.horizon - steps,
            self.system.shifted(steps),
            self.cost.shifted(steps),
            start,
            self.goal,
            self.state_constraints.shifted(steps, first=1),
            self.input_constraints.shifted(steps),
            self.risk,
        )
