"""One step of the dual or the primal simplex: the choice of a variable, and its exchange for another."""

from cutbank.trainer.lp.basis import (
    INFINITY,
    add_line,
    excess,
    move_basis,
    move_column,
    note_excess,
    pivot_column,
    pivot_row,
    rest_at,
    restore_rows,
    size,
)
from cutbank.trainer.lp.compiled import (
    AT_LOWER,
    AT_UPPER,
    BY_COLUMN,
    BY_ROW,
    CAREFUL,
    DUAL_ROUNDING,
    DUALS_CHECKED,
    FAR,
    FREE,
    HELD,
    NONE,
    PIVOTS,
    PRIMAL_ROUNDING,
    RANK,
    SLACK,
    STRETCH,
    STRETCHES,
    Axis,
    Basis,
    compiled,
    unsigned,
)
from cutbank.trainer.lp.inverse import clear, gather, inverse_times, list_nonzero, update_inverse
from cutbank.trainer.lp.ratios import (
    FLIP,
    RATIO,
    attraction,
    dual_candidates,
    dual_ratio_test,
    primal_candidate,
    primal_ratio_test,
)


@compiled
def choose_leaving(rows: Axis, columns: Axis, basis: Basis) -> int:
    """The column furthest outside its bounds, measured against the length of its edge, or else the furthest row."""
    rank, allowance = basis.counts[RANK], 0.25 * basis.figures[PRIMAL_ROUNDING]
    leaving, best, slack = NONE, 0.0, basis.figures[SLACK]
    for at in range(list_nonzero(basis.outside, rank, allowance, basis.nonzero)):
        p = unsigned(basis.nonzero[at])
        square, length = basis.outside[p] * basis.outside[p], basis.lengths[p]
        if length == 0.0:
            line, length = basis.inverse[p], 1e-30
            for q in range(rank):
                length += line[q] * line[q]
            basis.lengths[p] = length
        if square > best * length and excess(columns, unsigned(columns.members[p]), slack, allowance) > 0.0:
            leaving, best = columns.members[p], square / length
    if leaving != NONE:
        return leaving
    misses, values, lower, upper = rows.rate, rows.value, rows.lower, rows.upper
    for row in range(size(rows)):
        below, above = lower[row] - values[row], values[row] - upper[row]
        miss = below if below > above else above
        misses[row] = miss if miss > slack * (1.0 + abs(values[row])) + allowance else 0.0
    for at in range(list_nonzero(misses, size(rows), 0.0, basis.candidates)):
        row = basis.candidates[at]
        if misses[row] > best and rows.position[row] < 0:
            leaving, best = ~row, misses[row]
    return leaving


@compiled
def choose_entering(rows: Axis, columns: Axis, basis: Basis, first: bool) -> int:
    """The most attractive nonbasic variable, or the first attractive one where the simplex may be cycling."""
    entering, best = NONE, basis.figures[SLACK] + 0.25 * basis.figures[DUAL_ROUNDING]
    for column in range(size(columns)):
        gain = attraction(columns.side[column], columns.reduced[column])
        if gain > best:
            if first:
                return column
            entering, best = column, gain
    for q in range(basis.counts[RANK]):
        row = rows.members[q]
        gain = attraction(rows.side[row], rows.reduced[row])
        if gain > best:
            entering, best = ~row, gain
    return entering


@compiled
def shift_costs(rows: Axis, columns: Axis, basis: Basis, spread: float) -> None:
    """Make the basis dual feasible: flip attractive boxed columns, and pretend that other attractions are not there.

    A positive `spread` also pushes every reduced cost away from zero by an uneven amount, which ends a stall.
    """
    for column in range(size(columns)):
        side = columns.side[column]
        if attraction(side, columns.reduced[column]) > basis.figures[SLACK]:
            if columns.upper[column] - columns.lower[column] < FAR:
                side = -side
                move_column(rows, columns, column, rest_at(columns, column, side))
            else:
                columns.reduced[column] = 0.0
        if side != FREE:
            columns.reduced[column] += side * spread * (1.0 + column * 0.6180339887 % 1.0)
    for q in range(basis.counts[RANK]):
        row = rows.members[q]
        if attraction(rows.side[row], rows.reduced[row]) > basis.figures[SLACK]:
            rows.reduced[row] = 0.0
        rows.reduced[row] += rows.side[row] * spread * (1.0 + row * 0.4142135623 % 1.0)
    restore_rows(rows, columns, basis, 0.0)


@compiled
def step_along(rows: Axis, columns: Axis, basis: Basis, entering: int, step: float) -> None:
    """Move the entering variable by `step`, and the basic columns with it and by `motion`."""
    for at in range(basis.counts[BY_COLUMN]):
        p = unsigned(basis.in_column[at])
        basis.motion[p] += step * basis.by_column[p]
    move_basis(rows, columns, basis)
    if entering >= 0:
        move_column(rows, columns, entering, columns.value[entering] + step)


@compiled
def exchange(rows: Axis, columns: Axis, basis: Basis, leaving: int, entering: int, side: float, left: float) -> None:
    """Swap two variables, given the pivot row and column. The leaving one moves by `left`, to rest on `side`."""
    if entering >= 0:
        pivot, reduced = columns.rate[entering], columns.reduced[entering]
    else:
        pivot, reduced = basis.by_row[rows.position[~entering]], rows.reduced[~entering]
    if basis.counts[CAREFUL] == 0:
        step_along(rows, columns, basis, entering, left / pivot)
    step = reduced / pivot
    for listed in range(basis.counts[STRETCHES]):
        start = unsigned(basis.stretches[listed])
        costs, rates = columns.reduced[start:], columns.rate[start:]
        for at in range(basis.counts[STRETCH]):
            costs[at] -= step * rates[at]
    for at in range(basis.counts[BY_ROW]):
        q = unsigned(basis.in_row[at])
        rows.reduced[unsigned(rows.members[q])] -= step * basis.by_row[q]
    update_inverse(rows, columns, basis, leaving, entering, pivot)
    if entering >= 0:
        columns.side[entering], columns.reduced[entering] = HELD, 0.0
        note_excess(columns, basis, unsigned(columns.position[entering]))
    else:
        rows.side[~entering], rows.reduced[~entering] = HELD, 0.0
    if leaving >= 0:
        columns.reduced[leaving] = step
        move_column(rows, columns, leaving, rest_at(columns, leaving, side))
    else:
        rows.reduced[~leaving] = step
        rest_at(rows, ~leaving, side)
    if basis.counts[CAREFUL] == 1:
        restore_rows(rows, columns, basis, 0.1 * basis.figures[PRIMAL_ROUNDING])
    basis.counts[PIVOTS] += 1
    basis.counts[DUALS_CHECKED] = 0


@compiled
def dual_pivot(rows: Axis, columns: Axis, basis: Basis, leaving: int) -> float:
    """Bring a variable back to its bound. Returns 0, or the direction in which nothing can push it."""
    if leaving >= 0:
        value, lower, upper = columns.value[leaving], columns.lower[leaving], columns.upper[leaving]
    else:
        value, lower, upper = rows.value[~leaving], rows.lower[~leaving], rows.upper[~leaving]
    side, outside = (AT_LOWER, lower - value) if value < lower else (AT_UPPER, value - upper)
    pivot_row(rows, columns, basis, leaving)
    count = dual_candidates(rows, columns, basis, side, outside)
    entering, passed = dual_ratio_test(basis, count, outside)
    if entering == NONE:
        return side
    clear(basis.motion, basis.counts[RANK])
    if passed >= 0.0:
        clear(basis.gathered, basis.counts[RANK])
        for at in range(count):
            if basis.ratios[RATIO, at] <= passed:
                column, outside = basis.candidates[at], outside - basis.ratios[FLIP, at]
                bound = rest_at(columns, column, -columns.side[column])
                gather(columns, rows, column, columns.value[column] - bound, basis.gathered, basis.counts[RANK])
                move_column(rows, columns, column, bound)
        if basis.counts[CAREFUL] == 0:
            inverse_times(basis, basis.motion, 0.0)
    if entering >= 0 and attraction(columns.side[entering], columns.reduced[entering]) > 0.0:
        columns.reduced[entering] = 0.0  # a step backward would make other variables attractive
    pivot_column(rows, columns, basis, entering)
    exchange(rows, columns, basis, leaving, entering, side, side * outside)
    return 0.0


@compiled
def primal_pivot(rows: Axis, columns: Axis, basis: Basis, entering: int) -> float:
    """Move an attractive variable off its bound. Returns 0, or the direction in which nothing blocks it."""
    if entering >= 0:
        reduced, width = columns.reduced[entering], columns.upper[entering] - columns.lower[entering]
    else:
        reduced, width = rows.reduced[~entering], rows.upper[~entering] - rows.lower[~entering]
    direction = -1.0 if reduced > 0.0 else 1.0
    if entering >= 0 and columns.side[entering] == FREE:  # it may have a bound that was too far to start from
        width = abs((columns.upper[entering] if direction > 0.0 else columns.lower[entering]) - columns.value[entering])
    pivot_column(rows, columns, basis, entering)
    count = 0
    clear(rows.rate, size(rows))
    if entering >= 0:
        add_line(columns, rows, entering, 1.0, rows.rate)
    for at in range(basis.counts[BY_COLUMN]):
        p = unsigned(basis.in_column[at])
        column, rate = columns.members[p], basis.by_column[p]
        add_line(columns, rows, column, rate, rows.rate)
        count = primal_candidate(columns, basis, count, column, column, direction * rate)
    for row in range(size(rows)):
        if rows.position[row] < 0:
            count = primal_candidate(rows, basis, count, row, ~row, direction * rows.rate[row])
    chosen = primal_ratio_test(basis, count, width)
    if chosen != NONE:
        leaving, side = basis.candidates[chosen], AT_LOWER if basis.ratios[FLIP, chosen] > 0.0 else AT_UPPER
        axis, line = (columns, leaving) if leaving >= 0 else (rows, ~leaving)
        bound = axis.lower[line] if side == AT_LOWER else axis.upper[line]
        pivot_row(rows, columns, basis, leaving)
        clear(basis.motion, basis.counts[RANK])
        exchange(rows, columns, basis, leaving, entering, side, bound - axis.value[line])
        return 0.0
    if width == INFINITY:
        return direction
    if entering >= 0:
        move_column(rows, columns, entering, rest_at(columns, entering, -direction))
    else:
        rest_at(rows, ~entering, -direction)
    restore_rows(rows, columns, basis, 0.0)
    basis.counts[DUALS_CHECKED] = 0
    return 0.0
