"""A function's two bounds at any states, from its cuts and points alone."""

import numpy as np
from scipy.optimize import linprog

from cutbank.trainer.arrays import Floats
from cutbank.trainer.records import Learned


def _least_mix(costs: Floats, columns: Floats, target: Floats) -> float:
    """The cheapest nonnegative mix of the rows of `columns` that makes `target`; infinite if none does."""
    if not len(costs):
        return np.inf
    scale, unit = np.abs(columns).max(axis=0), np.abs(costs).max() or 1.0
    scale = np.where(scale > 0, scale, 1.0)
    length = np.maximum(np.abs(columns / scale).max(axis=1), 1e-300)
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    found = linprog(costs / unit / length, A_eq=(columns / scale).T / length, b_eq=target / scale, options=tight)  # type: ignore[call-overload]
    return float(found.fun * unit) if found.status == 0 else np.inf


def bounds_at(learned: Learned, states: Floats, belief: Floats | None = None) -> tuple[Floats, Floats]:
    """The lower and upper bounds, as costs, at each row of `states`. They are infinite where nothing is known.

    `belief` is over the hidden nodes, and even if left out. Points that a steeper estimate has voided do not count.
    """
    cuts, points = learned.cuts, learned.points
    members = cuts.belief.shape[1]
    belief = np.full(members, 1 / members) if belief is None else np.asarray(belief, float)
    heights = cuts.intercept + states @ cuts.slope.T
    if members == 1:
        lower = heights.max(axis=1, initial=-np.inf)
    else:
        lower = np.array([-_least_mix(-row, cuts.belief, belief) for row in heights])
    valid = (points.assumed_slope == 0) | (points.assumed_slope == points.assumed_slope.max(initial=0.0))
    columns = np.column_stack([points.state, ~points.ray])[valid]
    upper = [_least_mix(points.value[valid] @ belief, columns, np.append(state, 1.0)) for state in states]
    return lower, np.array(upper)
