"""A problem as training sees it: observable nodes, and the future value functions that they share by content."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.arrays import Flags, Floats, Integers, digest
from cutbank.trainer.modelling.problem import Node, Noise, Problem
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.risk.measure import Reweigh, RiskMeasure
from cutbank.trainer.sddp.components import addresses, components
from cutbank.trainer.sddp.outcomes import Outcomes

SMALL_TREE = 2000
"""A scenario tree with so few paths can be gone through whole."""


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
    """A node as the successor of a cost-to-go. `transition` is (the cost-to-go's members, the node's members)."""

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
    so solving these once gives each of them a cut and a point.
    """

    address: str
    variables: tuple[str, ...]
    children: list[Child]
    risk: RiskMeasure | None
    by_regime: bool
    family: "list[CostToGo]" = field(default_factory=list)
    parents: list[GraphNode] = field(default_factory=list)
    entry: "tuple[CostToGo, Child] | None" = None  # one way to reach it from the root
    homogeneous: bool = False
    cyclic: bool = False
    selective: bool = False  # whether what is feasible depends on which hidden nodes the belief rules out
    domain: Domain | None = None  # where its cuts hold, if a child has integers; else they hold everywhere
    paths: float = math.inf  # in the scenario tree that follows

    @property
    def members(self) -> int:
        return len(self.children[0].transition)

    @cached_property
    def hidden(self) -> bool:
        return any(child.transition.size > 1 for child in self.children)

    @cached_property
    def starts(self) -> Integers:
        """Each child's first branch, and then the number of branches."""
        return np.cumsum([0, *(len(child.outcomes.values) for child in self.children)])

    @cached_property
    def branch_probabilities(self) -> Floats:
        """(members, branches): the chance of each branch from each true node. Rows sum to the discount."""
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
        return np.concatenate([child.outcomes.likelihood[0] for child in self.children])

    @cached_property
    def distribution(self) -> tuple[Floats, Floats, tuple[str, ...]]:
        """What the risk measure weighs: normalised probabilities, and named noise vectors if it needs them."""
        if self.by_regime:
            nominal = np.array([child.transition[0, 0] for child in self.children])
        else:
            nominal = self.branch_probabilities[0]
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


def axes(cost_to_go: CostToGo) -> Floats:
    """The directions up each variable, then down each."""
    return np.vstack([np.eye(len(cost_to_go.variables)), -np.eye(len(cost_to_go.variables))]) + 0.0


def even_belief(cost_to_go: CostToGo) -> Floats:
    return np.full(cost_to_go.members, 1 / cost_to_go.members)


def _mark(cycle: list[CostToGo]) -> None:
    """Set `selective` and `paths`, once those of all that follows the cycle are set."""
    for _ in cycle if any(each.members > 1 for each in cycle) else ():
        for each in cycle:
            following = (child.node.cost_to_go for child in each.children)
            differs = each.members > 1 and (each.allowed != each.allowed[0]).any()
            each.selective = each.members > 1 and bool(differs or any(after and after.selective for after in following))
    for each in () if cycle[0].cyclic else cycle:
        onward = (child.node.cost_to_go.paths if child.node.cost_to_go else 1.0 for child in each.children)
        each.paths = sum(len(child.outcomes.values) * paths for child, paths in zip(each.children, onward, strict=True))


def hull(boxes: Iterable[Floats]) -> Floats:
    """The least box, (2, variables), that holds all of them."""
    stacked = np.array(list(boxes))
    return np.array([stacked[:, 0].min(axis=0), stacked[:, 1].max(axis=0)])


def declared_box(cost_to_go: CostToGo, parents: Iterable[GraphNode]) -> Floats:
    """The parents' bounds on their outgoing states."""
    return hull(stage.box(cost_to_go.variables) for stage in dict.fromkeys(node.stage for node in parents))


def _measure(owner: Node | Problem) -> tuple[RiskMeasure | None, bool]:
    """The measure, with None for expectation, and whether it weighs whole successors."""
    for measure, by_regime in ((owner.risk, False), (owner.regime_risk, True)):
        if measure is not None and measure.spec != "expectation":
            return measure, by_regime
    return None, False


@dataclass(frozen=True)
class _Edges:
    """What follows a node or the root, before the nodes that it leads to have addresses."""

    targets: list[int]
    transitions: list[Floats]
    risk: RiskMeasure | None
    by_regime: bool

    @cached_property
    def content(self) -> str:
        joined = np.hstack(self.transitions) if self.transitions else None
        return digest(joined, self.risk.spec if self.risk else None, self.by_regime)


class Graph:
    """`nodes` maps each node to its node. `cycles` groups the costs-to-go, each group after all that it leads to."""

    def __init__(self, problem: Problem, relax_later: bool = False) -> None:
        self.problem = problem
        self.sign = 1.0 if problem.sense == "min" else -1.0
        grouped = {name: tuple(group) for group in problem.hidden for name in group}
        groups = list(dict.fromkeys(grouped.get(name, (name,)) for name in problem.nodes))
        self._place = {name: (at, member) for at, group in enumerate(groups) for member, name in enumerate(group)}
        self._outcomes: dict[tuple[Noise, ...], Outcomes] = {}
        self._nodes = [self._node(group) for group in groups]
        self.nodes = {name: self._nodes[at] for name, (at, _) in self._place.items()}
        owners = [[problem.nodes[name] for name in group] for group in groups]
        edges = [self._edges([member.successors for member in group_nodes], group_nodes[0]) for group_nodes in owners]
        promises = digest(problem.sense, sorted(problem.slopes.items()), problem.bound)
        contents = [
            digest(
                promises,
                problem.nodes[node.members[0]].stage.address if not relax_later else node.stage.address,
                node.outcomes.address,
                after.content,
            )
            for node, after in zip(self._nodes, edges, strict=True)
        ]
        for node, address in zip(self._nodes, addresses(contents, [after.targets for after in edges]), strict=True):
            node.address = address
        self.costs_to_go: dict[str, CostToGo] = {}
        for node, after in zip(self._nodes, edges, strict=True):
            if any(transition.any() for transition in after.transitions):
                address, domain = digest(after.content, "".join(self._nodes[at].address for at in after.targets)), None
                if not relax_later and any(self._nodes[at].integer for at in after.targets):
                    domain = Domain.of(node, self._variables(after))
                    address = digest(address, domain.address)
                if address not in self.costs_to_go:
                    self.costs_to_go[address] = self._cost_to_go(address, after, whole=not relax_later)
                    self.costs_to_go[address].domain = domain
                node.cost_to_go = self.costs_to_go[address]
                node.cost_to_go.parents.append(node)
        self.root = self._cost_to_go("root", self._edges([problem.first], problem), whole=True)
        self.root.family = [self.root]
        self.initial_state = np.array([problem.initial_state[name] for name in self.root.variables], float)
        self.cycles = self._arrange()
        later = any(child.node.integer for each in self.costs_to_go.values() for child in each.children)
        self.later_integers, self.relaxed = later and not relax_later, later and relax_later

    @cached_property
    def depth(self) -> int:
        """About how many decisions of a path have a future. Round a cycle, until discounting leaves a tenth."""
        steps, discount, current = 0, 1.0, self.root
        while discount > 0.1 and (after := [each.node.cost_to_go for each in current.children if each.node.cost_to_go]):
            staying = [bool(each.node.cost_to_go and each.node.cost_to_go.cyclic) for each in current.children]
            discount *= current.chance_of(staying) if current.cyclic else 1.0
            steps, current = steps + 1, after[0]
            if steps > len(self.costs_to_go) + 10_000:
                break
        return steps

    def suits_inner_bound(self) -> bool:
        """Whether points can fill the states in good time: there are few of them, or few paths, or a short horizon."""
        sizes = [len(each.variables) + each.members - 1 - each.homogeneous for each in self.costs_to_go.values()]
        dimensions, few = max(sizes, default=0), 1 if any(each.cyclic for each in self.costs_to_go.values()) else 2
        return dimensions <= few or self.root.paths <= SMALL_TREE or (dimensions <= 5 and self.depth <= 24)

    def _node(self, members: tuple[str, ...]) -> GraphNode:
        noises = tuple(self.problem.nodes[name].noise for name in members)
        if noises not in self._outcomes:
            self._outcomes[noises] = Outcomes.of(noises)
        stage = self.problem.nodes[members[0]].stage
        return GraphNode(members, stage.relaxed, self._outcomes[noises], integer=stage.integer)

    def _edges(self, successors: list[Mapping[str, float]], owner: Node | Problem) -> _Edges:
        transitions: dict[int, Floats] = {}
        for row, probabilities in enumerate(successors):
            for name, probability in probabilities.items():
                at, member = self._place[name]
                if at not in transitions:
                    transitions[at] = np.zeros((len(successors), len(self._nodes[at].members)))
                transitions[at][row, member] = probability
        return _Edges(list(transitions), list(transitions.values()), *_measure(owner))

    def _variables(self, edges: _Edges) -> tuple[str, ...]:
        stages = dict.fromkeys(self._nodes[at].stage for at in edges.targets)
        return tuple(dict.fromkeys(name for stage in stages for name in stage.incoming))

    def _cost_to_go(self, address: str, edges: _Edges, whole: bool) -> CostToGo:
        nodes, variables = [self._nodes[at] for at in edges.targets], self._variables(edges)
        stages = dict.fromkeys(node.stage for node in nodes)
        incoming = {stage: np.array([variables.index(name) for name in stage.incoming], int) for stage in stages}
        children = []
        for node, transition in zip(nodes, edges.transitions, strict=True):
            extra = edges.risk.extra_outcomes(node.outcomes.names) if edges.risk else None
            if extra is not None and edges.by_regime:
                raise ModelError(
                    "extra support points are outcomes, so they cannot go in a measure that weighs regimes"
                )
            outcomes = node.outcomes if extra is None else node.outcomes.extended(extra)
            children.append(Child(node, outcomes, transition, incoming[node.stage], whole and bool(node.integer)))
        return CostToGo(address, variables, children, edges.risk, edges.by_regime)

    def _arrange(self) -> list[list[CostToGo]]:
        """Order the costs-to-go that the root reaches, and find their families, cycles and homogeneity."""
        reached, number = [self.root], {self.root: 0}
        for cost_to_go in reached:
            for child in cost_to_go.children:
                if (after := child.node.cost_to_go) and after not in number:
                    after.entry, number[after] = (cost_to_go, child), len(reached)
                    reached.append(after)
        leads_to = [
            [number[child.node.cost_to_go] for child in each.children if child.node.cost_to_go] for each in reached
        ]
        cycles = [[reached[at] for at in sorted(group, reverse=True)] for group in components(leads_to)[:-1]]
        families: dict[object, list[CostToGo]] = {}
        for cycle in cycles:
            children = [child for cost_to_go in cycle for child in cost_to_go.children]
            homogeneous = all(cost_to_go.risk is None or cost_to_go.risk.coherent for cost_to_go in cycle) and all(
                child.node.stage.homogeneous if child.node.cost_to_go in cycle else child.node.homogeneous
                for child in children
            )
            cyclic = any(child.node.cost_to_go in cycle for child in children)
            # Cuts that rest on a constant floor, or on whole numbers, do not pass through the origin.
            if (cyclic and self.problem.bound) or any(child.integral for child in children):
                homogeneous = False
            for cost_to_go in cycle:
                cost_to_go.homogeneous, cost_to_go.cyclic = homogeneous, cyclic
                branches = tuple((child.node.address, child.outcomes.address) for child in cost_to_go.children)
                alike = branches, homogeneous, cyclic, cost_to_go.domain and cost_to_go.domain.address
                cost_to_go.family = families.setdefault(cost_to_go if cost_to_go.hidden else alike, [])
                cost_to_go.family.append(cost_to_go)
            _mark(cycle)
        _mark([self.root])
        self.costs_to_go = {cost_to_go.address: cost_to_go for cycle in cycles for cost_to_go in cycle}
        return cycles
