"""Units for the LP over a scenario tree, from what the problem moves: never from a ceiling or an unpaid penalty.

Sizes are logarithms to base two here. The LP's last columns are the slacks of its rows.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.highs.balance import BalanceLP
from cutbank.trainer.highs.refinement import Magnitudes

UNLABELLED = 0
"""The kind of a row that says nothing of units, as its coefficients are costs or probabilities."""

COST = 1
"""The kind of the columns that are in the objective's unit."""

COST_SPAN = 20
"""Costs within this many doublings of each other are weighed in one solve."""


def candidate_units(
    lp: BalanceLP, start: Floats, row_kinds: Integers, column_kinds: Integers
) -> Iterator[tuple[Magnitudes, Flags]]:
    """Units to try in turn, each with the columns to hold at `start` since they cost far more than the others.

    The cheapest costs come first. So a penalty that is never paid never enters the solver.
    """
    width = len(column_kinds)
    entries = lp.sizes[:, :width].tocoo()
    kept = (lp.lower < lp.upper)[entries.col]
    row, column, size = entries.row[kept], entries.col[kept], np.log2(entries.data[kept])
    is_cost = column_kinds == COST
    in_cost_row = np.isin(row, row[is_cost[column]])

    fitted = row_kinds[row] != UNLABELLED
    count = max(row_kinds.max(), column_kinds.max()) + 1
    relative, family = _fit(row_kinds[row[fitted]], column_kinds[column[fitted]], size[fitted], count)
    kinds = np.append(column_kinds, row_kinds)
    quantities = (relative + _levels(lp, start, relative[kinds], family[kinds], count)[family])[column_kinds]

    priced = in_cost_row & ~is_cost[column]
    prices = _greatest(column[priced], size[priced], width)
    # What no constant gives a size can take any, so it takes the one that makes its cost typical.
    worth = prices + quantities
    typical = np.median(worth[np.isfinite(worth)]) if np.isfinite(worth).any() else 0.0
    unsized = np.isinf(quantities)
    dearest = _greatest(family[column_kinds], prices + relative[column_kinds], count)[family[column_kinds]]
    quantities[unsized] = (relative[column_kinds] + np.where(np.isfinite(dearest), typical - dearest, 0.0))[unsized]
    worth = prices + quantities

    for cost_unit, dearest_weighed in _cost_units(np.unique(worth[np.isfinite(worth)])):
        held = worth > dearest_weighed
        columns = np.where(is_cost, cost_unit, quantities).round()
        rows = _greatest(row[~priced], (size + columns[column])[~priced], len(row_kinds))
        rows = np.where(np.isfinite(rows), rows, _logarithm(lp.sizes @ np.abs(start), 0.0)).round()
        yield Magnitudes(np.exp2(rows), np.exp2(np.append(columns, rows))), np.append(held, np.zeros(len(rows), bool))


def _cost_units(costs: Floats) -> Iterator[tuple[float, float]]:
    """Units for the objective, from these ascending costs, each with the dearest cost that it lets in."""
    if not len(costs):
        yield 0.0, np.inf
    left = costs
    while len(left):
        weighed, left = np.split(left, [np.searchsorted(left, left[0] + COST_SPAN)])
        if weighed[0] == costs[0]:
            yield float(np.median(weighed)), weighed[-1]
            continue
        # HiGHS drops tiny coefficients and stumbles on huge ones, so the unit is sought between cheap and dear.
        cheap = np.median(costs[costs < weighed[0]])
        for share in (0.5, 0.25, 1.0, 0.0, 0.75):
            yield cheap + share * (weighed[-1] - cheap), weighed[-1]


def _fit(rows: Integers, columns: Integers, sizes: Floats, count: int) -> tuple[Floats, Integers]:
    """A unit for each kind that brings the coefficients near one, and the families of kinds that rows connect.

    Only units within a family can be compared. This is the least-squares scaling of Curtis and Reid, reweighed so
    that a few stray coefficients do not pull the rest.
    """
    pairs, pair = np.unique(rows * count + columns, return_inverse=True)
    sizes, (rows, columns) = _greatest(pair, sizes, len(pairs)), np.divmod(pairs, count)
    identity = sparse.eye_array(count, format="csr")
    incidence = identity[rows] - identity[columns]
    family = connected_components(incidence.T @ incidence, directed=False)[1].astype(np.int64)
    pinned = np.zeros(count)
    pinned[np.unique(family, return_index=True)[1]] = 1.0
    weights = np.ones(len(pairs))
    for _ in range(5):
        normal = incidence.T @ sparse.diags_array(weights) @ incidence + sparse.diags_array(pinned)
        units = np.asarray(spsolve(sparse.csc_array(normal), incidence.T @ (weights * sizes)))
        misfit = np.abs(incidence @ units - sizes)
        if misfit.max(initial=0.0) < 4:
            break
        weights = 1 / np.maximum(misfit, 1.0)
    return units, family


def _levels(lp: BalanceLP, start: Floats, units: Floats, family: Integers, count: int) -> Floats:
    """For each family, the most that anything forces it to move, or else its nearest bound, if it has one."""
    height = lp.matrix.shape[0]
    forced = np.append((np.abs(start) * (lp.lower < lp.upper))[:-height], np.abs(lp.residuals(start)))
    levels = _greatest(family, _logarithm(forced, -np.inf) - units, count)
    room = np.minimum(_logarithm(start - lp.lower, np.inf), _logarithm(lp.upper - start, np.inf))
    nearest = -_greatest(family, units - room, count)
    return np.where(np.isfinite(levels) | np.isinf(nearest), levels, nearest)


def _greatest(group: Integers, values: Floats, count: int) -> Floats:
    greatest = np.full(count, -np.inf)
    np.maximum.at(greatest, group, values)
    return greatest


def _logarithm(sizes: Floats, of_zero: float) -> Floats:
    return np.asarray(np.log2(sizes, out=np.full(len(sizes), of_zero), where=sizes > 0))
