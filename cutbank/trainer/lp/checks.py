"""The checks on an answer. Each residual is judged against the terms that make it up, which no unit can change.

Values are first put within their bounds, and duals given their signs, so that all that is wrong shows in a residual.
"""

from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.basis import INFINITY, active_bound, compute_activities, compute_reduced_costs, priced_row, size
from cutbank.trainer.lp.compiled import (
    COLUMN_PART,
    COLUMN_SIZE,
    DUAL,
    DUAL_ROUNDING,
    DUAL_SIZE,
    FIXED,
    PRIMAL,
    PRIMAL_SIZE,
    RANK,
    WORKING,
    Axis,
    Basis,
    compiled,
    compiled_in_order,
    unsigned,
)
from cutbank.trainer.lp.inverse import list_nonzero
from cutbank.trainer.lp.program import FINEST, LARGE_PRICES, LARGE_TERMS, MIXED, TOLERANCE
from cutbank.trainer.lp.ratios import attraction


@compiled
def room(terms: float, large: float) -> float:
    """See `program.room`."""
    return min(TOLERANCE * terms, TOLERANCE + large * terms) + FINEST


@compiled_in_order
def own_terms(own: Axis, other: Axis, line: int, weights: Floats) -> float:
    """The sum of the sizes of a fixed line's entries, each times its weight."""
    total = 0.0
    for at in range(own.start[unsigned(line)], own.start[unsigned(line + 1)]):
        total += abs(own.entry[unsigned(at)] * weights[own.indices[unsigned(at)]])
    place = other.place[unsigned(line)]
    if place >= 0:
        tail, entries = weights[other.counts[FIXED] :], other.working[unsigned(place)]
        for at in range(other.counts[WORKING]):
            total += abs(entries[at] * tail[at])
    return total


@compiled
def primal_miss(rows: Axis, columns: Axis, basis: Basis, dust: float) -> float:
    """From the columns' values alone: zero if every row holds, and else the worst miss beside one plus its terms.

    A value within `dust` of a bound or of zero is put there. Cuts may be missed by more, which only loosens a bound.
    """
    for p in range(basis.counts[RANK]):
        column = unsigned(columns.members[p])
        value, lower, upper = columns.value[column], columns.lower[column], columns.upper[column]
        value = 0.0 if abs(value) <= dust else value
        columns.value[column] = lower if value <= lower + dust else upper if value >= upper - dust else value
    compute_activities(rows, columns)
    primal = magnitude = worst = 0.0
    largest = 1.0
    for column in range(columns.counts[FIXED]):
        term = basis.cost[column] * columns.value[column]
        primal += term
        magnitude += abs(term)
    basis.figures[PRIMAL], basis.figures[PRIMAL_SIZE] = primal, magnitude
    for row in columns.touched:
        for at in range(rows.start[row], rows.start[row + 1]):
            largest = max(largest, abs(columns.value[rows.indices[unsigned(at)]]))
    mixed = max(MIXED / largest, LARGE_TERMS)
    for row in range(size(rows)):
        value = rows.value[row]
        miss = max(rows.lower[row] - value, value - rows.upper[row]) if value == value else INFINITY
        if row >= rows.counts[FIXED]:
            terms, allowed = abs(value), TOLERANCE * (1.0 + abs(value)) + 100.0 * dust
        else:
            terms = rows.shifted[row] + abs(value)
            share = mixed if columns.place[row] >= 0 else 1.0
            allowed = min(room(terms, LARGE_TERMS), share * terms + FINEST)
            if miss > allowed:
                terms += own_terms(rows, columns, row, columns.value)
                allowed = min(room(terms, LARGE_TERMS), share * terms + FINEST)
        if not miss <= allowed:
            worst = max(worst, miss / (1.0 + terms)) if terms < INFINITY else INFINITY
    return worst if magnitude < INFINITY else INFINITY


@compiled
def vanishes(rows: Axis, columns: Axis, basis: Basis, column: int, reduced: float) -> bool:
    """Whether a reduced cost is only rounding beside its terms."""
    terms = abs(basis.cost[column])
    if abs(reduced) > room(terms, LARGE_PRICES):
        terms += own_terms(columns, rows, column, rows.reduced)
    return abs(reduced) <= room(terms, LARGE_PRICES)


@compiled
def dual_check(rows: Axis, columns: Axis, basis: Basis, dust: float) -> bool:
    """From the duals alone: each reduced cost points to a finite bound, or vanishes beside its terms. NaN fails.

    Leaves the columns' part of the dual objective. Points may be a little attractive, which only loosens a bound.
    """
    for q in range(basis.counts[RANK]):
        row = rows.members[q]
        if abs(rows.reduced[row]) <= dust or attraction(rows.side[row], rows.reduced[row]) > 0.0:
            rows.reduced[row] = 0.0
    compute_reduced_costs(rows, columns, basis)
    for p in range(basis.counts[RANK]):
        column = unsigned(columns.members[p])
        if abs(columns.reduced[column]) <= FINEST:
            columns.reduced[column] = 0.0
    for at in range(len(rows.pins)):
        row, column = rows.pins[at], columns.pins[at]
        reduced, rows.reduced[row], columns.reduced[column] = columns.reduced[column], 0.0, 0.0
        if not abs(reduced) < TOLERANCE or not vanishes(rows, columns, basis, column, reduced):
            rows.reduced[row] = reduced / rows.entry[rows.start[row]]
    part = magnitude = 0.0
    doubts = basis.ratios[0]
    for column in range(columns.counts[FIXED]):  # without a branch, as a doubt is rare
        reduced, lower, upper = columns.reduced[column], columns.lower[column], columns.upper[column]
        bound = lower if reduced > 0.0 else upper
        sure = (bound == columns.value[column]) & (abs(reduced) >= TOLERANCE)
        part += reduced * bound if sure else 0.0
        magnitude += abs(reduced * bound) if sure else 0.0
        doubts[column] = reduced if (not sure) & (bound != 0.0) else 0.0
    for at in range(list_nonzero(doubts, columns.counts[FIXED], 0.0, basis.candidates)):
        column = basis.candidates[at]
        reduced = doubts[column]
        if not vanishes(rows, columns, basis, column, reduced):
            bound = columns.lower[column] if reduced > 0.0 else columns.upper[column]
            part += reduced * bound
            magnitude += abs(reduced * bound)
    basis.figures[COLUMN_PART], basis.figures[COLUMN_SIZE] = part, magnitude
    missed = 0
    for column in range(columns.counts[FIXED], size(columns)):
        missed += not columns.reduced[column] >= -TOLERANCE - basis.figures[DUAL_ROUNDING]
    return magnitude < INFINITY and missed == 0


@compiled_in_order
def gap_check(rows: Axis, basis: Basis) -> bool:
    """The primal and the dual objective agree."""
    dual, magnitude = basis.figures[COLUMN_PART], basis.figures[COLUMN_SIZE]
    for q in range(basis.counts[RANK] + len(rows.pins)):
        row = unsigned(priced_row(rows, basis, q))
        bound = active_bound(rows, row)
        dual += rows.reduced[row] * bound
        magnitude += abs(rows.reduced[row]) * (abs(bound) + rows.shifted[row])
    basis.figures[DUAL], basis.figures[DUAL_SIZE] = dual, magnitude
    allowed = TOLERANCE * (1.0 + basis.figures[PRIMAL_SIZE]) + LARGE_PRICES * magnitude
    return bool(abs(basis.figures[PRIMAL] - dual) <= allowed)
