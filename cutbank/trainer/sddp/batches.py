"""A cost-to-go's branches as batches of LPs, and their answers put together again."""

from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.sddp.cost_to_go import Child, CostToGo, GraphNode
from cutbank.trainer.sddp.subproblem import Side, Solved

CERTAIN = np.ones(1)
BELIEF_GRID = 2**20


class Effort(IntEnum):
    """How a node's integers are treated: relaxed, searched by the re-solver alone, or searched to the end."""

    RELAXED = 0
    BRIEF = 1
    FULL = 2


class Batch(NamedTuple):
    """Some outcomes of one node, to solve at one state or at one each. `outcomes` ends with the belief, if any."""

    node: GraphNode
    side: Side
    states: Floats
    outcomes: Floats
    order: Integers
    all_columns: bool = False
    duals: bool = False
    numbered: bool = True  # whether the rows of `outcomes` are the node's own outcomes
    whole: bool = False  # whether upper bounds are of use only if every outcome has one
    cold: bool = False  # whether ties must be broken alike, whatever was solved before
    keeping: bool = False  # whether they go to the state that the cuts favour, as those of a cold batch do
    effort: Effort = Effort.RELAXED

    def without(self, outcomes: Collection[int]) -> "Batch":
        return self._replace(order=self.order[~np.isin(self.order, list(outcomes))]) if outcomes else self

    def in_whole_numbers(self, integral: object, effort: Effort = Effort.FULL) -> "Batch":
        """If `integral`. The inner LP's decision must be the one whose cost was reported, so it is solved cold."""
        return self._replace(effort=effort, cold=self.cold or self.side is Side.INNER) if integral and effort else self

    def only(self, at: int) -> "Batch":
        return self._replace(states=self.states[at if len(self.states) > 1 else 0][None], order=np.array([at]))

    def place(self) -> tuple[str, StageLP, int | None, Floats, Floats]:
        """For a message on the first LP: the node, its stage, the outcome's number, its noise and the state."""
        stage, at = self.node.stage, int(self.order[0])
        noise = self.outcomes[at, 1 : 1 + len(stage.noise)]
        return " or ".join(self.node.members), stage, at if self.numbered else None, noise, self.states[0]


def beliefs_after(child: Child, belief: Floats) -> Floats:
    """(outcomes, the child's members), by Bayes' rule. An impossible outcome is read as if nothing were known."""
    joint = child.outcomes.likelihood.T * (belief @ child.transition)
    impossible = ~joint.any(axis=1)
    joint[impossible] = child.outcomes.likelihood.T[impossible] + 1e-300
    return np.asarray(joint / joint.sum(axis=1, keepdims=True))


def batch_of(
    child: Child, side: Side, state: Floats, belief: Floats, order: Integers | None = None, whole: bool = False
) -> Batch:
    """The child's outcomes listed in `order`, or all of them."""
    node = child.node
    outcomes = child.outcomes.parameters(node.stage.noise)
    if len(node.members) > 1:
        outcomes = np.hstack([outcomes, beliefs_after(child, belief)])
    partial = order is not None
    order = order if order is not None else child.outcomes.tour(node.stage.noise)
    return Batch(node, side, state[child.incoming][None], outcomes, order, all_columns=partial, whole=whole)


def belief_in(batch: Batch, generator: np.random.Generator) -> Floats:
    """A belief to learn at, after the batch's first outcome."""
    members, after = len(batch.node.members), batch.node.cost_to_go
    if members == 1:
        return CERTAIN
    return on_grid(batch.outcomes[batch.order[0], -members:], bool(after and after.selective), generator)


def on_grid(belief: Floats, same_support: bool, generator: np.random.Generator) -> Floats:
    """A near belief. Cuts at beliefs that differ only by rounding would make the LP singular."""
    edges = np.floor(np.cumsum(belief) * BELIEF_GRID + generator.random())
    edges[-1] = BELIEF_GRID
    shares = np.diff(edges.clip(max=BELIEF_GRID), prepend=0.0)
    if same_support:
        shares = np.where(belief > 0, np.maximum(shares, 1.0), 0.0)
        shares[shares.argmax()] += BELIEF_GRID - shares.sum()
    return shares / BELIEF_GRID


def stage_costs(stage: StageLP, columns: Floats, states: Floats, outcomes: Floats) -> Floats:
    """The stage's own objective for each row, in the problem's sense."""
    own = stage.term_row == len(stage.rows)
    factors = np.column_stack([columns[:, : len(stage.columns)], states, np.ones(len(columns))])
    return np.asarray((factors[:, stage.term_factor[own]] * outcomes[:, stage.term_noise[own]]) @ stage.term_value[own])


def filled(values: Floats, possible: Flags | None) -> Floats | None:
    """The branches' values, with a harmless one where a branch is impossible. None if a possible one has no value."""
    if possible is None:
        return values if np.isfinite(values).all() else None
    if not possible.any():  # a hidden node that ends the problem is certain
        return np.zeros(len(values))
    return np.where(possible, values, values[possible].min()) if np.isfinite(values[possible]).all() else None


def branch_values(answers: list[Solved]) -> Floats:
    return answers[0].value if len(answers) == 1 else np.concatenate([each.value for each in answers])


def branch_slopes(cost_to_go: CostToGo, answers: list[Solved]) -> Floats:
    if len(answers) == 1:
        return answers[0].gradient
    slopes = np.zeros((cost_to_go.starts[-1], len(cost_to_go.variables)))
    for child, first, each in zip(cost_to_go.children, cost_to_go.starts, answers, strict=False):
        slopes[first : first + len(each.value), child.incoming] = each.gradient
    return slopes


def inner_value(cost_to_go: CostToGo, belief: Floats, answers: list[Solved], side: Side = Side.INNER) -> Floats | None:
    """What the decisions in `answers`, and the policy after them, cost under each of the cost-to-go's true nodes.

    None if a possible branch has no value. It is infinite under a node whose branches the belief left out.
    """
    if (values := filled(branch_values(answers), cost_to_go.possible(belief))) is None:
        return None
    if not cost_to_go.hidden:
        if side is Side.RAYS and cost_to_go.risk and not cost_to_go.risk.coherent:  # far away, no penalty counts
            return np.array([cost_to_go.discount * values.max()])
        weights, penalty = cost_to_go.weigh(values, belief)
        return np.array([weights @ values - penalty])
    total = np.zeros(cost_to_go.members)
    for child, each, first in zip(cost_to_go.children, answers, cost_to_go.starts, strict=False):
        costs = values[first : first + len(each.value), None]
        if each.columns.shape[1] > 1:
            costs = costs + each.columns - (beliefs_after(child, belief) * each.columns).sum(axis=1, keepdims=True)
        total += child.transition @ (child.outcomes.likelihood * costs.T).sum(axis=1)
    return np.where(belief > 0, total, np.inf) if cost_to_go.selective else total
