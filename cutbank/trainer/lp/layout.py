"""A program as the arrays that the kernel works in. The nodes of a lattice share a program, which is laid out once."""

from weakref import WeakKeyDictionary

import numpy as np

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.lp.changes import Changes
from cutbank.trainer.lp.compiled import ARE_ROWS, LANES, STRETCH, Axis, Basis
from cutbank.trainer.lp.marks import SPAN, WORD
from cutbank.trainer.lp.pricing import ADMITTED, CHUNK
from cutbank.trainer.lp.program import Program
from cutbank.trainer.lp.references import Referenced, aligned_zeros

SMALL_BASIS = 40
"""Up to this many rows, a pattern of the inverse costs more than it saves."""

SPARE_SLOTS = 18


ROWS, COLUMNS, BASIS, CHANGES = range(4)
"""The tuples of a kernel's block."""

_untouched: WeakKeyDictionary[Program, Referenced] = WeakKeyDictionary()


def laid_out(program: Program) -> Referenced:
    """A block of its own for one kernel."""
    if (block := _untouched.get(program)) is None:
        block = _untouched[program] = Referenced(_lay_out(program))
    block = block.copy()
    if (shape := _inverse_shape(program))[0] > SMALL_BASIS:
        block.attach(BASIS, "inverse", aligned_zeros(8 * shape[0] * shape[1])[0].view(float).reshape(shape))
    return block


def _inverse_shape(program: Program) -> tuple[int, int]:
    """A row is an odd number of cache lines, so that a column's entries do not compete for one place in the cache."""
    rows = basis_limit(program) + 2
    return rows, (rows + 7) // 16 * 16 + 8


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
        members=np.zeros(rank + 2, np.int64),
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
    np.bitwise_or.at(reach, row, np.left_shift(1, np.append(rows.indices, rows.touched) // stretch))
    reach[columns.touched] |= np.bitwise_or.reduce(np.left_shift(1, slots // stretch))
    return reach


def _table(*parts: Integers) -> Integers:
    return np.ascontiguousarray(np.column_stack(parts), dtype=np.int64)


def _lay_out(program: Program) -> tuple[Axis, Axis, Basis, Changes]:
    """Without a large inverse, most of which is never touched."""
    pins, pinned = _pins(program)
    rows, columns, rank = len(program.row_lower), len(program.column_lower), basis_limit(program)
    row, column, parameter, value = program.entries
    in_matrix = row < rows
    keys, place = np.unique(row[in_matrix] * columns + column[in_matrix], return_inverse=True)
    entry_row, entry_column = np.divmod(keys, max(columns, 1))
    entry = np.bincount(place, value[in_matrix] * (parameter[in_matrix] == 0), len(keys)).astype(float)
    by_columns = np.argsort(entry_column, kind="stable")
    lower, upper = program.row_lower, program.row_upper
    row_axis = _axis(entry_row, entry_column, entry, lower, upper, program.cut_columns, columns, rank, pins)
    line, index, lower, upper = (
        entry_column[by_columns],
        entry_row[by_columns],
        program.column_lower,
        program.column_upper,
    )
    column_axis = _axis(line, index, entry[by_columns], lower, upper, program.point_rows, rows, rank, pinned)
    cost = np.zeros(len(column_axis.value))
    np.add.at(cost, column[~in_matrix], value[~in_matrix] * (parameter[~in_matrix] == 0))
    random_cost = ~in_matrix & np.isin(column, column[~in_matrix & (parameter > 0)])
    random = np.isin(place, place[parameter[in_matrix] > 0])
    changes = Changes(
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
    variables = len(row_axis.value) + len(column_axis.value) + ADMITTED + LANES
    stretch, vector = (
        _stretch(columns + len(column_axis.origin)),
        max(rank, len(program.cut_columns) + len(program.point_rows)) + 2 * WORD,
    )
    basis = Basis(
        inverse=np.zeros(shape if (shape := _inverse_shape(program))[0] <= SMALL_BASIS else (0, 0)),
        pattern=np.zeros((rank + 2, rank // WORD + 1 if rank > SMALL_BASIS else 0), np.int64),
        by_row=np.zeros(vector),
        by_column=np.zeros(vector),
        in_row=np.zeros(rank + 2, np.int64),
        in_column=np.zeros(rank + 2, np.int64),
        reach=_reach(row_axis, column_axis, stretch),
        stretches=np.zeros(WORD, np.int64),
        outside=np.zeros(vector),
        motion=np.zeros(vector),
        gathered=np.zeros(vector),
        nonzero=np.zeros(rank + 2, np.int64),
        lengths=np.zeros(rank + 2),
        cost=cost,
        true_cost=np.zeros(len(program.cut_columns)),
        candidates=np.zeros(variables, np.int64),
        ratios=np.zeros((4, variables)),
        scores=np.zeros(max(CHUNK, stretch)),
        figures=np.zeros(11),
        counts=np.zeros(12, np.int64),
    )
    row_axis.counts[ARE_ROWS], basis.counts[STRETCH] = 1, stretch
    return row_axis, column_axis, basis, changes
