"""The ratio tests: which variable blocks a step first, of those that may."""

from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.basis import (
    INFINITY,
)
from cutbank.trainer.lp.compiled import (
    AT_LOWER,
    AT_UPPER,
    BY_ROW,
    FAR,
    FREE,
    LANES,
    LEAST_PIVOT,
    NONE,
    SLACK,
    STRETCH,
    STRETCHES,
    Axis,
    Basis,
    compiled,
    compiled_without_nan,
    unsigned,
)
from cutbank.trainer.lp.marks import SPAN, beyond, lowest_bit

RATIO, TOLERANT, PIVOT, FLIP = range(4)


@compiled
def attraction(side: float, reduced: float) -> float:
    """How fast the objective falls when a nonbasic variable leaves its bound."""
    return abs(reduced) if side == FREE else -side * reduced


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
