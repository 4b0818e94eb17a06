"""How the kernel is compiled, and the arrays that it works in."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.lp.references import Indices, IntegerMatrix, Matrix

Function = TypeVar("Function", bound=Callable[..., Any])

# The kernel allocates nothing, so it needs no reference counting. Infinities and NaN keep their meaning.
OPTIONS: dict[str, Any] = {"_nrt": False, "nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
_INTERNAL = {**OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return cast(Function, numba.njit(**_INTERNAL)(function))


def inlined(function: Function) -> Function:
    """The same, for one whose call costs as much as its work on a small LP."""
    return cast(Function, numba.njit(**_INTERNAL, forceinline=True)(function))


def compiled_in_order(function: Function) -> Function:
    """The same, for short sums of scattered terms. Vectorising those costs more than it gains."""
    return cast(Function, numba.njit(**{**_INTERNAL, "fastmath": {"contract"}})(function))


def compiled_without_nan(function: Function) -> Function:
    """The same, for a search whose minimum may be vectorised. What NaN does to it, the answer's check finds."""
    options = {**_INTERNAL, "fastmath": {*OPTIONS["fastmath"], "nnan", "nsz"}}
    return cast(Function, numba.njit(**options)(function))


unsigned = cast(Callable[[int], int], np.uint64)
"""An index of this type is not tested for wrapping around. Compare it with its like, or both become floats."""

LANES = 16
"""The numbers that one turn of a vectorised loop takes."""

AT_LOWER, AT_UPPER, HELD, FREE = 1.0, -1.0, 0.0, 2.0
"""Which way a variable may move: up, down, not by itself (basic, or with equal bounds), or either way."""

NONE = 1 << 40
"""No variable. Column j is the variable j, and the activity of row i is the variable ~i."""

FIXED, WORKING, POOLED, ARE_ROWS = range(4)
"""Places in `Axis.counts`: the program's own lines, the lines in the working set and in the pool, and a flag."""

RANK, SOLVES, PIVOTS, UPDATES, DUALS_CHECKED, LENIENT = range(6)
"""Places in `Basis.counts`: the basis's size, totals, pivots since the inverse was rebuilt, and two flags."""

BY_ROW, BY_COLUMN, STRETCHES, STRETCH = range(6, 10)
"""More places there: the lengths of three lists, and the columns in a stretch."""

CAREFUL, KEEPING = range(10, 12)
"""Two more flags: whether each pivot mends what rounding did, and whether ties go to the state that cuts favour."""

PRIMAL_ROUNDING, DUAL_ROUNDING, SLACK, FIRST_SLACK, LEAST_PIVOT = range(5)
"""Places in `Basis.figures`: what pivoting allows for rounding and overlooks, now and at first; its smallest pivot."""

PRIMAL, PRIMAL_SIZE, DUAL, DUAL_SIZE, COLUMN_PART, COLUMN_SIZE = range(5, 11)
"""More places there: the checked objectives, and the columns' part of the dual one, each with the size of its terms."""

FAR = 2.0**24
"""A scaled bound beyond this is a stand-in for infinity. A column goes there only if it must, as that loses digits."""


class Axis(NamedTuple):
    """The rows of an LP, or its columns. A line is one of either: first the program's, then the working set's."""

    start: Indices  # the program's lines, compressed
    indices: Indices
    entry: Floats
    touched: Integers  # the lines of the other axis that pooled lines have entries in
    place: Integers  # for each of the other axis's own lines, its place in `touched`, or -1
    pool: Matrix  # (touched + 1, capacity); the last row holds a cut's lower bound
    usage: Floats  # how much the answers so far have leant on each pooled line
    working: Matrix  # (touched, slots): the pooled lines that the simplex sees
    origin: Integers  # each slot's line in the pool
    stamp: Integers  # the last solve in which each slot was in the basis
    counts: Integers
    lower: Floats
    upper: Floats
    value: Floats  # a column's value, or a row's activity
    reduced: Floats  # a column's reduced cost, or a row's dual
    side: Floats
    shifted: Floats  # the size of the terms that the state and the outcome add to a row
    position: Integers  # a basic column's or an active row's place in the basis, or -1
    members: Integers  # the basic columns, or the active rows
    rate: Floats  # the pivot row (over columns), or the pivot column (over rows)
    pins: Integers  # equations with one entry, or their columns. They fix those, and need no place in the basis


class Basis(NamedTuple):
    """The inverse of the active rows by the basic columns, and room to work in."""

    inverse: Matrix  # [basic column, active row]
    pattern: IntegerMatrix  # for each active row, bits for the entries that may not be zero. A small basis has none
    by_row: Floats  # how the leaving variable moves with each active row
    by_column: Floats  # how each basic column moves with the entering variable
    in_row: Integers  # the places that count in `by_row`
    in_column: Integers
    reach: Integers  # for each row, and last for any cut, bits for the stretches of columns that it has entries in
    stretches: Integers  # the first column of each stretch where the pivot row may not be zero
    outside: Floats  # how far each basic column is outside its bounds
    motion: Floats  # how far each basic column is to move
    gathered: Floats
    nonzero: Integers  # the places that count in a vector over the basis
    lengths: Floats  # the square of each row of the inverse, or 0 if it has changed since
    cost: Floats
    true_cost: Floats  # of the columns that cuts touch, while ties are being broken
    candidates: Integers
    ratios: Matrix  # (4, candidates): ratio, ratio with tolerance, pivot size, and what a bound flip is worth
    scores: Floats
    figures: Floats
    counts: Integers
