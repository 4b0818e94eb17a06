"""The linear algebra of a basis made of the active rows by the basic columns.

Slack rows and idle columns are no part of it, so the dense inverse stays small however many cuts or points there are.
"""

from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.compiled import (
    AT_LOWER,
    AT_UPPER,
    FAR,
    FIXED,
    FREE,
    HELD,
    LEAST_PIVOT,
    RANK,
    UPDATES,
    WORD,
    WORKING,
    Axis,
    Basis,
    compiled,
    inlined,
    lowest_bit,
    unsigned,
)

INFINITY = float("inf")

CANCELLED = 1e-4
"""Times the least pivot: the share of a term that is only rounding if no more is left of a sum."""

SPARSE = 8
"""A vector with at most one nonzero in so many is quicker to multiply entry by entry."""


@compiled
def size(axis: Axis) -> int:
    return int(axis.counts[FIXED] + axis.counts[WORKING])


@inlined
def add_line(own: Axis, other: Axis, line: int, amount: float, target: Floats) -> None:
    """Add a multiple of one of `own`'s lines to a vector over `other`."""
    fixed = own.counts[FIXED]
    if line >= fixed:
        touched, working, slot = own.touched, own.working, unsigned(line - fixed)
        for place in range(len(touched)):
            target[unsigned(touched[place])] += amount * working[place, slot]
        return
    index, entry = own.indices, own.entry
    for at in range(own.start[unsigned(line)], own.start[unsigned(line + 1)]):
        target[index[unsigned(at)]] += amount * entry[unsigned(at)]
    place = other.place[unsigned(line)]
    if place >= 0:
        tail, entries = target[other.counts[FIXED] :], other.working[unsigned(place)]
        for at in range(other.counts[WORKING]):
            tail[at] += amount * entries[at]


@compiled
def clear(vector: Floats, length: int) -> None:
    for at in range(length):
        vector[at] = 0.0


@inlined
def list_nonzero(basis: Basis, vector: Floats, dust: float) -> int:
    """Put in `nonzero` the places where a vector over the basis is beyond `dust`, and return how many there are."""
    count = 0
    for first in range(0, basis.counts[RANK], WORD):
        part, marks = vector[first:], 0
        for at in range(min(WORD, basis.counts[RANK] - first)):
            marks |= int(not abs(part[at]) <= dust) << at
        while marks != 0:
            basis.nonzero[unsigned(count)], marks = first + lowest_bit(marks), marks & (marks - 1)
            count += 1
    return count


@compiled
def plus(total: float, term: float, cancelled: float) -> float:
    """The sum, or zero if they cancel. A river system's inverse is mostly zeros, unless rounding fills it."""
    result = total + term
    return 0.0 if abs(result) <= cancelled * abs(term) else result


@inlined
def add_multiple(target: Floats, amount: float, line: Floats, length: int, basis: Basis) -> None:
    cancelled = CANCELLED * basis.figures[LEAST_PIVOT]
    for at in range(length):
        target[at] = plus(target[at], amount * line[at], cancelled)


@compiled
def times_inverse(basis: Basis, result: Floats) -> None:
    """`gathered`, over the basic columns, times the inverse."""
    rank = basis.counts[RANK]
    clear(result, rank)
    for p in range(rank):
        if basis.gathered[p] != 0.0:
            add_multiple(result, basis.gathered[p], basis.inverse[p], rank, basis)


@compiled
def inverse_times(basis: Basis, result: Floats, dust: float) -> None:
    """The inverse times `gathered`, over the active rows. Entries within `dust` of zero may be left out."""
    rank = basis.counts[RANK]
    count = list_nonzero(basis, basis.gathered, dust) if rank >= 4 * SPARSE else rank
    if SPARSE * count <= rank:
        clear(result, rank)
        cancelled = CANCELLED * basis.figures[LEAST_PIVOT]
        for at in range(count):
            q = unsigned(basis.nonzero[at])
            amount = basis.gathered[q]
            for p in range(rank):
                if basis.inverse[p, q] != 0.0:
                    result[p] = plus(result[p], amount * basis.inverse[p, q], cancelled)
        return
    for p in range(rank):
        line, total = basis.inverse[p], 0.0
        for q in range(rank):
            total += line[q] * basis.gathered[q]
        result[p] = total


@compiled
def rest_at(axis: Axis, line: int, side: float) -> float:
    """Make a variable nonbasic at a bound, and return that bound."""
    axis.side[line] = HELD if axis.lower[line] == axis.upper[line] else side
    return float(axis.upper[line] if side == AT_UPPER else axis.lower[line])


@inlined
def move_column(rows: Axis, columns: Axis, column: int, value: float) -> None:
    add_line(columns, rows, column, value - columns.value[column], rows.value)
    columns.value[column] = value


@compiled
def active_bound(rows: Axis, row: int) -> float:
    return float(rows.upper[row] if rows.side[row] == AT_UPPER else rows.lower[row])


@compiled
def priced_row(rows: Axis, basis: Basis, at: int) -> int:
    """The rows that may have a dual: the active ones, and then the pins."""
    rank = basis.counts[RANK]
    return int(rows.members[at] if at < rank else rows.pins[at - rank])


@compiled
def restore_rows(rows: Axis, columns: Axis, basis: Basis, dust: float) -> None:
    """Move the basic columns so that every active row sits on its bound again, or within `dust` of it."""
    rank = basis.counts[RANK]
    for q in range(rank):
        row = unsigned(rows.members[q])
        basis.gathered[q] = active_bound(rows, row) - rows.value[row]
    inverse_times(basis, basis.by_column, dust)
    for at in range(list_nonzero(basis, basis.by_column, 0.0)):
        p = unsigned(basis.nonzero[at])
        column = columns.members[p]
        move_column(rows, columns, column, columns.value[unsigned(column)] + basis.by_column[p])


@compiled
def compute_activities(rows: Axis, columns: Axis) -> None:
    """Row activities from the columns' values alone."""
    fixed, slots = rows.counts[FIXED], rows.counts[WORKING]
    for row in range(fixed):
        total = 0.0
        for at in range(rows.start[row], rows.start[row + 1]):
            total += rows.entry[unsigned(at)] * columns.value[rows.indices[unsigned(at)]]
        rows.value[row] = total
    tail = rows.value[fixed:]
    clear(tail, slots)
    for place in range(len(rows.touched)):
        amount, entries = columns.value[rows.touched[place]], rows.working[place]
        for slot in range(slots):
            tail[slot] += amount * entries[slot]
    for column in range(columns.counts[FIXED], size(columns)):
        if columns.value[column] != 0.0:
            add_line(columns, rows, column, columns.value[column], rows.value)


@compiled
def compute_reduced_costs(rows: Axis, columns: Axis, basis: Basis) -> None:
    """Reduced costs from the active rows' duals alone."""
    for column in range(size(columns)):
        columns.reduced[column] = basis.cost[column]
    for q in range(basis.counts[RANK]):
        row = rows.members[q]
        add_line(rows, columns, row, -rows.reduced[row], columns.reduced)


@compiled
def compute_duals(rows: Axis, columns: Axis, basis: Basis) -> None:
    """Correct the duals so that the basic columns' true reduced costs are zero."""
    compute_reduced_costs(rows, columns, basis)
    for p in range(basis.counts[RANK]):
        basis.gathered[p] = columns.reduced[columns.members[p]]
    times_inverse(basis, basis.by_row)
    for q in range(basis.counts[RANK]):
        rows.reduced[rows.members[q]] += basis.by_row[q]
    compute_reduced_costs(rows, columns, basis)


@compiled
def pivot_row(rows: Axis, columns: Axis, basis: Basis, leaving: int) -> None:
    """How the leaving variable moves with each column (`columns.rate`) and each active row (`by_row`)."""
    rank = basis.counts[RANK]
    clear(columns.rate, size(columns))
    if leaving >= 0:
        line = basis.inverse[columns.position[leaving]]
        for q in range(rank):
            basis.by_row[q] = line[q]
    else:
        add_line(rows, columns, ~leaving, 1.0, columns.rate)
        for p in range(rank):
            basis.gathered[p] = columns.rate[columns.members[p]]
        times_inverse(basis, basis.by_row)
    for at in range(list_nonzero(basis, basis.by_row, 1e-6 * basis.figures[LEAST_PIVOT])):
        q = unsigned(basis.nonzero[at])
        add_line(rows, columns, rows.members[q], -basis.by_row[q], columns.rate)


@compiled
def pivot_column(rows: Axis, columns: Axis, basis: Basis, entering: int) -> None:
    """How each basic column moves with the entering variable (`by_column`). Leaves its own entries in `rows.rate`."""
    rank = basis.counts[RANK]
    clear(rows.rate, size(rows))
    if entering >= 0:
        add_line(columns, rows, entering, 1.0, rows.rate)
        for q in range(rank):
            basis.gathered[q] = -rows.rate[rows.members[q]]
        inverse_times(basis, basis.by_column, 0.0)
    else:
        q = rows.position[~entering]
        for p in range(rank):
            basis.by_column[p] = basis.inverse[p, q]


@compiled
def seat(axis: Axis, line: int, position: int) -> None:
    axis.members[position] = line
    axis.position[line] = position


@compiled
def shrink_inverse(rows: Axis, columns: Axis, basis: Basis, p: int, q: int) -> None:
    """Drop the basic column at `p` and the active row at `q`, filling the holes with the last ones."""
    last = basis.counts[RANK] - 1
    if p != last:
        for at in range(last + 1):
            basis.inverse[p, at] = basis.inverse[last, at]
        seat(columns, columns.members[last], p)
        basis.lengths[p] = basis.lengths[last]
    if q != last:
        for at in range(last):
            basis.inverse[at, q] = basis.inverse[at, last]
        seat(rows, rows.members[last], q)
    basis.counts[RANK] = last


@compiled
def update_inverse(rows: Axis, columns: Axis, basis: Basis, leaving: int, entering: int, pivot: float) -> None:
    """A rank-one update. A row for a column grows the basis, a column for a row shrinks it, and like for like swaps."""
    rank, scale = basis.counts[RANK], 1.0 / pivot
    for at in range(list_nonzero(basis, basis.by_column, 0.0)):
        p = basis.nonzero[at]
        add_multiple(basis.inverse[p], -basis.by_column[p] * scale, basis.by_row, rank, basis)
        basis.lengths[p] = 0.0
    p = q = rank
    if leaving >= 0:
        p, columns.position[leaving] = columns.position[leaving], -1
    if entering < 0:
        q, rows.position[~entering] = rows.position[~entering], -1
    if entering >= 0:
        for at in range(rank):
            basis.inverse[p, at] = -basis.by_row[at] * scale
        seat(columns, entering, p)
        basis.lengths[p] = 0.0
    if leaving < 0:
        for at in range(rank):
            basis.inverse[at, q] = basis.by_column[at] * scale
        seat(rows, ~leaving, q)
    if entering >= 0 and leaving < 0:
        basis.inverse[rank, rank] = scale
        basis.counts[RANK] = rank + 1
    elif entering < 0 and leaving >= 0:
        shrink_inverse(rows, columns, basis, p, q)
    basis.counts[UPDATES] += 1


@compiled
def rebuild_inverse(rows: Axis, columns: Axis, basis: Basis) -> bool:
    """Gauss-Jordan elimination with partial pivoting. False if the basis is singular."""
    rank, factors, inverse = basis.counts[RANK], basis.factors, basis.inverse
    basis.counts[UPDATES] = 0
    clear(basis.lengths, rank)
    for q in range(rank):
        clear(columns.rate, size(columns))
        add_line(rows, columns, rows.members[q], 1.0, columns.rate)
        for p in range(rank):
            factors[q, p] = columns.rate[columns.members[p]]
            inverse[q, p] = 1.0 if p == q else 0.0
    for p in range(rank):
        best = p
        for q in range(p + 1, rank):
            if abs(factors[q, p]) > abs(factors[best, p]):
                best = q
        if not abs(factors[best, p]) > 0.01 * basis.figures[LEAST_PIVOT]:
            return False
        scale = 1.0 / factors[best, p]
        for at in range(rank):
            factors[best, at], factors[p, at] = factors[p, at], factors[best, at] * scale
            inverse[best, at], inverse[p, at] = inverse[p, at], inverse[best, at] * scale
        for q in range(rank):
            amount = factors[q, p]
            if q != p and amount != 0.0:
                add_multiple(factors[q], -amount, factors[p], rank, basis)
                add_multiple(inverse[q], -amount, inverse[p], rank, basis)
    return True


@compiled
def start_cold(rows: Axis, columns: Axis, basis: Basis) -> None:
    """The empty basis: no row active, and each column at the bound that its cost favours."""
    basis.counts[RANK] = basis.counts[UPDATES] = 0
    for row in range(size(rows)):
        rows.position[row], rows.side[row], rows.reduced[row] = -1, HELD, 0.0
    for column in range(size(columns)):
        columns.position[column] = -1
        has_lower, has_upper = columns.lower[column] > -FAR, columns.upper[column] < FAR
        if has_lower or has_upper:
            side = AT_UPPER if not has_lower or (has_upper and basis.cost[column] < 0.0) else AT_LOWER
            columns.value[column] = rest_at(columns, column, side)
        else:
            columns.side[column], columns.value[column] = FREE, 0.0
