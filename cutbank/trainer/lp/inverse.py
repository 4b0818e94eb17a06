"""The inverse of a basis: its products with vectors, its updates, and making it anew.

It is stored in full, a row for each basic column. That of a large system is mostly zeros, so a pattern of bits says
where its columns have entries, and the work goes with those.
"""

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.lp.compiled import (
    BY_COLUMN,
    BY_ROW,
    FIXED,
    LEAST_PIVOT,
    RANK,
    UPDATES,
    WORKING,
    Axis,
    Basis,
    compiled,
    inlined,
    unsigned,
)
from cutbank.trainer.lp.marks import SPAN, WORD, beyond, bit_count, lowest_bit

CANCELLED = 1e-4
"""Times the least pivot: the share of a term that is only rounding if no more is left of a sum."""

SPARSE = 4
"""With at most one nonzero in so many, it is quicker to go entry by entry."""


@compiled
def clear(vector: Floats, length: int) -> None:
    for at in range(length):
        vector[at] = 0.0


@inlined
def list_nonzero(vector: Floats, length: int, dust: float, places: Integers) -> int:
    """List the places where a vector is beyond `dust`, and return how many there are."""
    count = 0
    for first in range(0, length, SPAN):
        marks = beyond(vector, first, dust) & ((1 << min(SPAN, length - first)) - 1)
        while marks != 0:
            places[unsigned(count)], marks = first + lowest_bit(marks), marks & (marks - 1)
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
def gather(own: Axis, other: Axis, line: int, amount: float, target: Floats, rank: int) -> None:
    """Add a multiple of one of `own`'s lines to a vector over `other`'s part of the basis. The place after is scrap."""
    fixed, position = own.counts[FIXED], other.position
    if line >= fixed:
        for place in range(len(own.touched)):
            member = position[unsigned(own.touched[place])]
            target[unsigned(member if member >= 0 else rank)] += amount * own.working[place, unsigned(line - fixed)]
        return
    for at in range(own.start[unsigned(line)], own.start[unsigned(line + 1)]):
        member = position[own.indices[unsigned(at)]]
        target[unsigned(member if member >= 0 else rank)] += amount * own.entry[unsigned(at)]
    place = other.place[unsigned(line)]
    for slot in range(other.counts[WORKING] if place >= 0 else 0):
        member = position[unsigned(other.counts[FIXED] + slot)]
        target[unsigned(member if member >= 0 else rank)] += amount * other.working[unsigned(place), slot]


@compiled
def times_inverse(basis: Basis, result: Floats) -> None:
    """`gathered`, over the basic columns, times the inverse."""
    rank = basis.counts[RANK]
    clear(result, rank)
    for at in range(list_nonzero(basis.gathered, rank, 0.0, basis.nonzero)):
        p = unsigned(basis.nonzero[at])
        add_multiple(result, basis.gathered[p], basis.inverse[p], rank, basis)


@inlined
def words_of(basis: Basis) -> int:
    """Those of a pattern that are in use."""
    return int(min(basis.pattern.shape[1], basis.counts[RANK] // WORD + 1))


@inlined
def add_column(basis: Basis, q: int, amount: float, result: Floats) -> None:
    """Add a multiple of a column of the inverse. Entries that turn out to be zero leave its pattern."""
    cancelled, pattern = CANCELLED * basis.figures[LEAST_PIVOT], basis.pattern[q]
    for word in range(words_of(basis)):
        marks, zeros = pattern[word], 0
        while marks != 0:
            bit, marks = lowest_bit(marks), marks & (marks - 1)
            p = unsigned(word * WORD + bit)
            entry = basis.inverse[p, q]
            result[p] = plus(result[p], amount * entry, cancelled)
            zeros |= int(entry == 0.0) << bit
        pattern[word] &= ~zeros


@compiled
def inverse_times(basis: Basis, result: Floats, dust: float) -> None:
    """The inverse times `gathered`, over the active rows. Entries within `dust` of zero may be left out."""
    rank, count, entries = basis.counts[RANK], 0, basis.inverse.size
    if words_of(basis) > 0:
        count, entries = list_nonzero(basis.gathered, rank, dust, basis.nonzero), 0
        for at in range(count if 3 * SPARSE * count > rank else 0):
            for word in range(words_of(basis)):
                entries += bit_count(basis.pattern[unsigned(basis.nonzero[at]), word])
    if 3 * SPARSE * entries <= rank * rank:
        clear(result, rank)
        for at in range(count):
            q = unsigned(basis.nonzero[at])
            add_column(basis, q, basis.gathered[q], result)
    else:
        for p in range(rank):
            line, total = basis.inverse[p], 0.0
            for q in range(rank):
                total += line[q] * basis.gathered[q]
            result[p] = total


@compiled
def seat(axis: Axis, line: int, position: int) -> None:
    axis.members[position] = line
    axis.position[line] = position


@inlined
def marks_of(vector: Floats, word: int, length: int) -> int:
    """One word of a vector's pattern."""
    first = word * WORD
    marks = beyond(vector, first, 0.0) | beyond(vector, first + SPAN, 0.0) << SPAN
    return marks if length - first >= WORD else marks & ((1 << max(length - first, 0)) - 1)


@inlined
def mark(basis: Basis, p: int, q: int) -> None:
    basis.pattern[unsigned(q), unsigned(p) // unsigned(WORD)] |= 1 << (p & (WORD - 1))


@compiled
def shrink_inverse(rows: Axis, columns: Axis, basis: Basis, p: int, q: int) -> None:
    """Drop the basic column at `p` and the active row at `q`, filling the holes with the last ones."""
    last, words = basis.counts[RANK] - 1, words_of(basis)
    for at in range(last + 1):
        basis.inverse[p, at] = basis.inverse[last, at]
    for at in range(last + 1 if words > 0 else 0):
        if basis.pattern[at, last // WORD] >> (last & (WORD - 1)) & 1:
            basis.pattern[at, last // WORD] ^= 1 << (last & (WORD - 1))
            if p != last:
                mark(basis, p, at)
    if p != last:
        seat(columns, columns.members[last], p)
        basis.lengths[p], basis.outside[p] = basis.lengths[last], basis.outside[last]
    if q != last:
        for at in range(last):
            basis.inverse[at, q] = basis.inverse[at, last]
        for word in range(words):
            basis.pattern[q, word] = basis.pattern[last, word]
        seat(rows, rows.members[last], q)
    basis.counts[RANK] = last


@inlined
def subtract_product(basis: Basis, scale: float) -> None:
    """Take `by_column` times `by_row` times `scale` from the inverse."""
    rank, words, cancelled = basis.counts[RANK], words_of(basis), CANCELLED * basis.figures[LEAST_PIVOT]
    sparse = words > 0 and 2 * SPARSE * basis.counts[BY_ROW] <= rank
    for at in range(basis.counts[BY_COLUMN]):
        p = unsigned(basis.in_column[at])
        basis.lengths[p] = 0.0
        if not sparse:
            add_multiple(basis.inverse[p], -basis.by_column[p] * scale, basis.by_row, rank, basis)
    for word in range(words):
        changed = marks_of(basis.by_column, word, rank)
        for at in range(basis.counts[BY_ROW] if changed != 0 else 0):
            q = unsigned(basis.in_row[at])
            amount, marks, zeros = -basis.by_row[q] * scale, changed if sparse else 0, 0
            while marks != 0:
                bit, marks = lowest_bit(marks), marks & (marks - 1)
                p = unsigned(word * WORD + bit)
                basis.inverse[p, q] = entry = plus(basis.inverse[p, q], amount * basis.by_column[p], cancelled)
                zeros |= int(entry == 0.0) << bit
            basis.pattern[q, word] = (basis.pattern[q, word] | changed) & ~zeros


@compiled
def update_inverse(rows: Axis, columns: Axis, basis: Basis, leaving: int, entering: int, pivot: float) -> None:
    """A rank-one update. A row for a column grows the basis, a column for a row shrinks it, and like for like swaps."""
    rank, scale, words = basis.counts[RANK], 1.0 / pivot, basis.pattern.shape[1]
    subtract_product(basis, scale)
    p = q = rank
    if leaving >= 0:
        p, columns.position[leaving] = columns.position[leaving], -1
    if entering < 0:
        q, rows.position[~entering] = rows.position[~entering], -1
    if entering >= 0:
        for at in range(rank):
            basis.inverse[p, at] = -basis.by_row[at] * scale
        for at in range(basis.counts[BY_ROW] if words > 0 else 0):
            mark(basis, p, basis.in_row[at])
        seat(columns, entering, p)
        basis.lengths[p] = 0.0
    if leaving < 0:
        for at in range(rank):
            basis.inverse[at, q] = basis.by_column[at] * scale
        for word in range(words):
            basis.pattern[q, word] = marks_of(basis.by_column, word, rank)
        seat(rows, ~leaving, q)
    if entering >= 0 and leaving < 0:
        basis.inverse[rank, rank] = scale
        if words > 0:
            mark(basis, rank, rank)
        basis.counts[RANK] = rank + 1
    elif entering < 0 and leaving >= 0:
        shrink_inverse(rows, columns, basis, p, q)
    basis.counts[UPDATES] += 1


@compiled
def rebuild_inverse(rows: Axis, columns: Axis, basis: Basis) -> bool:
    """Gauss-Jordan elimination in place, whose pivoting reorders the active rows. False if the basis is singular."""
    rank, inverse = basis.counts[RANK], basis.inverse
    basis.counts[UPDATES] = 0
    for q in range(rank):
        clear(inverse[q], rank + 1)
        gather(rows, columns, rows.members[q], 1.0, inverse[q], rank)
        basis.lengths[q] = 0.0
        for word in range(basis.pattern.shape[1]):
            basis.pattern[q, word] = 0
    for p in range(rank):
        best = p
        for q in range(p + 1, rank):
            if abs(inverse[q, p]) > abs(inverse[best, p]):
                best = q
        if not abs(inverse[best, p]) > 0.01 * basis.figures[LEAST_PIVOT]:
            return False
        scale, inverse[best, p], row = 1.0 / inverse[best, p], 1.0, rows.members[best]
        for at in range(rank):
            inverse[best, at], inverse[p, at] = inverse[p, at], inverse[best, at] * scale
        seat(rows, rows.members[p], best)
        seat(rows, row, p)
        for q in range(rank):
            amount = inverse[q, p]
            if q != p and amount != 0.0:
                inverse[q, p] = 0.0
                add_multiple(inverse[q], -amount, inverse[p], rank, basis)
    for p in range(rank if words_of(basis) > 0 else 0):
        for q in range(rank):  # a row has no spare places
            basis.gathered[q] = inverse[p, q]
        for at in range(list_nonzero(basis.gathered, rank, 0.0, basis.nonzero)):
            mark(basis, p, basis.nonzero[at])
    return True
