"""The LP over a scenario tree: how it grows, and how it is solved."""

from collections.abc import Hashable, Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from cutbank.errors import InfeasibleError, ModelError, SolverError, UnboundedError
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.exact.units import COST, UNLABELLED, candidate_units
from cutbank.trainer.highs.balance import BalanceLP
from cutbank.trainer.highs.refinement import Magnitudes, is_infeasible, is_unbounded, optimum
from cutbank.trainer.lp.mip import MARGIN, Explicit, Whole, solve_mip

Entries = tuple[Integers, Integers, Floats]
"""Rows within a block, columns and values. They may repeat."""


class TreeLP:
    """An LP that grows by blocks. Its column `one` is fixed at one, and carries the constants.

    Columns and rows have a kind: a number that all those in the same unit share, such as the copies of one control.
    """

    def __init__(self, size_limit: int) -> None:
        self._size_limit, self._size, self._width, self._height = size_limit, 0, 0, 0
        self._column_bounds: list[Floats] = []
        self._row_bounds: list[Floats] = []
        self._column_kinds: list[int] = []
        self._row_kinds: list[int] = []
        self._kinds: dict[Hashable, int] = {}
        self._entries: list[Entries] = []
        self.integer: list[int] = []
        self.one: int = self.columns([self.kind(None)], 1.0, 1.0)[0]

    def kind(self, label: Hashable) -> int:
        return self._kinds.setdefault(label, COST + 1 + len(self._kinds))

    def columns(
        self, kinds: Sequence[int], lower: float | Floats = -np.inf, upper: float | Floats = np.inf
    ) -> Integers:
        self._column_bounds.append(_pairs(len(kinds), lower, upper))
        self._column_kinds += kinds
        self._width += len(kinds)
        return np.arange(self._width - len(kinds), self._width)

    def rows(self, kinds: Sequence[int], entries: Entries, lower: float | Floats, upper: float | Floats) -> None:
        self._size += len(entries[0])
        if self._size > self._size_limit:
            raise ModelError(
                f"the extensive form has more than {self._size_limit:,} coefficients: it grows with the number of "
                "paths through the problem. Train it instead, shorten the horizon, or raise size_limit"
            )
        self._entries.append((entries[0] + self._height, entries[1], entries[2]))
        self._row_bounds.append(_pairs(len(kinds), lower, upper))
        self._row_kinds += kinds
        self._height += len(kinds)

    def row(self, terms: Sequence[tuple[int, float]], lower: float, upper: float, kind: int = UNLABELLED) -> None:
        columns, values = zip(*terms, strict=True)
        self.rows([kind], (np.zeros(len(terms), np.int64), np.array(columns), np.array(values)), lower, upper)

    def define(self, terms: Sequence[tuple[int, float]], kind: int) -> int:
        """A column equal to the sum of the (column, coefficient) terms."""
        if len(terms) == 1 and terms[0][1] == 1:
            return terms[0][0]
        column: int = self.columns([kind])[0]
        self.row([*terms, (column, -1.0)], 0.0, 0.0)
        return column

    def minimise(self, column: int, seconds: float) -> Floats:
        """The values of the columns at a verified optimum. That no whole numbers do better is SCIP's word."""
        lp, start = self._balanced(column)
        try:
            values, units = self._optimum(lp, start)
        except UnboundedError:
            if self.integer:  # a ray of the relaxation counts only if some policy in whole numbers is feasible
                self.minimise(self.columns([UNLABELLED], 0.0, 0.0)[0], seconds)
            raise
        integer = np.array(self.integer, int)
        if (values[integer] == np.round(values[integer])).all():
            return values
        scale = sparse.diags_array(1 / units.rows) @ lp.matrix @ sparse.diags_array(units.columns)
        bounds, balanced = np.array([lp.lower, lp.upper]) / units.columns, np.zeros((2, len(units.rows)))
        whole = Whole(integer, units.columns[integer], np.zeros(len(integer)))
        found = solve_mip(Explicit(sparse.csr_array(scale), lp.cost, 0.0, bounds, balanced), whole, 2**40, seconds)
        if found.bound == np.inf:
            raise InfeasibleError("the extensive form is infeasible: no policy in whole numbers meets the constraints")
        if found.timed_out:
            raise SolverError(f"the extensive form's integers were not settled in {seconds:g} s: raise time_limit")
        if found.numbers is not None:
            lp.lower[integer] = lp.upper[integer] = start[integer] = np.round(found.numbers) + 0.0
            with suppress(InfeasibleError):
                values = self._optimum(lp, start)[0]
                if abs(values[column] / units.columns[column] - found.bound) <= 5 * MARGIN * (1 + abs(found.bound)):
                    return values
        raise SolverError(
            "the MIP solver's answer to the extensive form could not be verified. "
            "Where a switch turns a flow on, make its coefficient no larger than that flow can be"
        )

    def _optimum(self, lp: BalanceLP, start: Floats) -> tuple[Floats, Magnitudes]:
        tried = []
        for units, held in candidate_units(lp, start, np.array(self._row_kinds), np.array(self._column_kinds)):
            if answer := optimum(lp, units, start, held):
                return answer.values[: self._width], units
            tried.append(units)
        if any(is_infeasible(lp, units, start) for units in tried):
            raise InfeasibleError("the extensive form is infeasible: no policy meets the constraints on every path")
        if any(is_unbounded(lp, units, start) for units in tried):
            raise UnboundedError("the extensive form is unbounded: some policy improves the objective without limit")
        raise SolverError(
            "no answer to the extensive form could be verified, nor that it is infeasible or unbounded. "
            "Look for constraints that nearly repeat or contradict each other, and for terms of very unlike size"
        )

    def _balanced(self, objective: int) -> tuple[BalanceLP, Floats]:
        """The LP with a slack for each row after its columns, and the values nearest to doing nothing."""
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix, sizes = (
            sparse.csr_array((each, (rows, columns)), shape=(self._height, self._width))
            for each in (values, np.abs(values))
        )
        # Terms that cancel leave their rounding, which would later pass for a term of its own.
        matrix.data[np.abs(matrix.data) <= 1e-15 * sizes.data] = 0.0
        matrix.eliminate_zeros()
        lower, upper = np.concatenate(self._column_bounds + self._row_bounds).T
        cost = np.zeros(len(lower))
        cost[objective] = 1.0
        idle = np.clip(0.0, lower, upper)[: self._width]
        balanced = sparse.csr_array(sparse.hstack([matrix, -sparse.eye_array(self._height)]))
        return BalanceLP(balanced, cost, lower, upper), np.clip(np.append(idle, matrix @ idle), lower, upper)


def _pairs(count: int, lower: float | Floats, upper: float | Floats) -> Floats:
    bounds = np.empty((count, 2))
    bounds[:, 0], bounds[:, 1] = lower, upper
    return bounds
