"""A mixture of tail means, bounded by the entropic measure, whose nesting one path estimates without any bias.

A tail mean magnifies a path's excess at each step where the path had little weight, and over dozens of steps one rare
path then decides a test. But for any excesses g of the branches,

    risk(values + g) - risk(values) <= slack + scale * log(law @ exp(g / scale))

and the mean of exp(g / scale) is linear from step to step. The slack comes from the branches within about `scale` of a
tail's threshold, so it shrinks with the square of the scale.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import kl_div

from cutbank.trainer.arrays import Floats
from cutbank.trainer.risk.tails import TailMixture
from cutbank.trainer.sddp.cost_to_go import CostToGo
from cutbank.trainer.sddp.graph import Graph

LONG = 8
"""From so many steps on, a test uses this bound as well."""

DENSITIES = 12
"""How many are tried for each branch, besides the measure's own."""


class Smoothed(NamedTuple):
    """`law` sums to the discount, and `slack` is before it."""

    law: Floats
    slack: float


def suits(graph: Graph) -> bool:
    measures = [each.risk for each in (graph.root, *graph.costs_to_go.values()) if each.risk]
    return graph.depth >= LONG and bool(measures) and all(isinstance(each, TailMixture) for each in measures)


def smoothed(cost_to_go: CostToGo, values: Floats, belief: Floats, scale: float) -> Smoothed:
    if not isinstance(measure := cost_to_go.risk, TailMixture):
        return Smoothed(belief @ cost_to_go.branch_probabilities, 0.0)
    nominal, parts = cost_to_go.distribution[0], cost_to_go.by_part(values)
    law, bound = smooth_mixture(measure, nominal, parts, scale)
    slack = max(bound - float(cost_to_go.reweigh(parts)[0] @ parts), 0.0)
    return Smoothed(cost_to_go.discount * cost_to_go.by_branch(law), slack)


def smooth_mixture(measure: TailMixture, nominal: Floats, values: Floats, scale: float) -> tuple[Floats, float]:
    """The law, and the risk of the values plus the slack.

    With its thresholds fixed, the measure is at most a mean of one convex function of each value, made of straight
    pieces. Each piece lies under the exponential of a density, but for that density's divergence from its slope.
    """
    order, partial = values.argsort()[::-1], measure.tails < 1
    reached, tails = nominal[order].cumsum(), measure.tails[partial]
    sides = (reached.searchsorted(tails + each).clip(max=len(order) - 1) for each in (-1e-9, 1e-9))
    thresholds = np.mean([values[order[side]] for side in sides], axis=0)[::-1]
    rises, mean = (measure.shares[partial] / tails)[::-1], measure.shares[~partial].sum()
    slopes = mean + np.append(0.0, rises.cumsum())
    pieces = slopes * values[:, None] - np.append(0.0, (rises * thresholds).cumsum())
    least = max(slopes[0], 1e-3)
    tried = np.tile(np.geomspace(least, slopes[-1], DENSITIES), (len(values), 1))
    tried = np.column_stack([np.maximum(slopes[pieces.argmax(axis=1)], least), tried])
    heights = (pieces[:, None] + scale * kl_div(slopes, tried[..., None])).max(axis=2)
    best = np.arange(len(values)), heights.argmin(axis=1)
    law = nominal * tried[best]
    return law / law.sum(), float(measure.shares[partial][::-1] @ thresholds + nominal @ heights[best])
