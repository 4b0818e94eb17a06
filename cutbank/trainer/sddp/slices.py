"""A function's two bounds at any states, from its cuts and points alone."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from cutbank.trainer.arrays import Flags, Floats
from cutbank.trainer.highs.balance import BalanceLP
from cutbank.trainer.highs.refinement import Magnitudes, answers
from cutbank.trainer.lp.program import TOLERANCE
from cutbank.trainer.records import Cuts, Learned

_EPSILON = float(np.finfo(float).eps)
_MISS = 1e-13
"""How far a mix may be from a state, as a share of each coordinate: little more than the state's own rounding."""

_exact: Callable[[Floats], Any] = np.frompyfunc(Fraction, 1, 1)


def bounds_at(learned: Learned, states: Floats, belief: Floats | None = None) -> tuple[Floats, Floats]:
    """The lower and upper bounds, as costs, at each row of `states`. They are infinite where nothing is known.

    Both are plus infinity where no policy is feasible.
    `belief` is over the hidden nodes, and even if left out. Points that a steeper estimate has voided do not count.
    """
    cuts, points = learned.cuts, learned.points
    members = cuts.belief.shape[1]
    belief = np.full(members, 1 / members) if belief is None else np.asarray(belief, float)
    valid = (points.assumed_slope == 0) | (points.assumed_slope == points.assumed_slope.max(initial=0.0))
    costs, places, rays = (
        points.value[valid][:, belief > 0] @ belief[belief > 0],
        points.state[valid],
        points.ray[valid],
    )
    upper = np.array([_least_mix(costs, places, rays, state) for state in states])
    lower = _lower_bounds(cuts, states, belief)
    if learned.feasibility is not None:
        lower[_ruled_out(learned.feasibility, states, belief) & (upper == np.inf)] = np.inf
    return lower, upper


def _ruled_out(feasibility: Cuts, states: Floats, belief: Floats) -> Flags:
    """Where no policy is feasible, by more than the tolerance."""
    applies = ~feasibility.belief[:, belief == 0].any(axis=1)
    intercept, slope = feasibility.intercept[applies], feasibility.slope[applies]
    terms = np.abs(intercept) + np.abs(states) @ np.abs(slope.T)
    return np.asarray((intercept + states @ slope.T > TOLERANCE * terms).any(axis=1))


def _lower_bounds(cuts: Cuts, states: Floats, belief: Floats) -> Floats:
    # A cut that was made far away is a small difference of large terms here, and gives up their rounding.
    steepness = np.abs(cuts.slope)
    terms = np.abs(cuts.intercept) + (steepness * np.abs(cuts.state)).sum(axis=1) + np.abs(states) @ steepness.T
    heights = cuts.intercept + states @ cuts.slope.T - (1 + states.shape[1]) * _EPSILON * terms
    if len(belief) == 1:
        return np.asarray(heights.max(axis=1, initial=-np.inf))
    # The function is concave in the belief, so any mix of the cuts' beliefs that makes this one gives a bound.
    beliefs, which = np.unique(cuts.belief, axis=0, return_inverse=True)
    highest = np.full((len(beliefs), len(states)), -np.inf)
    np.maximum.at(highest, which.ravel(), heights.T)
    places, rays = np.vstack([np.zeros(len(belief)), beliefs]), np.arange(1 + len(beliefs)) > 0
    return np.array([-_least_mix(np.append(0.0, -row), places, rays, belief) for row in highest.T])


def _least_mix(costs: Floats, places: Floats, rays: Flags, target: Floats) -> float:
    """The cost of making `target` from a convex mix of points plus steps along rays; infinite if no mix is verified."""
    finite = np.isfinite(costs)
    costs, places, rays = costs[finite], places[finite], rays[finite]
    if rays.all():
        return np.inf
    offsets, least = np.where(rays[:, None], places, places - target), np.inf
    matrix = np.block([[offsets.T, np.zeros((len(target), 1))], [~rays, -1.0]])
    start, upper = np.append(np.zeros(len(costs)), 1.0), np.append(np.full(len(costs), np.inf), 1.0)
    for quantile in (0.25, 1.0, 0.0):
        units = _units(np.abs(offsets), rays, quantile)
        typical = np.median(np.abs(costs * units.columns[:-1])[costs != 0]) if costs.any() else 1.0
        lp = BalanceLP(sparse.csr_array(matrix), np.append(costs / typical, 0.0), start, upper, _MISS / 4)
        for answer in answers(lp, units, start):
            used = np.flatnonzero(answer.values[:-1])
            columns = np.column_stack([places[used], ~rays[used]])
            cost = _verified_cost(costs[used], columns, answer.values[used], np.append(target, 1.0))
            least = min(least, cost)
            if answer.optimal and cost < np.inf:
                return least
    return least


def _units(distances: Floats, rays: Flags, quantile: float) -> Magnitudes:
    """Each coordinate is measured by a quantile of the points' distances. A far point then counts like a ray."""

    def typical(sizes: Floats) -> Floats:
        return np.array(
            [np.quantile(each[each > 0], quantile, method="lower") if each.any() else 0.0 for each in sizes.T]
        )

    def steps(rows: Floats) -> Floats:
        lengths = (distances[:, rows > 0] / rows[rows > 0]).max(axis=1, initial=0.0)
        return np.asarray(1 / np.where(rays & (lengths > 0), lengths, np.maximum(lengths, 1.0)))

    rows = typical(distances[~rays])
    rows = np.where(rows > 0, rows, typical(distances * steps(rows)[:, None]))
    return Magnitudes(np.append(np.where(rows > 0, rows, 1.0), 1.0), np.append(steps(rows), 1.0))


def _verified_cost(costs: Floats, columns: Floats, weights: Floats, target: Floats) -> float:
    """The cost of a mix of the rows of `columns`, once its weights are polished to make `target`; else infinity.

    Far points on either side of a state lose it in their rounding, so the sums are taken in fractions.
    """
    terms = weights @ np.abs(columns) + np.abs(target)
    allowed = _MISS * np.abs(target) + _MISS**2 * terms
    scale = np.where(terms > 0, terms, 1.0)
    shares, polished, exact_columns = (columns * weights[:, None] / scale).T, _exact(weights), _exact(columns)
    for _ in range(4 if len(weights) else 0):
        miss = (_exact(target) - polished @ exact_columns).astype(float)
        if (np.abs(miss) <= allowed).all():
            return float(polished @ _exact(costs))
        polished = np.maximum(polished + _exact(weights * np.linalg.lstsq(shares, miss / scale)[0]), 0)
    return np.inf
