"""One step of the dual or the primal simplex: pricing, the ratio test and the exchange."""

from cutbank.trainer.arrays import Floats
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
    LANES,
    LEAST_PIVOT,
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
    compiled_without_nan,
    unsigned,
)
from cutbank.trainer.lp.inverse import clear, gather, inverse_times, list_nonzero, update_inverse
from cutbank.trainer.lp.marks import SPAN, beyond, lowest_bit

RATIO, TOLERANT, PIVOT, FLIP = range(4)


@compiled
def attraction(side: float, reduced: float) -> float:
    """How fast the objective falls when a nonbasic variable leaves its bound."""
    return abs(reduced) if side == FREE else -side * reduced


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
def nominate(basis: Basis, count: int, variable: int, size: float, reduced: float, width: float) -> None:
    scale, room = 1.0 / size, reduced if reduced > 0.0 else 0.0
    basis.candidates[count] = variable
    basis.ratios[RATIO, count] = room * scale
    basis.ratios[TOLERANT, count] = (room + 0.5 * basis.figures[SLACK]) * scale
    basis.ratios[PIVOT, count] = size
    basis.ratios[FLIP, count] = size * width


@compiled
def dual_candidates(rows: Axis, columns: Axis, basis: Basis, direction: float, outside: float) -> int:
    """List the nonbasic variables that can push the leaving one in `direction`, and return how many there are.

    One that can push it all the way ends the ratio test, so those of a larger ratio are left out.
    """
    count, least, furthest = 0, basis.figures[LEAST_PIVOT], INFINITY
    for at in range(basis.counts[BY_ROW]):
        q = unsigned(basis.in_row[at])
        row = rows.members[q]
        push = direction * rows.side[unsigned(row)] * basis.by_row[q]
        if push > least:
            nominate(basis, count, ~row, push, rows.side[row] * rows.reduced[row], INFINITY)
            furthest = min(furthest, basis.ratios[TOLERANT, count])
            count += 1
    stretch, pushes = basis.counts[STRETCH], basis.scores
    for listed in range(basis.counts[STRETCHES]):
        start = unsigned(basis.stretches[listed])
        sides, rates, costs = columns.side[start:], columns.rate[start:], columns.reduced[start:]
        for at in range(stretch):
            push = attraction(sides[at], -direction * rates[at])
            pushes[at] = push if (push > least) & (-attraction(sides[at], costs[at]) <= furthest * push) else 0.0
        for first in range(0, stretch, SPAN):
            marks = beyond(pushes, first, 0.0)
            while marks != 0:
                column, marks = unsigned(basis.stretches[listed] + first + lowest_bit(marks)), marks & (marks - 1)
                reduced = -attraction(columns.side[column], columns.reduced[column])
                width = columns.upper[column] - columns.lower[column]
                nominate(basis, count, column, abs(columns.rate[column]), reduced, width if width < FAR else INFINITY)
                reach = basis.ratios[TOLERANT, count] if basis.ratios[FLIP, count] >= outside else INFINITY
                furthest = reach if reach < furthest else furthest
                count += 1
    return count


@compiled_without_nan
def next_group(ratio: Floats, tolerant: Floats, flip: Floats, count: int, passed: float) -> tuple[float, float]:
    """Harris's limit on the step among the candidates not yet passed, and what flipping those within it is worth."""
    limit, worth = INFINITY, 0.0
    for at in range(count):
        reach = tolerant[at]
        limit = min(limit, reach if ratio[at] > passed else INFINITY)
    for at in range(count):
        amount = flip[at]
        worth += amount if (ratio[at] > passed) & (ratio[at] <= limit) else 0.0
    return limit, worth


@compiled
def dual_ratio_test(basis: Basis, count: int, outside: float) -> tuple[int, float]:
    """The bound-flipping test with Harris's tolerance: the entering candidate, and the ratio up to which others flip.

    Boxed columns are passed over for as long as flipping them leaves the leaving variable outside its bounds.
    """
    ratio, tolerant, pivot, flip = basis.ratios[RATIO], basis.ratios[TOLERANT], basis.ratios[PIVOT], basis.ratios[FLIP]
    for at in range(count, count + LANES):  # whole vectors are quicker than a remainder
        ratio[at] = -1.0
    passed = -1.0
    for _ in range(count):
        limit, worth = next_group(ratio, tolerant, flip, -(-count // LANES) * LANES, passed)
        outside -= worth
        if not outside > basis.figures[SLACK]:
            chosen, largest = NONE, 0.0
            for at in range(count):
                if (ratio[at] <= limit) & (ratio[at] > passed) & (pivot[at] > largest):
                    chosen, largest = basis.candidates[at], pivot[at]
            return chosen, passed
        if limit == INFINITY:
            break
        passed = limit
    return NONE, passed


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
def primal_candidate(axis: Axis, basis: Basis, count: int, line: int, variable: int, rate: float) -> int:
    """List a basic variable that moves toward a bound at `rate`, and return the new count."""
    if abs(rate) <= basis.figures[LEAST_PIVOT]:
        return count
    room = axis.upper[line] - axis.value[line] if rate > 0.0 else axis.value[line] - axis.lower[line]
    if room == INFINITY:
        return count
    nominate(basis, count, variable, abs(rate), room, AT_UPPER if rate > 0.0 else AT_LOWER)
    return count + 1


@compiled
def primal_ratio_test(basis: Basis, count: int, width: float) -> int:
    """Harris's test: the largest pivot among the first to block, or NONE if nothing blocks within `width`."""
    limit = INFINITY
    for at in range(count):
        limit = min(limit, basis.ratios[TOLERANT, at])
    chosen, largest = NONE, 0.0
    if limit < width:
        for at in range(count):
            if basis.ratios[RATIO, at] <= limit and basis.ratios[PIVOT, at] > largest:
                chosen, largest = at, basis.ratios[PIVOT, at]
    return chosen


@compiled
def primal_pivot(rows: Axis, columns: Axis, basis: Basis, entering: int) -> float:
    """Move an attractive variable off its bound. Returns 0, or the direction in which nothing blocks it."""
    if entering >= 0:
        reduced, width = columns.reduced[entering], columns.upper[entering] - columns.lower[entering]
    else:
        reduced, width = rows.reduced[~entering], rows.upper[~entering] - rows.lower[~entering]
    direction = -1.0 if reduced > 0.0 else 1.0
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
