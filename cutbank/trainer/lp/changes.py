"""Putting a state and an outcome into the kernel's arrays."""

from typing import NamedTuple

from cutbank.trainer.arrays import Floats
from cutbank.trainer.lp.basis import (
    move_column,
)
from cutbank.trainer.lp.compiled import (
    FIXED,
    Axis,
    Basis,
    compiled,
    unsigned,
)
from cutbank.trainer.lp.inverse import clear
from cutbank.trainer.lp.references import IntegerMatrix, Matrix


class Changes(NamedTuple):
    """What a state and an outcome change. Each table has a row for each term: where it goes, then its parameter."""

    row_bounds: Matrix  # (2, rows) before any shift
    shift_at: IntegerMatrix  # row, state, parameter
    shift: Floats
    cost_at: IntegerMatrix  # column, parameter; holds every term of a column that has a random one
    cost: Floats
    entry_at: IntegerMatrix  # place by rows, place by columns, parameter; likewise
    entry: Floats
    pin_bounds: Matrix  # (2, pins): the pinned columns' own
    gradient_terms: Floats  # room to work in


@compiled
def shift_term(changes: Changes, term: int) -> tuple[int, int, int]:
    """Its row, state and parameter."""
    return unsigned(changes.shift_at[term, 0]), unsigned(changes.shift_at[term, 1]), unsigned(changes.shift_at[term, 2])


@compiled
def load_bounds(rows: Axis, changes: Changes, state: Floats, outcome: Floats) -> tuple[float, float]:
    """Move the state and the noise to the rows' bounds. Returns their part of the objective, and its terms' size."""
    fixed, shifted = rows.counts[FIXED], rows.rate
    clear(shifted, fixed + 1)
    clear(rows.shifted, fixed)
    size = 0.0
    for term in range(len(changes.shift)):
        row, factor, parameter = shift_term(changes, term)
        amount = changes.shift[term] * outcome[parameter] * (state[factor] if factor < unsigned(len(state)) else 1.0)
        shifted[row] += amount
        if row < unsigned(fixed):
            rows.shifted[row] += abs(amount)
        else:
            size += abs(amount)
    for row in range(fixed):
        rows.lower[row] = changes.row_bounds[0, row] - shifted[row]
        rows.upper[row] = changes.row_bounds[1, row] - shifted[row]
    return float(shifted[fixed]), size


@compiled
def load_pins(rows: Axis, columns: Axis, changes: Changes) -> None:
    """A value outside its column's own bounds leaves the row missed, with nothing that could mend it."""
    for at in range(len(rows.pins)):
        row, column = rows.pins[at], columns.pins[at]
        value = rows.lower[row] / rows.entry[rows.start[row]]
        value = min(max(value, changes.pin_bounds[0, at]), changes.pin_bounds[1, at])
        columns.lower[column] = columns.upper[column] = value
        move_column(rows, columns, column, value)


@compiled
def load_coefficients(rows: Axis, columns: Axis, basis: Basis, changes: Changes, outcome: Floats) -> None:
    for term in range(len(changes.cost)):
        basis.cost[changes.cost_at[term, 0]] = 0.0
    for term in range(len(changes.cost)):
        basis.cost[changes.cost_at[term, 0]] += changes.cost[term] * outcome[changes.cost_at[term, 1]]
    for term in range(len(changes.entry)):
        rows.entry[changes.entry_at[term, 0]] = 0.0
    for term in range(len(changes.entry)):
        at = changes.entry_at[term, 0]
        rows.entry[at] += changes.entry[term] * outcome[changes.entry_at[term, 2]]
        columns.entry[changes.entry_at[term, 1]] = rows.entry[at]
