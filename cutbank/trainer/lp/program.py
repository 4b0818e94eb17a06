"""An LP whose data depend on a state and an outcome, and the answers to a batch of them."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutbank.trainer.arrays import Flags, Floats, Integers

OPTIMAL, INFEASIBLE, UNBOUNDED, FAILED, UNTRIED = range(5)

TOLERANCE = 1e-9
"""How far an accepted answer may miss a row or a reduced cost's sign, as a share of the terms that it is a sum of."""

LARGE_TERMS, LARGE_PRICES = 1e-14, 1e-12
"""The share for terms far above the scaled unit, so that a large level cannot hide a small flow; and for prices."""

MIXED = 1e-6
"""In scaled units, the most that a mix of points may be off by, through its weights, however far out the points are."""

FINEST = 1e-15
"""A scaled residual that counts as zero whatever its terms, as does the trace of a probability of 1e-20."""

ROUNDING = 1e-13
"""A value counts as rounding when it is this share of the answer's largest."""

MOST_ROUNDING = 1e-5
"""The most that pivoting takes for rounding. A singular basis gives huge numbers, which must not hide its errors."""

GIVEN_AWAY = 2.0**-50
"""The share of its terms that a bound gives away for what rounding may have added to their sum."""

CANCELLING = 1e6
"""Duals whose terms are so much larger than the cost come from a penalty that is basic but unpaid."""

NEARLY_FEASIBLE = 1e-7
"""A decision that misses a row by more than this, beside one plus its terms, is of no use even unchecked."""

LOWER, UPPER, INTERCEPT, SIZE = range(4)
"""Places in `Answers.bounds`."""


def room(terms: Floats, large: float = LARGE_TERMS) -> Floats:
    """How large a residual may be, given the sum of the sizes of its terms."""
    return np.minimum(TOLERANCE * terms, TOLERANCE + large * terms) + FINEST


class Care(NamedTuple):
    """The scaled miss that pivoting overlooks, its smallest pivot, and whether it may return an unproven answer."""

    slack: float = 0.25 * TOLERANCE  # a fraction of what the check allows, so that rounding does not fail an optimum
    least_pivot: float = 1e-9
    lenient: bool = False


class Terms(NamedTuple):
    """Coefficients `value * outcome[parameter]` at (row, column). An outcome's first parameter is always 1."""

    row: Integers
    column: Integers
    parameter: Integers
    value: Floats

    def where(self, chosen: Flags) -> "Terms":
        return Terms(self.row[chosen], self.column[chosen], self.parameter[chosen], self.value[chosen])

    @staticmethod
    def joined(parts: "list[Terms]") -> "Terms":
        return Terms(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def no_lines() -> Integers:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise the last row, with every other row and every column within its bounds.

    `entries` multiply the columns. `shifts` multiply `(*state, 1)`, and are added to the rows in the same way.
    A solver keeps a pool of further lines: cuts, which are rows over `cut_columns` with a lower bound, or points, which
    are nonnegative columns over `point_rows` with no cost. One program has one kind or the other.
    """

    column_lower: Floats
    column_upper: Floats
    row_lower: Floats
    row_upper: Floats
    entries: Terms
    shifts: Terms
    states: int
    cut_columns: Integers = field(default_factory=no_lines)
    point_rows: Integers = field(default_factory=no_lines)

    def matrix(self, outcome: Floats) -> sparse.csr_array:
        """The entries under one outcome, with the cost as the last row."""
        row, column, parameter, value = self.entries
        shape = (len(self.row_lower) + 1, len(self.column_lower))
        return sparse.csr_array((value * outcome[parameter], (row, column)), shape=shape)

    def recession(self) -> "Program":
        """The same LP seen from far away: all constants vanish, so a state is a direction and the value its price."""

        def vanish(bounds: Floats) -> Floats:
            return np.where(np.isfinite(bounds), 0.0, bounds)

        return replace(
            self,
            column_lower=vanish(self.column_lower),
            column_upper=vanish(self.column_upper),
            row_lower=vanish(self.row_lower),
            row_upper=vanish(self.row_upper),
            shifts=self.shifts.where(self.shifts.column < self.states),
        )

    def elastic(self, rows: Integers) -> "Program":
        """The least, over all decisions, of the most by which one of these rows is missed. It is the last column.

        Its optimal duals are a Farkas ray, so a positive lower bound proves that the program is infeasible.
        """
        count, added = len(self.row_lower), len(self.column_lower)
        below, above = rows[np.isfinite(self.row_lower[rows])], rows[np.isfinite(self.row_upper[rows])]
        twin = np.full(count + 1, -1)  # a row's upper bound moves to a copy of it
        twin[above] = count + np.arange(len(above))
        upper = np.append(self.row_upper, self.row_upper[above])
        upper[above] = np.inf

        def doubled(terms: Terms) -> list[Terms]:
            own, copied = terms.row < count, twin[terms.row] >= 0
            return [terms.where(own), terms.where(copied)._replace(row=twin[terms.row[copied]])]

        eased = np.concatenate([below, twin[above], [len(upper)]])
        signs = np.concatenate([np.ones(len(below)), -np.ones(len(above)), [1.0]])
        miss = Terms(eased, np.full(len(eased), added), np.zeros(len(eased), np.int64), signs)
        return replace(
            self,
            column_lower=np.append(self.column_lower, 0.0),
            column_upper=np.append(self.column_upper, np.inf),
            row_lower=np.append(self.row_lower, np.full(len(above), -np.inf)),
            row_upper=upper,
            entries=Terms.joined([*doubled(self.entries), miss]),
            shifts=Terms.joined(doubled(self.shifts)),
        )

    def boxed(self, radius: Floats) -> "Program":
        """The same LP with each column within its `radius` of zero, or of the nearest value that it may take."""
        centre = np.clip(0.0, self.column_lower, self.column_upper)
        lower, upper = np.maximum(self.column_lower, centre - radius), np.minimum(self.column_upper, centre + radius)
        return replace(self, column_lower=lower, column_upper=upper)


class Answers(NamedTuple):
    """One row an outcome: the optimal value, its derivative by the state, the columns asked for, and the row duals.

    `bounds` holds what the checks prove: a lower bound on the optimum from the duals, an upper one from the columns,
    the height at state zero of the cut with this gradient, and the size of their terms. What is unproven is infinite.
    """

    objective: Floats
    gradient: Floats
    columns: Floats
    duals: Floats
    bounds: Floats

    @classmethod
    def blank(cls, count: int, states: int, columns: int, duals: int) -> "Answers":
        zeros = np.zeros
        return cls(
            zeros(count), zeros((count, states)), zeros((count, columns)), zeros((count, duals)), zeros((count, 4))
        )


class NoOptimumError(Exception):
    """One LP of a batch is infeasible or unbounded, or no solver could settle it."""

    def __init__(self, status: int, outcome: int) -> None:
        super().__init__(status, outcome)
        self.status = status
        self.outcome = outcome
