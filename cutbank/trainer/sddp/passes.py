"""One iteration: a forward pass to states where the bounds differ, and a backward pass that learns there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.sddp.batches import CERTAIN, Batch, batch_of, belief_in
from cutbank.trainer.sddp.graph import Future, Site
from cutbank.trainer.sddp.lane import Lane
from cutbank.trainer.sddp.subproblem import Side

CANDIDATES = 24
"""The most branches whose gap a forward step looks at. They are drawn by weight."""

FEW_BRANCHES = 16
"""Up to this many, it looks at them all."""

GREED = 0.8
"""How often the largest weighted gap of all is followed. Otherwise a branch is drawn in proportion to its own."""

EVEN_SHARE = 0.05
SEPARATION_ROUNDS = 6
DEEPEST = 5000
FAINTEST = 0.02
"""Without gaps to go by, a pass round a cycle ends when discounting has left this much."""


class Visit(NamedTuple):
    site: Site
    state: Floats  # outgoing
    belief: Floats


class Aim(NamedTuple):
    """Which iteration this is, the gap that is not worth following, and the same within a cycle."""

    iteration: int
    negligible: float
    negligible_in_cycles: float

    def run(self, lane: Lane, halt: Callable[[], bool]) -> None:
        backward_pass(lane, forward_pass(lane, self, halt), halt)


def _draw(weights: Floats, count: int, generator: np.random.Generator) -> Integers:
    """Evenly spaced draws from one random offset."""
    cumulative = np.cumsum(weights)
    draws: Floats = (np.arange(count) + generator.random()) * (cumulative[-1] / count)
    return cumulative[:-1].searchsorted(draws, side="right")


def _sampling_weights(lane: Lane, future: Future, belief: Floats) -> Floats:
    """A measure may put weight where there is no probability, so under one every branch keeps a share of the draws."""
    nominal = belief @ future.branch_probabilities
    if future.risk is None:
        return nominal
    if lane.setting.settings.sampling == "nominal":
        return nominal if nominal.all() else nominal + EVEN_SHARE / len(nominal)
    return (1 - EVEN_SHARE) * lane.worst_weights.get(future, nominal) + EVEN_SHARE / len(nominal)


def _batches(future: Future, branches: Integers, side: Side, state: Floats, belief: Floats) -> list[Batch]:
    """One batch for each child that has some of the sorted branches."""
    if len(future.children) == 1:
        return [batch_of(future.children[0], side, state, belief, branches)]
    owner = np.searchsorted(future.starts, branches, side="right") - 1
    return [
        batch_of(future.children[at], side, state, belief, branches[owner == at] - future.starts[at])
        for at in dict.fromkeys(owner.tolist())
    ]


def _values(lane: Lane, batches: list[Batch]) -> Floats:
    found = [lane.solve(batch) for batch in batches]
    return np.concatenate(
        [
            each.value[batch.order] if each else np.full(len(batch.order), np.inf)
            for batch, each in zip(batches, found, strict=True)
        ]
    )


def _widest_gap(
    lane: Lane, future: Future, state: Floats, belief: Floats, generator: np.random.Generator
) -> tuple[int, float]:
    """A branch where the weighted gap is large, and its gap."""
    everything = future.starts[-1] <= FEW_BRANCHES
    if everything:
        branches, weights = np.arange(future.starts[-1]), belief @ future.branch_probabilities
    else:
        drawn = _draw(_sampling_weights(lane, future, belief), min(3 + future.starts[-1] // 64, CANDIDATES), generator)
        branches, counts = np.unique(drawn, return_counts=True)
        weights = counts.astype(float)
    upper = _values(lane, _batches(future, branches, Side.INNER, state, belief))
    gaps = np.maximum(upper - _values(lane, _batches(future, branches, Side.OUTER, state, belief)), 0.0)
    if np.isinf(gaps).any():
        scores = np.isinf(gaps) * 1.0
    else:
        # The gap of a convex measure is at most the gaps weighted by the worst case of the upper values.
        scores = gaps * (future.weigh(upper, belief)[0] if everything else weights)
    greedy = (everything and generator.random() < GREED) or not scores.any()
    chosen = scores.argmax() if greedy else _draw(scores, 1, generator)[0]
    return int(branches[chosen]), float(gaps[chosen]) if scores.any() else 0.0


def forward_pass(lane: Lane, aim: Aim, halt: Callable[[], bool]) -> list[Visit]:
    graph, settings = lane.setting.graph, lane.setting.settings
    generator = np.random.default_rng([settings.seed, aim.iteration])
    by_gap = settings.sampling == "gap" and settings.bounds == "both"
    future, state, belief, discount = graph.root, graph.initial_state, CERTAIN, 1.0
    visits: list[Visit] = []
    while len(visits) < DEEPEST + len(graph.futures) and not halt():
        if not any(child.site.future for child in future.children):
            break
        discount *= future.discount
        if future.cyclic and discount < FAINTEST and not (by_gap and aim.negligible_in_cycles):
            break
        if by_gap:
            branch, gap = _widest_gap(lane, future, state, belief, generator)
            if visits and discount * gap <= (aim.negligible_in_cycles if future.cyclic else aim.negligible):
                break
        else:
            branch = int(_draw(_sampling_weights(lane, future, belief), 1, generator)[0])
        [batch] = _batches(future, np.array([branch]), Side.OUTER, state, belief)
        site, at = batch.site, batch.order[0]
        if site.future is None:
            break
        future = site.future
        state = lane.separate(batch, SEPARATION_ROUNDS).columns[at, lane.subproblem(site, Side.OUTER).state_columns]
        belief = belief_in(batch, generator)
        visits.append(Visit(site, state, belief))
    return visits


def _refresh(lane: Lane, site: Site, future: Future, belief: Floats) -> None:
    """Evaluate again the point that the inner bound leans on most, where one sweep would not bring it up to date."""
    for point in lane.subproblem(site, Side.INNER).used_points(1)[0]:
        side = Side.INNER if point[-2] or future.homogeneous else Side.RAYS
        lane.evaluate(future, point[: len(future.variables)], belief, (side,))


def backward_pass(lane: Lane, visits: list[Visit], halt: Callable[[], bool]) -> None:
    sides = lane.sides
    for site, state, belief in reversed(visits):
        if halt() or site.future is None:
            return
        lane.evaluate(site.future, state, belief, sides)
        if Side.INNER in sides and (site.future.cyclic or site.future.hidden):
            _refresh(lane, site, site.future, belief)
        for side in sides:
            lane.subproblem(site, side).select()
