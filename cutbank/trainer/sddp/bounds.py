"""The two bounds at the root, and the first decision."""

import math
from typing import NamedTuple

import numpy as np

from cutbank.trainer.lp.program import TOLERANCE, UNBOUNDED, NoOptimumError
from cutbank.trainer.sddp.batches import CERTAIN, FIRST, batch_of, branch_values, inner_value
from cutbank.trainer.sddp.context import Context
from cutbank.trainer.sddp.learner import CROSSING, Learner
from cutbank.trainer.sddp.subproblem import Side, Solved


class Bracket(NamedTuple):
    """Bounds on the cost, infinite until found. `unit` is a cost that is small beside any that matters."""

    lower: float
    upper: float
    unit: float

    @property
    def size(self) -> float:
        return max(abs(self.lower), abs(self.upper))

    @property
    def crossed(self) -> bool:
        return self.lower - self.upper > CROSSING * max(self.size, self.unit)

    @property
    def gap(self) -> float | None:
        width = abs(self.upper - self.lower)
        if not math.isfinite(width):
            return None
        # Huge penalties inflate the unit, so a width below it is no gap only beside the bounds too, or around zero.
        rounding = TOLERANCE * self.unit
        if width <= rounding and (width <= CROSSING * self.size or self.size <= rounding):
            return 0.0
        return width / self.size

    def closed(self, target: float) -> bool:
        return self.gap is not None and self.gap <= max(target, TOLERANCE) and not self.crossed

    def tightened(self, other: "Bracket") -> "Bracket":
        return Bracket(max(self.lower, other.lower), min(self.upper, other.upper), self.unit)

    def in_sense(self, sign: float) -> tuple[float | None, float | None]:
        """In the problem's own sense, with None for a bound not found. Bounds that meet may differ by rounding."""
        lower, upper = sorted((sign * self.lower + 0.0, sign * self.upper + 0.0))
        return lower if math.isfinite(lower) else None, upper if math.isfinite(upper) else None


def open_bracket(context: Context) -> Bracket:
    graph = context.graph
    homogeneous = all(child.node.homogeneous for child in graph.root.children) and graph.initial_state.any()
    return Bracket(-np.inf, np.inf, context.scales.cost * (np.abs(graph.initial_state).sum() if homogeneous else 1.0))


def root_bounds(learner: Learner) -> Bracket:
    """From the learner's cuts and points as they are. Nothing is learned."""
    graph, bracket = learner.context.graph, open_bracket(learner.context)
    root, state = graph.root, graph.initial_state
    outer: list[Solved] = []
    for child in root.children:
        batch = batch_of(child, Side.OUTER, state, CERTAIN)
        if child.node.cost_to_go and not learner.approximation.table(child.node.cost_to_go.address, False).size:
            return bracket
        found = learner.attempt(batch)
        if not isinstance(found, NoOptimumError):
            outer.append(found)
        elif found.status != UNBOUNDED or child.node.cost_to_go is None:
            learner.solve(batch, found)
    if len(outer) == len(root.children):
        weights, penalty = root.weigh(branch_values(outer), CERTAIN)
        bracket = bracket._replace(lower=float(weights @ branch_values(outer) - penalty))
    if learner.context.settings.bounds == "both":
        [inner] = learner.expand(root, state, CERTAIN, (Side.INNER,), strict=False)
        if inner:
            bracket = bracket._replace(upper=float(inner_value(root, CERTAIN, inner)[0]))
    return bracket


def first_decision(learner: Learner, bracket: Bracket) -> tuple[dict[str, float], dict[str, float]] | None:
    """The controls and the outgoing state, unless the first stage is random or nothing is known of its cost-to-go.

    It is the inner LP's decision where there is one: no other is known to cost at most the upper bound.
    """
    graph = learner.context.graph
    if graph.root.starts[-1] > 1 or not (math.isfinite(bracket.lower) or math.isfinite(bracket.upper)):
        return None
    [child] = graph.root.children
    side = Side.INNER if math.isfinite(bracket.upper) else Side.OUTER
    batch = batch_of(child, side, graph.initial_state, CERTAIN, FIRST)
    found = learner.solve(batch) if side is Side.INNER else learner.on(learner.approximation.copy()).separate(batch)
    assert found is not None
    stage = child.node.stage
    columns = learner.subproblem(child.node, side).tidy(found.columns)[0]
    return stage.reported(columns), {name: float(columns[at]) for name, at in stage.outgoing.items()}
