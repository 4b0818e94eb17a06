"""A cost-to-go: the nodes that follow, their branches, and how these are weighed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.arrays import Flags, Floats, Integers, digest
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.risk.measure import Reweigh, RiskMeasure
from cutbank.trainer.sddp.outcomes import Outcomes

LIGHT_CALL = 4000
"""Work, as outcomes times terms, below which threads only wait for each other."""


@dataclass(eq=False)
class GraphNode:
    """A node, or nodes that cannot be told apart. `stage` is relaxed, and `integer` has its whole columns."""

    members: tuple[str, ...]
    stage: StageLP
    outcomes: Outcomes
    cost_to_go: "CostToGo | None" = None
    address: str = ""
    integer: tuple[int, ...] = ()

    @property
    def homogeneous(self) -> bool:
        return self.stage.homogeneous and (self.cost_to_go is None or self.cost_to_go.homogeneous)


@dataclass(eq=False)
class Child:
    """A node as the successor of a cost-to-go. Those of a lattice's nodes are shared.

    Where nodes are hidden, `transition` is (the cost-to-go's members, the node's members). Elsewhere it has no columns.
    """

    node: GraphNode
    outcomes: Outcomes
    transition: Floats
    incoming: Integers  # where the node's incoming states are among the cost-to-go's variables
    integral: bool = False  # whether the node has integers, and they are not relaxed here


class Domain(NamedTuple):
    """The states that a cost-to-go's parents can leave: within a box, (2, variables), and some of them whole."""

    box: Floats
    whole: Flags

    @classmethod
    def of(cls, node: GraphNode, variables: tuple[str, ...]) -> "Domain":
        whole = [node.stage.outgoing[name] in node.integer for name in variables]
        return cls(node.stage.box(variables), np.array(whole, bool))

    @property
    def address(self) -> str:
        return digest(self.box, self.whole.astype(float))

    def holds(self, states: Floats) -> Flags:
        within = (self.box[0] <= states) & (states <= self.box[1]) & ((states == np.round(states)) | ~self.whole)
        return np.asarray(within.all(axis=1))


@dataclass(eq=False)
class CostToGo:
    """The value of all that follows a node, as a function of its outgoing state and, if it is hidden, the belief.

    Its branches are all its children's outcomes, child after child. Costs-to-go of one `family` have the same branches,
    so solving these once gives each of them a cut and a point. `transitions` is (members, all children's members).
    """

    address: str
    variables: tuple[str, ...]
    children: list[Child]
    transitions: Floats
    risk: RiskMeasure | None
    by_regime: bool
    family: "Family" = field(default_factory=lambda: Family())
    parents: list[GraphNode] = field(default_factory=list)
    entry: "tuple[CostToGo, Child] | None" = None  # one way to reach it from the root
    homogeneous: bool = False
    cyclic: bool = False
    selective: bool = False  # whether what is feasible depends on which hidden nodes the belief rules out
    domain: Domain | None = None  # where its cuts hold, if a child has integers; else they hold everywhere
    paths: float = math.inf  # in the scenario tree that follows

    @property
    def members(self) -> int:
        return len(self.transitions)

    @cached_property
    def hidden(self) -> bool:
        return self.transitions.size > len(self.children)

    @cached_property
    def starts(self) -> Integers:
        """Each child's first branch, and then the number of branches."""
        if self.family and self.family[0] is not self:
            return self.family[0].starts
        return np.cumsum([0, *(len(child.outcomes.values) for child in self.children)])

    @cached_property
    def branch_probabilities(self) -> Floats:
        """(members, branches): the chance of each branch from each true node. Rows sum to the discount."""
        if not self.hidden:
            return np.repeat(self.transitions, np.diff(self.starts), axis=1) * self.within
        return np.hstack([child.transition @ child.outcomes.likelihood for child in self.children])

    @cached_property
    def discount(self) -> float:
        return float(self.branch_probabilities.sum(axis=1).max())

    def chance_of(self, children: list[bool]) -> float:
        """The discounted chance of going to one of these children, from the true node that makes it largest."""
        return float(self.branch_probabilities[:, np.repeat(children, np.diff(self.starts))].sum(axis=1).max())

    @cached_property
    def within(self) -> Floats:
        """Each branch's probability given its child."""
        if self.family and self.family[0] is not self:
            return self.family[0].within
        return np.concatenate([child.outcomes.likelihood[0] for child in self.children])

    @cached_property
    def distribution(self) -> tuple[Floats, Floats, tuple[str, ...]]:
        """What the risk measure weighs: normalised probabilities, and named noise vectors if it needs them."""
        nominal = self.transitions[0] if self.by_regime else self.branch_probabilities[0]
        nominal = nominal / nominal.sum()
        if self.risk is None or not self.risk.uses_outcomes:
            return nominal, np.zeros((len(nominal), 0)), ()
        names = self.children[0].outcomes.names
        if any(set(child.outcomes.names) != set(names) for child in self.children):
            group_nodes = ", ".join(child.node.members[0] for child in self.children)
            raise ModelError(
                f"{self.risk.spec} compares outcomes, but the nodes {group_nodes} have different noise variables"
            )
        vectors = [child.outcomes.select(names) for child in self.children]
        if self.by_regime:
            vectors = [child.outcomes.likelihood @ each for child, each in zip(self.children, vectors, strict=True)]
        return nominal, np.vstack(vectors), names

    @cached_property
    def reweigh(self) -> Reweigh:
        """The risk measure over the parts: the children if `by_regime`, and else the branches."""
        nominal = self.distribution[0]
        return self.risk.bind(*self.distribution) if self.risk else lambda _: (nominal, 0.0)

    @cached_property
    def allowed(self) -> Flags:
        """(members, branches): those that have a probability, or that the risk measure can give a weight."""
        allowed: Flags = self.branch_probabilities > 0
        if self.risk is not None and not allowed.all():
            allowed = self.by_branch(self.risk.support(*self.distribution).astype(float))[None] > 0
        return allowed

    @cached_property
    def weighed(self) -> list[Child]:
        """The children with an allowed branch."""
        return list(compress(self.children, np.logical_or.reduceat(self.allowed.any(axis=0), self.starts[:-1])))

    @cached_property
    def _all_allowed(self) -> bool:
        return bool(self.allowed.all())

    def possible(self, belief: Floats) -> Flags | None:
        """The branches that a policy must be ready for, or None for all."""
        return None if self._all_allowed else np.asarray(self.allowed[belief > 0].any(axis=0))

    def branch(self, number: int) -> tuple[Child, int]:
        """A branch's child and outcome."""
        at = int(np.searchsorted(self.starts, number, side="right")) - 1
        return self.children[at], number - int(self.starts[at])

    def by_part(self, values: Floats) -> Floats:
        """Average an array over branches within each part."""
        return np.add.reduceat((values.T * self.within).T, self.starts[:-1]) if self.by_regime else values

    def by_branch(self, weights: Floats) -> Floats:
        """Spread the parts' weights over their branches."""
        return np.repeat(weights, np.diff(self.starts)) * self.within if self.by_regime else weights

    def risk_of(self, values: Floats, belief: Floats) -> float:
        weights, penalty = self.weigh(values, belief)
        return float(weights @ values - penalty)

    def weigh(self, values: Floats, belief: Floats) -> tuple[Floats, float]:
        """Discounted worst-case weights of the branches, and a penalty: the value is `weights @ values - penalty`."""
        if self.risk is None:
            return belief @ self.branch_probabilities, 0.0
        weights, penalty = self.reweigh(self.by_part(values))
        return self.discount * self.by_branch(weights), self.discount * penalty


class Family(list[CostToGo]):
    """Costs-to-go with the same branches."""

    @cached_property
    def weights(self) -> Floats | None:
        """(costs-to-go, branches), if each of them is a mean that no belief changes."""
        plain = not any(each.risk or each.hidden for each in self)
        return np.vstack([each.branch_probabilities for each in self]) if plain else None

    @cached_property
    def work(self) -> list[int]:
        """Of each child, as outcomes times terms."""
        return [len(child.outcomes.values) * len(child.node.stage.term_value) for child in self[0].children]

    @cached_property
    def wide(self) -> bool:
        """Whether its children are worth a thread each."""
        return len(self.work) > 1 and sum(self.work) >= LIGHT_CALL * len(self.work)

    @cached_property
    def complete(self) -> bool:
        """Whether every branch matters to each of them."""
        return all(each.allowed.all() for each in self)

    @cached_property
    def needed(self) -> Flags | None:
        """The branches that matter to any of them, or None for all."""
        needed = np.vstack([each.allowed for each in self]).any(axis=0)
        return None if needed.all() else np.asarray(needed)


def axes(cost_to_go: CostToGo) -> Floats:
    """The directions up each variable, then down each."""
    return np.vstack([np.eye(len(cost_to_go.variables)), -np.eye(len(cost_to_go.variables))]) + 0.0


def even_belief(cost_to_go: CostToGo) -> Floats:
    return np.full(cost_to_go.members, 1 / cost_to_go.members)


def hull(boxes: Iterable[Floats]) -> Floats:
    """The least box, (2, variables), that holds all of them."""
    stacked = np.array(list(boxes))
    return np.array([stacked[:, 0].min(axis=0), stacked[:, 1].max(axis=0)])


def declared_box(cost_to_go: CostToGo, parents: Iterable[GraphNode]) -> Floats:
    """The parents' bounds on their outgoing states."""
    return hull(stage.box(cost_to_go.variables) for stage in dict.fromkeys(node.stage for node in parents))
