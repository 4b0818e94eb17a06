"""One iteration: a forward pass to states where the bounds differ, and a backward pass that learns there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.sddp.batches import CERTAIN, Batch, batch_of, belief_in
from cutbank.trainer.sddp.graph import CostToGo, GraphNode
from cutbank.trainer.sddp.learner import Learner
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


class TrialPoint(NamedTuple):
    node: GraphNode
    state: Floats  # outgoing
    belief: Floats


class Aim(NamedTuple):
    """Which iteration this is, the gap that is not worth following, and the same within a cycle."""

    iteration: int
    negligible: float
    negligible_in_cycles: float

    def run(self, learner: Learner, halt: Callable[[], bool]) -> None:
        backward_pass(learner, forward_pass(learner, self, halt), halt)


def _draw(weights: Floats, count: int, generator: np.random.Generator) -> Integers:
    """Evenly spaced draws from one random offset."""
    cumulative = np.cumsum(weights)
    draws: Floats = (np.arange(count) + generator.random()) * (cumulative[-1] / count)
    return cumulative[:-1].searchsorted(draws, side="right")


def _sampling_weights(learner: Learner, cost_to_go: CostToGo, belief: Floats) -> Floats:
    """A measure may put weight where there is no probability, so under one every branch keeps a share of the draws."""
    nominal = belief @ cost_to_go.branch_probabilities
    if cost_to_go.risk is None:
        return nominal
    if learner.context.settings.sampling == "nominal":
        return nominal if nominal.all() else nominal + EVEN_SHARE / len(nominal)
    return (1 - EVEN_SHARE) * learner.worst_weights.get(cost_to_go, nominal) + EVEN_SHARE / len(nominal)


def _batches(cost_to_go: CostToGo, branches: Integers, side: Side, state: Floats, belief: Floats) -> list[Batch]:
    """One batch for each child that has some of the sorted branches."""
    if len(cost_to_go.children) == 1:
        return [batch_of(cost_to_go.children[0], side, state, belief, branches)]
    owner = np.searchsorted(cost_to_go.starts, branches, side="right") - 1
    return [
        batch_of(cost_to_go.children[at], side, state, belief, branches[owner == at] - cost_to_go.starts[at])
        for at in dict.fromkeys(owner.tolist())
    ]


def _values(learner: Learner, batches: list[Batch]) -> Floats:
    found = [learner.solve(batch) for batch in batches]
    return np.concatenate(
        [
            each.value[batch.order] if each else np.full(len(batch.order), np.inf)
            for batch, each in zip(batches, found, strict=True)
        ]
    )


def _widest_gap(
    learner: Learner, cost_to_go: CostToGo, state: Floats, belief: Floats, generator: np.random.Generator
) -> tuple[int, float]:
    """A branch where the weighted gap is large, and its gap."""
    everything = cost_to_go.starts[-1] <= FEW_BRANCHES
    if everything:
        branches, weights = np.arange(cost_to_go.starts[-1]), belief @ cost_to_go.branch_probabilities
    else:
        drawn = _draw(
            _sampling_weights(learner, cost_to_go, belief), min(3 + cost_to_go.starts[-1] // 64, CANDIDATES), generator
        )
        branches, counts = np.unique(drawn, return_counts=True)
        weights = counts.astype(float)
    upper = _values(learner, _batches(cost_to_go, branches, Side.INNER, state, belief))
    gaps = np.maximum(upper - _values(learner, _batches(cost_to_go, branches, Side.OUTER, state, belief)), 0.0)
    if np.isinf(gaps).any():
        scores = np.isinf(gaps) * 1.0
    else:
        # The gap of a convex measure is at most the gaps weighted by the worst case of the upper values.
        scores = gaps * (cost_to_go.weigh(upper, belief)[0] if everything else weights)
    greedy = (everything and generator.random() < GREED) or not scores.any()
    chosen = scores.argmax() if greedy else _draw(scores, 1, generator)[0]
    return int(branches[chosen]), float(gaps[chosen]) if scores.any() else 0.0


def forward_pass(learner: Learner, aim: Aim, halt: Callable[[], bool]) -> list[TrialPoint]:
    graph, settings = learner.context.graph, learner.context.settings
    generator = np.random.default_rng([settings.seed, aim.iteration])
    by_gap = settings.sampling == "gap" and settings.bounds == "both"
    cost_to_go, state, belief, discount = graph.root, graph.initial_state, CERTAIN, 1.0
    visits: list[TrialPoint] = []
    while len(visits) < DEEPEST + len(graph.costs_to_go) and not halt():
        if not any(child.node.cost_to_go for child in cost_to_go.children):
            break
        discount *= cost_to_go.discount
        if cost_to_go.cyclic and discount < FAINTEST and not (by_gap and aim.negligible_in_cycles):
            break
        if by_gap:
            branch, gap = _widest_gap(learner, cost_to_go, state, belief, generator)
            if visits and discount * gap <= (aim.negligible_in_cycles if cost_to_go.cyclic else aim.negligible):
                break
        else:
            branch = int(_draw(_sampling_weights(learner, cost_to_go, belief), 1, generator)[0])
        [batch] = _batches(cost_to_go, np.array([branch]), Side.OUTER, state, belief)
        node, at = batch.node, batch.order[0]
        if node.cost_to_go is None:
            break
        cost_to_go = node.cost_to_go
        state = learner.separate(batch, SEPARATION_ROUNDS).columns[
            at, learner.subproblem(node, Side.OUTER).state_columns
        ]
        belief = belief_in(batch, generator)
        visits.append(TrialPoint(node, state, belief))
    return visits


def _refresh(learner: Learner, node: GraphNode, cost_to_go: CostToGo, belief: Floats) -> None:
    """Evaluate again the point that the inner bound leans on most, where one sweep would not bring it up to date."""
    for point in learner.subproblem(node, Side.INNER).used_points(1)[0]:
        side = Side.INNER if point[-2] or cost_to_go.homogeneous else Side.RAYS
        learner.evaluate(cost_to_go, point[: len(cost_to_go.variables)], belief, (side,))


def backward_pass(learner: Learner, visits: list[TrialPoint], halt: Callable[[], bool]) -> None:
    sides = learner.sides
    for node, state, belief in reversed(visits):
        if halt() or node.cost_to_go is None:
            return
        learner.evaluate(node.cost_to_go, state, belief, sides)
        if Side.INNER in sides and (node.cost_to_go.cyclic or node.cost_to_go.hidden):
            _refresh(learner, node, node.cost_to_go, belief)
        for side in sides:
            learner.subproblem(node, side).select()
