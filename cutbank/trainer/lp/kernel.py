"""The compiled re-solver as an object: its arrays, and its compilation and cache."""

import hashlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.compiling import compile_cached
from cutbank.trainer.lp import simplex
from cutbank.trainer.lp.compiled import (
    ARE_ROWS,
    FIRST_SLACK,
    KEEPING,
    LANES,
    LEAST_PIVOT,
    LENIENT,
    OPTIONS,
    PIVOTS,
    POOLED,
    SOLVES,
    STRETCH,
    WORKING,
    Axis,
    Basis,
)
from cutbank.trainer.lp.marks import SPAN, WORD
from cutbank.trainer.lp.pool import Pool
from cutbank.trainer.lp.pricing import ADMITTED, CHUNK
from cutbank.trainer.lp.program import Answers, Care, Program
from cutbank.trainer.lp.references import Referenced

LARGEST_BASIS = 1200
"""Past this a dense inverse costs more than a sparse factorisation, and OR-Tools takes over."""

SMALL_BASIS = 40
"""Up to this many rows, a pattern of the inverse costs more than it saves."""

SPARE_SLOTS = 18

_COMPILED_FILES = (
    "basis",
    "checks",
    "compiled",
    "inverse",
    "marks",
    "pivots",
    "pricing",
    "program",
    "references",
    "simplex",
)
_compiling = threading.Lock()


def basis_limit(program: Program) -> int:
    """The most rows that can be active together."""
    rows, columns = len(program.row_lower), len(program.column_lower)
    return min(rows + len(program.cut_columns), columns + len(program.point_rows))


def _pins(program: Program) -> tuple[Integers, Integers]:
    """The equations that fix a column by themselves, as those of lags do, and their columns."""
    row, column, parameter, value = program.entries
    alone = np.append(program.row_lower == program.row_upper, False)
    alone &= np.bincount(row, minlength=len(alone)) == 1
    alone[program.point_rows] = False
    terms = np.flatnonzero(alone[row] & (parameter == 0) & (value != 0))
    terms = terms[np.unique(column[terms], return_index=True)[1]] if len(terms) > 1 else terms
    return row[terms].astype(np.int64), column[terms].astype(np.int64)


def _entry_point(arguments: tuple[Any, ...]) -> Callable[..., tuple[int, int]]:
    """Compile the kernel, or load it from Numba's cache, which moves to the user's folder if ours is read-only."""
    # Numba notices a change in the entry point's own file only, so the other files go into the cached name.
    sources = b"".join((Path(__file__).parent / f"{name}.py").read_bytes() for name in _COMPILED_FILES)
    simplex.solve_batch.__qualname__ = "solve_batch_" + hashlib.sha256(sources).hexdigest()[:12]
    with numba.core.event.install_listener("numba:compile", _Announcer()):
        dispatcher: Any = compile_cached(simplex.solve_batch, arguments, **OPTIONS)
    return dispatcher.compile(dispatcher.signatures[0])  # type: ignore[no-any-return]


class _Announcer(numba.core.event.Listener):
    """Tells the user once, and only if the cache did not have the kernel."""

    announced = False

    def on_start(self, event: object) -> None:
        if not self.announced:
            self.announced = True
            logging.getLogger("cutbank").warning("Compiling the solver. This happens once, and takes under a minute.")

    def on_end(self, event: object) -> None:
        pass


def _axis(
    line: Integers,
    index: Integers,
    entry: Floats,
    lower: Floats,
    upper: Floats,
    touched: Integers,
    others: int,
    rank: int,
    pins: Integers,
) -> Axis:
    """One axis from entries that are sorted by `line`."""
    fixed, slots = len(lower), 2 * len(touched) + ADMITTED + SPARE_SLOTS if len(touched) else 0
    place = np.full(others, -1)
    place[touched] = np.arange(len(touched))
    room = fixed + slots + _stretch(fixed + slots)
    return Axis(
        start=np.searchsorted(line, np.arange(fixed + 1)).astype(np.uint32),
        indices=index.astype(np.uint32),
        entry=entry.copy(),
        touched=touched.astype(np.int64),
        place=place,
        pool=np.zeros((1, 0)),
        usage=np.zeros(0),
        working=np.zeros((len(touched), slots)),
        origin=np.zeros(slots, np.int64),
        stamp=np.zeros(slots, np.int64),
        counts=np.array([fixed, 0, 0, 0]),
        lower=np.concatenate([lower, np.zeros(slots + 1)]),
        upper=np.concatenate([upper, np.zeros(slots + 1)]),
        value=np.zeros(room),
        reduced=np.zeros(room),
        side=np.zeros(room),
        shifted=np.zeros(room),
        position=np.full(room, -1),
        members=np.zeros(rank + 1, np.int64),
        rate=np.zeros(room),
        pins=pins,
    )


def _stretch(lines: int) -> int:
    """Whole spans, and so many that one word has a bit for each stretch."""
    return SPAN * (1 + lines // (SPAN * WORD))


def _reach(rows: Axis, columns: Axis, stretch: int) -> Integers:
    fixed, slots = len(rows.start) - 1, len(columns.start) - 1 + np.arange(len(columns.origin))
    reach = np.zeros(fixed + 1, np.int64)
    row = np.append(np.repeat(np.arange(fixed), np.diff(rows.start)), np.full(len(rows.touched), fixed))
    np.bitwise_or.at(reach, row, 1 << np.append(rows.indices, rows.touched) // stretch)
    reach[columns.touched] |= np.bitwise_or.reduce(1 << slots // stretch)
    return reach


def _table(*parts: Integers) -> Integers:
    return np.ascontiguousarray(np.column_stack(parts), dtype=np.int64)


class Kernel:
    """One program's basis and working set, kept from call to call. Not for use by two threads at once."""

    compiled: Callable[..., tuple[int, int]] | None = None

    def __init__(self, program: Program, pool: Pool) -> None:
        self._pool = pool
        self._pools_rows = len(program.cut_columns) > 0
        pins, pinned = _pins(program)
        rows, columns, rank = len(program.row_lower), len(program.column_lower), basis_limit(program)
        row, column, parameter, value = program.entries
        in_matrix = row < rows
        keys, place = np.unique(row[in_matrix] * columns + column[in_matrix], return_inverse=True)
        entry_row, entry_column = np.divmod(keys, max(columns, 1))
        entry = np.bincount(place, value[in_matrix] * (parameter[in_matrix] == 0), len(keys)).astype(float)
        by_columns = np.argsort(entry_column, kind="stable")
        lower, upper = program.row_lower, program.row_upper
        self._rows = _axis(entry_row, entry_column, entry, lower, upper, program.cut_columns, columns, rank, pins)
        line, index, lower, upper = (
            entry_column[by_columns],
            entry_row[by_columns],
            program.column_lower,
            program.column_upper,
        )
        self._columns = _axis(line, index, entry[by_columns], lower, upper, program.point_rows, rows, rank, pinned)
        cost = np.zeros(len(self._columns.value))
        np.add.at(cost, column[~in_matrix], value[~in_matrix] * (parameter[~in_matrix] == 0))
        random_cost = ~in_matrix & np.isin(column, column[~in_matrix & (parameter > 0)])
        random = np.isin(place, place[parameter[in_matrix] > 0])
        self._changes = simplex.Changes(
            row_bounds=np.array([program.row_lower, program.row_upper]),
            shift_at=_table(*program.shifts[:3]),
            shift=np.array(program.shifts.value),
            cost_at=_table(column[random_cost], parameter[random_cost]),
            cost=value[random_cost],
            entry_at=_table(place[random], np.argsort(by_columns)[place[random]], parameter[in_matrix][random]),
            entry=value[in_matrix][random],
            pin_bounds=np.array([lower[pinned], upper[pinned]]),
            gradient_terms=np.zeros(program.states),
        )
        variables = len(self._rows.value) + len(self._columns.value) + ADMITTED + LANES
        stretch, vector = _stretch(columns + len(self._columns.origin)), max(rank, pool.width) + 2 * WORD
        self._basis = Basis(
            inverse=np.zeros((rank + 1, rank + 1)),
            pattern=np.zeros((rank + 1, rank // WORD + 1 if rank > SMALL_BASIS else 0), np.int64),
            factors=np.empty((rank + 1, rank + 1)),
            by_row=np.zeros(vector),
            by_column=np.zeros(vector),
            in_row=np.zeros(rank + 1, np.int64),
            in_column=np.zeros(rank + 1, np.int64),
            reach=_reach(self._rows, self._columns, stretch),
            stretches=np.zeros(WORD, np.int64),
            outside=np.zeros(vector),
            motion=np.zeros(vector),
            gathered=np.zeros(vector),
            nonzero=np.zeros(rank + 1, np.int64),
            lengths=np.zeros(rank + 1),
            cost=cost,
            true_cost=np.zeros(len(program.cut_columns)),
            candidates=np.zeros(variables, np.int64),
            ratios=np.zeros((4, variables)),
            scores=np.zeros(max(CHUNK, stretch)),
            figures=np.zeros(11),
            counts=np.zeros(12, np.int64),
        )
        self._rows.counts[ARE_ROWS], self._basis.counts[STRETCH] = 1, stretch
        self.start_over(Care())
        self._referenced: list[Referenced[Any]] = [
            Referenced(arrays) for arrays in (self._rows, self._columns, self._basis, self._changes)
        ]

    def start_over(self, care: Care) -> None:
        """Forget the basis, and work to these tolerances from now on."""
        figures, counts = self._basis.figures, self._basis.counts
        figures[FIRST_SLACK], figures[LEAST_PIVOT], counts[LENIENT] = care
        counts[SOLVES] = 0

    def forget(self) -> None:
        """Forget the basis and the working set, so that the next answer is that of a new kernel."""
        self._basis.counts[SOLVES] = self._pooled.counts[WORKING] = 0

    def keep_most(self, keeping: bool) -> None:
        """Whether to choose, of several optimal decisions, the one that leaves the state which the cuts favour."""
        self._basis.counts[KEEPING] = keeping

    @property
    def pivots(self) -> int:
        return int(self._basis.counts[PIVOTS])

    @property
    def _pooled(self) -> Axis:
        return self._rows if self._pools_rows else self._columns

    def working_set(self) -> Integers:
        """The pooled lines that the basis may rest on."""
        return self._pooled.origin[: self._pooled.counts[WORKING]]

    def renumber(self, kept: Flags) -> None:
        """Follow the pool when it drops lines, none of which is in the working set."""
        working = self.working_set()
        working[:] = (np.cumsum(kept) - 1)[working]

    def solve(
        self, states: Floats, outcomes: Floats, order: Integers, report: Integers, answers: Answers
    ) -> tuple[int, int]:
        """See `solve_batch`. All arrays are C-contiguous, since the compiled code is called without a type check."""
        axis = self._pooled
        if axis.pool is not self._pool.lines:
            axis = axis._replace(pool=self._pool.lines, usage=self._pool.usage)
            self._rows, self._columns = (axis, self._columns) if self._pools_rows else (self._rows, axis)
            self._referenced[0 if self._pools_rows else 1] = Referenced(axis)
        axis.counts[POOLED] = self._pool.size
        arguments = (tuple([each.table for each in self._referenced]), states, outcomes, order, report, answers)
        if Kernel.compiled is None:
            with _compiling:
                Kernel.compiled = Kernel.compiled or _entry_point(arguments)
        return Kernel.compiled(*arguments)
