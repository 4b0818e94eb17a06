"""The pass over the whole pool, which brings the cuts or points that matter into the working set."""

from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.basis import INFINITY
from cutbank.trainer.lp.compiled import (
    ARE_ROWS,
    AT_LOWER,
    DUAL_ROUNDING,
    FAR,
    FIXED,
    HELD,
    LEAST_PIVOT,
    POOLED,
    PRIMAL_ROUNDING,
    RANK,
    SLACK,
    SOLVES,
    WORKING,
    Axis,
    Basis,
    compiled,
)

CHUNK = 256
"""Lines scored at a time: few enough to stay in the nearest cache."""

ADMITTED = 4
"""The most lines that one pass admits, each the best of its chunk."""

TILT, LEAST_TILT = 1e-5, 0.01
"""The share of the cuts' mean slope that breaks ties, and the scaled slope that stands in where they have none."""


@compiled
def score_chunk(pool: Floats, weights: Floats, lines: int, first: int, length: int, scores: Floats) -> None:
    """`weights @ pool` over one chunk, four rows at a time so that the scores are seldom loaded and stored."""
    for at in range(length):
        scores[at] = 0.0
    for place in range(0, lines - 3, 4):
        a, b, c, d = pool[place, first:], pool[place + 1, first:], pool[place + 2, first:], pool[place + 3, first:]
        wa, wb, wc, wd = weights[place], weights[place + 1], weights[place + 2], weights[place + 3]
        for at in range(length):
            scores[at] += wa * a[at] + wb * b[at] + wc * c[at] + wd * d[at]
    for place in range(lines - lines % 4, lines):
        a, wa = pool[place, first:], weights[place]
        for at in range(length):
            scores[at] += wa * a[at]


@compiled
def free_slot(axis: Axis, solve: int) -> int:
    """An empty slot, or else the one that has been out of the basis longest."""
    used, fixed = axis.counts[WORKING], axis.counts[FIXED]
    slot = used
    if used < len(axis.origin):
        axis.counts[WORKING] = used + 1
    else:
        oldest = 1 << 62
        for at in range(used):
            if axis.stamp[at] < oldest and axis.position[fixed + at] < 0:
                slot, oldest = at, axis.stamp[at]
    axis.stamp[slot] = solve
    return int(slot)


@compiled
def admit(own: Axis, other: Axis, basis: Basis, pooled: int) -> None:
    """Copy a pooled line into the working set: a cut as a slack row, or a point as a column at zero."""
    basis.counts[SOLVES] += 1
    slot, touched = free_slot(own, basis.counts[SOLVES]), len(own.touched)
    line, total, is_cut = own.counts[FIXED] + slot, 0.0, own.counts[ARE_ROWS] == 1
    against = other.value if is_cut else other.reduced
    for place in range(touched):
        own.working[place, slot] = own.pool[place, pooled]
        total += own.pool[place, pooled] * against[own.touched[place]]
    own.origin[slot], own.position[line], own.upper[line] = pooled, -1, INFINITY
    own.lower[line] = own.pool[touched, pooled]
    own.side[line] = HELD if is_cut else AT_LOWER
    own.value[line] = total if is_cut else 0.0
    own.reduced[line] = 0.0 if is_cut else -total


@compiled
def admit_best(own: Axis, other: Axis, basis: Basis, threshold: float) -> bool:
    """Admit the pooled lines that score highest against the weights in `gathered`, if any is above the threshold."""
    lines, found = len(own.touched) + own.counts[ARE_ROWS], 0
    best_lines, best_scores = basis.candidates, basis.ratios[0]
    for first in range(0, own.counts[POOLED], CHUNK):
        length = min(CHUNK, own.counts[POOLED] - first)
        score_chunk(own.pool, basis.gathered, lines, first, length, basis.scores)
        above = 0
        for at in range(length):
            above += basis.scores[at] > threshold
        if above == 0:
            continue
        line, score = 0, threshold
        for at in range(length):
            if basis.scores[at] > score:
                line, score = first + at, basis.scores[at]
        rank = found
        while rank > 0 and best_scores[rank - 1] < score:
            best_lines[rank], best_scores[rank] = best_lines[rank - 1], best_scores[rank - 1]
            rank -= 1
        best_lines[rank], best_scores[rank] = line, score
        if found < ADMITTED:
            found += 1
        if found == ADMITTED:
            threshold = best_scores[ADMITTED - 1]
    for rank in range(found):
        admit(own, other, basis, best_lines[rank])
    return found > 0


@compiled
def admit_violated_cuts(rows: Axis, columns: Axis, basis: Basis) -> bool:
    touched, largest = len(rows.touched), 0.0
    for place in range(touched):
        basis.gathered[place] = -columns.value[rows.touched[place]]
    basis.gathered[touched] = 1.0
    for q in range(basis.counts[RANK]):
        if rows.members[q] >= rows.counts[FIXED]:
            largest = max(largest, abs(rows.value[rows.members[q]]))
    return admit_best(
        rows, columns, basis, 3.0 * basis.figures[SLACK] * (1.0 + largest) + 0.75 * basis.figures[PRIMAL_ROUNDING]
    )


@compiled
def admit_attractive_points(rows: Axis, columns: Axis, basis: Basis) -> bool:
    for place in range(len(columns.touched)):
        basis.gathered[place] = rows.reduced[columns.touched[place]]
    return admit_best(columns, rows, basis, 3.0 * basis.figures[SLACK] + 0.75 * basis.figures[DUAL_ROUNDING])


@compiled
def admit_blocking_cuts(rows: Axis, columns: Axis, basis: Basis, entering: int, direction: float) -> bool:
    """The working set is unbounded along the pivot column: look for a cut that is not."""
    for place in range(len(rows.touched)):
        column = rows.touched[place]
        rate = basis.by_column[columns.position[column]] if columns.position[column] >= 0 else 0.0
        basis.gathered[place] = -direction * (1.0 if column == entering else rate)
    basis.gathered[len(rows.touched)] = 0.0
    return admit_best(rows, columns, basis, 2.0 * basis.figures[LEAST_PIVOT])


@compiled
def admit_pushing_points(rows: Axis, columns: Axis, basis: Basis, leaving: int, direction: float) -> bool:
    """The working set cannot push the leaving variable back: look for a point that can."""
    for place in range(len(columns.touched)):
        row = columns.touched[place]
        rate = -basis.by_row[rows.position[row]] if rows.position[row] >= 0 else 0.0
        basis.gathered[place] = direction * (1.0 if ~row == leaving else rate)
    return admit_best(columns, rows, basis, 2.0 * basis.figures[LEAST_PIVOT])


@compiled
def favour_states(rows: Axis, columns: Axis, basis: Basis) -> None:
    """Tilt the costs a little toward where the cuts fall on average, or else toward more, if a bound ends that way.

    Where the cuts are flat, a decision might else spill what they have yet to learn the worth of.
    """
    count = rows.counts[POOLED]
    for place in range(len(rows.touched)):
        column, line, total = rows.touched[place], rows.pool[place], 0.0
        for at in range(count):
            total += line[at]
        basis.true_cost[place] = basis.cost[column]
        if abs(columns.lower[column] if total < 0.0 else columns.upper[column]) < FAR:
            basis.cost[column] -= TILT * (total / count + (-LEAST_TILT if total < 0.0 else LEAST_TILT))


@compiled
def level_costs(rows: Axis, basis: Basis) -> None:
    for place in range(len(rows.touched)):
        basis.cost[rows.touched[place]] = basis.true_cost[place]
