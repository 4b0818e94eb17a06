"""Noticing a plan that runs its stores down because nothing follows its last stage."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cutbank.store.records import LoggedDecision, OutlookRow
from cutbank.trainer.modelling.names import listing
from cutbank.trainer.planning.model import Step
from cutbank.trainer.planning.plan import Planner

DRAINED = 0.5
"""The share of what the stores usually hold, below which they count as run down."""


def drained(planner: Planner, decision: LoggedDecision, outlook: Sequence[OutlookRow]) -> list[str]:
    """The stores that end far lower than they stand today and for most of the plan, if the last stage ignores them.

    Each counts by what a unit in it is worth today, and only if together they fall so.
    """
    model, paths = planner.model, defaultdict[str, list[float]](list)
    if planner.horizon.periodic or model.closes or not outlook:
        return []
    last = (Step(outlook[-1].target_period, planner.frequency, last=each) for each in (False, True))
    if len({model.stage(step).address for step in last}) > 1:
        return []
    for row in outlook:
        paths[row.variable].append(row.median)
    worth, usual, left = (dict[str, float]() for _ in range(3))
    for name, (floor, _) in decision.details.get("limits", {}).items():
        value = decision.marginal_values.get(name, 0.0) * (1 if model.sense == "max" else -1)
        if value >= 0 and floor is not None and name in paths and name in decision.incoming:
            levels = [decision.incoming[name], decision.outgoing[name], *paths[name][:-1]]
            worth[name], usual[name], left[name] = value, float(np.mean(levels)) - floor, paths[name][-1] - floor
    if not sum(worth[name] * (DRAINED * usual[name] - left[name]) for name in worth) > 0:
        return []
    names = (name for name in worth if left[name] < DRAINED * usual[name])
    return sorted(names, key=lambda name: -worth[name] * usual[name])


def note(names: Sequence[str], end: str) -> str:
    return (
        f"The plan runs down {listing(names, 3)} by {end} only because its horizon ends there, and what is left is "
        "worth nothing. That can make today's decision too free with it. Add periodic = true and a discount under "
        "[model], or give the end a value."
    )
