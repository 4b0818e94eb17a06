"""Iterative refinement: HiGHS corrects an answer's errors, magnified to where its tolerances can see them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from cutbank.trainer.arrays import Flags, Floats
from cutbank.trainer.highs.balance import BalanceLP

PATIENCE = 6
"""Refinement ends after this many rounds in which neither kind of error fell to a tenth of its least so far."""

FAR = 1e7
"""A bound this many steps away is left out, and a cost is cut to this size, so that neither drowns the rest."""

ROUNDING = 1e-13
_OPTIMAL, _INFEASIBLE = 0, 2


@dataclass(frozen=True, eq=False)
class Magnitudes:
    """The typical size of each row's terms and of each column's value. They help the solver, and excuse nothing."""

    rows: Floats
    columns: Floats


@dataclass(frozen=True, eq=False)
class Answer:
    """Values within their bounds, and a dual for each row. Only an `optimal` answer has passed every test."""

    values: Floats
    duals: Floats
    optimal: bool


def answers(lp: BalanceLP, units: Magnitudes, start: Floats, held: Flags | None = None) -> Iterator[Answer]:
    """Ever better answers, until one is optimal or HiGHS gets no further. `held` columns stay at their `start`."""
    moving = (lp.lower < lp.upper) & (True if held is None else ~held)
    matrix = (sparse.diags_array(1 / units.rows) @ lp.matrix @ sparse.diags_array(units.columns)).tocsc()[:, moving]
    values, duals, price = start.copy(), np.zeros(len(units.rows)), 1.0
    unit, lower, upper = units.columns[moving], lp.lower[moving], lp.upper[moving]
    least, last_gain = np.full(2, np.inf), 0
    for count in itertools.count():
        residuals, reduced = lp.residuals(values) / units.rows, lp.reduced_costs(duals) * units.columns
        wrong, reduced = lp.misplaced(values, reduced)[moving], reduced[moving]
        if not (wrong.any() or residuals.any()):
            if not count:
                yield Answer(values, duals, lp.is_optimal(values, duals))
            return
        room = np.column_stack([lower - values[moving], upper - values[moving]]) / unit[:, None]
        length = np.abs(residuals).max(initial=0.0)
        if wrong.any():
            price = np.abs(reduced[wrong]).max()
            length = max(length, min(np.where(reduced > 0, -room[:, 0], room[:, 1])[wrong].max(), 1.0))
        if count > last_gain + PATIENCE:
            return
        if (gained := np.array([length, price]) < least / 10).any():
            least, last_gain = np.where(gained, [length, price], least), count
        costs = np.clip(reduced, -FAR * price, FAR * price) / price
        found = _correction(matrix, costs, -residuals, room, length if count else max(length, 1.0))
        if found is None:
            return
        steps, prices = found
        moved = np.clip(_add(values[moving], steps * unit), lower, upper)
        values = values.copy()
        values[moving] = np.select([steps <= room[:, 0], steps >= room[:, 1]], [lower, upper], moved)
        duals = _add(duals, prices * price / units.rows)
        optimal = lp.is_optimal(values, duals)
        yield Answer(values, duals, optimal)
        if optimal:
            return


def optimum(lp: BalanceLP, units: Magnitudes, start: Floats, held: Flags | None = None) -> Answer | None:
    """A verified optimum, if one is found in these units."""
    return next((answer for answer in answers(lp, units, start, held) if answer.optimal), None)


def is_infeasible(lp: BalanceLP, units: Magnitudes, start: Floats) -> bool:
    """Whether a dual ray proves it. Such a ray is the dual of the least violation of the rows."""
    count, identity = len(units.rows), sparse.eye_array(len(units.rows))
    violation = np.tile(units.rows, 2)
    elastic = BalanceLP(
        sparse.csr_array(sparse.hstack([lp.matrix, identity, -identity])),
        np.append(np.zeros(len(start)), 1 / violation),
        np.append(lp.lower, np.zeros(2 * count)),
        np.append(lp.upper, np.full(2 * count, np.inf)),
    )
    wider = Magnitudes(units.rows, np.append(units.columns, violation))
    return any(lp.refutes(each.duals) for each in answers(elastic, wider, np.append(start, np.zeros(2 * count))))


def is_unbounded(lp: BalanceLP, units: Magnitudes, start: Floats) -> bool:
    """Whether a feasible point and a ray prove it. The ray is the best step of at most one unit in each column."""
    if optimum(BalanceLP(lp.matrix, np.zeros(len(start)), lp.lower, lp.upper), units, start) is None:
        return False
    down, up = np.isinf(lp.lower) * -units.columns, np.isinf(lp.upper) * units.columns
    directions = BalanceLP(lp.matrix, lp.cost, down, up)
    ray = optimum(directions, units, np.zeros(len(start)))
    # A gain that is only the rounding of large terms would leave every reduced cost negligible.
    return bool(ray and lp.cost @ ray.values < 0 and directions.reduced_costs(ray.duals) @ ray.values < 0)


def _add(old: Floats, step: Floats) -> Floats:
    """The sum, which is zero where the two cancel: a row of nothing but rounding errors could never pass its test."""
    total = old + step
    return np.where(np.abs(total) <= 10 * ROUNDING * np.abs(old), 0.0, total)


def _correction(
    matrix: sparse.csc_array, costs: Floats, target: Floats, room: Floats, length: float
) -> tuple[Floats, Floats] | None:
    """The cheapest steps within `room` (columns, 2) that change the rows by `target`, and their duals.

    Steps are expected to be about `length`. If only far bounds stop them, they are sought again at that distance.
    """
    while len(costs):
        far = np.abs(room) > FAR * length
        with np.errstate(over="ignore"):
            bounds = np.where(far, [-np.inf, np.inf], room / length)
        solved = _solve(matrix, costs, target / length, bounds)
        if solved.status == _OPTIMAL:
            steps, duals = (np.where(np.abs(part) < ROUNDING, 0.0, part) for part in (solved.x, solved.eqlin.marginals))
            at_bounds = [steps <= bounds[:, 0] * (1 - ROUNDING), steps >= bounds[:, 1] * (1 - ROUNDING)]
            return np.select(at_bounds, list(room.T), steps * length), duals
        length = np.abs(room[far]).min(initial=np.inf)
        if solved.status == _INFEASIBLE or np.isinf(length):
            break
    return None


def _solve(matrix: sparse.csc_array, costs: Floats, target: Floats, bounds: Floats) -> OptimizeResult:
    options = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    options["maxiter"] = 1000 + 3 * sum(matrix.shape)
    # Presolve may not tell infeasible from unbounded, so a failure is confirmed without it.
    for presolve in (True, False):
        solved: OptimizeResult = linprog(  # type: ignore[call-overload]  # the stubs omit sparse matrices
            costs, A_eq=matrix, b_eq=target, bounds=bounds, options=options | {"presolve": presolve}
        )
        if solved.status == _OPTIMAL:
            break
    return solved
