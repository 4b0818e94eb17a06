"""An LP whose data depend on a state and an outcome, and the answers to a batch of them."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutbank.trainer.arrays import Floats, Integers

OPTIMAL, INFEASIBLE, UNBOUNDED, FAILED = range(4)

TOLERANCE = 1e-9
"""How far an accepted answer may miss a bound or a sign, on scaled data, relative to one plus the value's size."""

ROUNDING = 1e-13
"""What is added to the tolerance for each unit of the answer's largest number."""

MOST_ROUNDING = 1e-5
"""The most that is added. A singular basis gives huge numbers, which must not excuse its errors."""


class Terms(NamedTuple):
    """Coefficients `value * outcome[parameter]` at (row, column). An outcome's first parameter is always 1."""

    row: Integers
    column: Integers
    parameter: Integers
    value: Floats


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

        moving = self.shifts.column < self.states
        return replace(
            self,
            column_lower=vanish(self.column_lower),
            column_upper=vanish(self.column_upper),
            row_lower=vanish(self.row_lower),
            row_upper=vanish(self.row_upper),
            shifts=Terms(*(part[moving] for part in self.shifts)),  # type: ignore[arg-type]
        )


class Answers(NamedTuple):
    """One row an outcome: the optimal value, its derivative by the state, the columns asked for, and the row duals."""

    objective: Floats
    gradient: Floats
    columns: Floats
    duals: Floats


class NoOptimumError(Exception):
    """One LP of a batch is infeasible or unbounded, or no solver could settle it."""

    def __init__(self, status: int, outcome: int) -> None:
        super().__init__(status, outcome)
        self.status = status
        self.outcome = outcome
