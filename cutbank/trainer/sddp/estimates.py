"""The last resort of the inner bound: a price on each direction that is estimated from the cuts, and not proven.

The estimate is a cost for one scaled unit of any state.
"""

import math

import numpy as np

from cutbank.trainer.sddp.approximation import Approximation, Kind, NewRows
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.cost_to_go import CostToGo, axes, declared_box

MARGIN = 4.0
"""An estimated slope is at least this many times the steepest cut when it is set, and half that afterwards."""

MOST_NAMED = 5


def steepest(context: Context, entries: list[NewRows]) -> float:
    """The largest slope among the cuts of costs-to-go."""
    largest = 0.0
    for address, kind, rows in entries:
        if kind is Kind.CUTS and (cost_to_go := context.graph.costs_to_go.get(address)):
            unit = context.scales.of_states(cost_to_go)
            largest = max(largest, np.abs(rows[:, 1 : 1 + len(unit)] * unit).max(initial=0.0))
    return largest


def estimate_slope(context: Context, approximation: Approximation) -> float:
    slope = max(MARGIN * steepest(context, approximation.entries()), MARGIN * approximation.assumed_slope)
    return 2.0 ** math.ceil(math.log2(slope or context.scales.cost))


def price_by_estimate(context: Context, approximation: Approximation, cost_to_go: CostToGo) -> None:
    approximation.assumed_slope = approximation.assumed_slope or estimate_slope(context, approximation)
    for direction, unit in zip(axes(cost_to_go), np.tile(context.scales.of_states(cost_to_go), 2), strict=True):
        price = np.full(cost_to_go.members, approximation.assumed_slope / unit)
        approximation.add_point(cost_to_go.address, direction, price, ray=True)


def revised(context: Context, approximation: Approximation, recent: list[NewRows], crossed: bool) -> float | None:
    """The estimate that must replace the present one, if any must. That voids the points which rest on it.

    A cut that comes near it raises it, as do bounds that cross. A feasibility cut shows that some direction has no
    price at all, and ends estimates.
    """
    slope = approximation.assumed_slope
    if slope and approximation.restricted:
        return 0.0
    if 0 < slope < 1e100 and (crossed or MARGIN / 2 * steepest(context, recent) > slope):
        return estimate_slope(context, approximation)
    return None


def reason(context: Context, approximation: Approximation) -> str:
    """Why the inner bound is only estimated, from the last cost-to-go that needs the estimate."""
    unpriced, unbounded = list[str](), list[str]()
    for cost_to_go in context.graph.costs_to_go.values():
        points = approximation.learned(cost_to_go.address).points
        if not points.assumed_slope.any():
            continue
        rays = points.state[points.ray & (points.assumed_slope == 0) & (np.count_nonzero(points.state, axis=1) == 1)]
        lacking = ~np.array([(rays < 0).any(axis=0), (rays > 0).any(axis=0)])
        open_ended = lacking & np.isinf(declared_box(cost_to_go, cost_to_go.parents))
        unpriced = [repr(name) for name, each in zip(cost_to_go.variables, lacking.T, strict=True) if each.any()]
        unbounded = [
            f"{cost_to_go.variables[at]!r} {('a lower', 'an upper')[end]} bound" for end, at in np.argwhere(open_ended)
        ]
        if unpriced:
            break

    def listed(items: list[str]) -> str:
        return ", ".join(items[:MOST_NAMED]) + (
            f" and {len(items) - MOST_NAMED} more" if len(items) > MOST_NAMED else ""
        )

    if unbounded:
        return f"no price can be derived for a state that has no limit: give {listed(unbounded)}, or declare `slopes`"
    return (
        f"no price can be derived for a change in {listed(unpriced) or 'the states'}, and their bounds have too many "
        "corners to evaluate: let the stages spill or make up any amount at some cost, or declare `slopes`"
    )
