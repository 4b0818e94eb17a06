"""Values and duals under a basis made of the active rows by the basic columns.

Slack rows and idle columns are no part of it, so its inverse stays small however many cuts or points there are.
"""

from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.compiled import (
    AT_LOWER,
    AT_UPPER,
    BY_COLUMN,
    BY_ROW,
    FAR,
    FIXED,
    FREE,
    HELD,
    LEAST_PIVOT,
    RANK,
    SLACK,
    STRETCH,
    STRETCHES,
    UPDATES,
    WORKING,
    Axis,
    Basis,
    compiled,
    compiled_in_order,
    inlined,
    unsigned,
)
from cutbank.trainer.lp.inverse import clear, gather, inverse_times, list_nonzero, times_inverse
from cutbank.trainer.lp.marks import lowest_bit

INFINITY = float("inf")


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
def rest_at(axis: Axis, line: int, side: float) -> float:
    """Make a variable nonbasic at a bound, and return that bound."""
    axis.side[line] = HELD if axis.lower[line] == axis.upper[line] else side
    return float(axis.upper[line] if side == AT_UPPER else axis.lower[line])


@inlined
def move_column(rows: Axis, columns: Axis, column: int, value: float) -> None:
    add_line(columns, rows, column, value - columns.value[unsigned(column)], rows.value)
    columns.value[unsigned(column)] = value


@compiled
def active_bound(rows: Axis, row: int) -> float:
    return float(rows.upper[row] if rows.side[row] == AT_UPPER else rows.lower[row])


@compiled
def priced_row(rows: Axis, basis: Basis, at: int) -> int:
    """The rows that may have a dual: the active ones, and then the pins."""
    rank = basis.counts[RANK]
    return int(rows.members[unsigned(at)] if at < rank else rows.pins[unsigned(at - rank)])


@compiled
def excess(axis: Axis, line: int, slack: float, allowance: float) -> float:
    """How far a variable is outside its bounds, or zero if that is within the tolerance."""
    value = axis.value[line]
    below, above = axis.lower[line] - value, value - axis.upper[line]
    outside = below if below > above else above
    return float(outside) if outside > slack * (1.0 + abs(value)) + allowance else 0.0


@inlined
def note_excess(columns: Axis, basis: Basis, p: int) -> None:
    basis.outside[p] = excess(columns, unsigned(columns.members[p]), basis.figures[SLACK], 0.0)


@compiled
def move_basis(rows: Axis, columns: Axis, basis: Basis) -> None:
    """Move the basic columns by `motion`."""
    for at in range(list_nonzero(basis.motion, basis.counts[RANK], 0.0, basis.nonzero)):
        p = unsigned(basis.nonzero[at])
        column = columns.members[p]
        move_column(rows, columns, column, columns.value[unsigned(column)] + basis.motion[p])
        note_excess(columns, basis, p)


@compiled
def restore_rows(rows: Axis, columns: Axis, basis: Basis, dust: float) -> None:
    """Move the basic columns so that every active row sits on its bound again, or within `dust` of it."""
    rank = basis.counts[RANK]
    for q in range(rank):
        row = unsigned(rows.members[q])
        basis.gathered[q] = active_bound(rows, row) - rows.value[row]
    inverse_times(basis, basis.motion, dust)
    move_basis(rows, columns, basis)


@compiled_in_order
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
    rank, fixed, stretch, reached = basis.counts[RANK], rows.counts[FIXED], basis.counts[STRETCH], 0
    for at in range(basis.counts[STRETCHES]):
        clear(columns.rate[unsigned(basis.stretches[at]) :], stretch)
    if leaving >= 0:
        line = basis.inverse[columns.position[leaving]]
        for q in range(rank):
            basis.by_row[q] = line[q]
    else:
        add_line(rows, columns, ~leaving, 1.0, columns.rate)
        reached = basis.reach[min(~leaving, fixed)]
        clear(basis.gathered, rank)
        gather(rows, columns, ~leaving, 1.0, basis.gathered, rank)
        times_inverse(basis, basis.by_row)
    basis.counts[BY_ROW] = list_nonzero(basis.by_row, rank, 0.0, basis.in_row)
    for at in range(basis.counts[BY_ROW]):
        q = unsigned(basis.in_row[at])
        if not abs(basis.by_row[q]) <= 1e-6 * basis.figures[LEAST_PIVOT]:
            add_line(rows, columns, rows.members[q], -basis.by_row[q], columns.rate)
            reached |= basis.reach[unsigned(min(rows.members[q], fixed))]
    count = 0
    while reached != 0:
        basis.stretches[count], reached = stretch * lowest_bit(reached), reached & (reached - 1)
        count += 1
    basis.counts[STRETCHES] = count


@compiled
def pivot_column(rows: Axis, columns: Axis, basis: Basis, entering: int) -> None:
    """How each basic column moves with the entering variable (`by_column`)."""
    clear(basis.gathered, basis.counts[RANK])
    if entering >= 0:
        gather(columns, rows, entering, -1.0, basis.gathered, basis.counts[RANK])
    else:
        basis.gathered[rows.position[~entering]] = 1.0
    inverse_times(basis, basis.by_column, 0.0)
    basis.counts[BY_COLUMN] = list_nonzero(basis.by_column, basis.counts[RANK], 0.0, basis.in_column)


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
