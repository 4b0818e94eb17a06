"""A problem as training sees it: observable nodes, and the future value functions that they share by content."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.arrays import Floats, digest
from cutbank.trainer.modelling.problem import Node, Noise, Problem
from cutbank.trainer.risk.measure import RiskMeasure
from cutbank.trainer.sddp.components import addresses, components
from cutbank.trainer.sddp.cost_to_go import Child, CostToGo, Domain, Family, GraphNode
from cutbank.trainer.sddp.outcomes import Outcomes

SMALL_TREE = 2000
"""A scenario tree with so few paths can be gone through whole."""


def _mark(cycle: list[CostToGo]) -> None:
    """Set `selective` and `paths`, once those of all that follows the cycle are set."""
    for _ in cycle if any(each.members > 1 for each in cycle) else ():
        for each in cycle:
            following = (child.node.cost_to_go for child in each.children)
            differs = each.members > 1 and (each.allowed != each.allowed[0]).any()
            each.selective = each.members > 1 and bool(differs or any(after and after.selective for after in following))
    for each in () if cycle[0].cyclic else cycle:
        if each.family[0] is not each:
            each.paths = each.family[0].paths
            continue
        onward = (child.node.cost_to_go.paths if child.node.cost_to_go else 1.0 for child in each.children)
        each.paths = sum(len(child.outcomes.values) * paths for child, paths in zip(each.children, onward, strict=True))


def _measure(owner: Node | Problem) -> tuple[RiskMeasure | None, bool]:
    """The measure, with None for expectation, and whether it weighs whole successors."""
    for measure, by_regime in ((owner.risk, False), (owner.regime_risk, True)):
        if measure is not None and measure.spec != "expectation":
            return measure, by_regime
    return None, False


@dataclass(frozen=True)
class _Edges:
    """What follows a node or the root, before the nodes that it leads to have addresses."""

    targets: tuple[int, ...]
    transitions: Floats  # (members, the targets' members)
    risk: RiskMeasure | None
    by_regime: bool

    @cached_property
    def content(self) -> str:
        joined = self.transitions if self.targets else None
        return digest(joined, self.risk.spec if self.risk else None, self.by_regime)


class Graph:
    """`nodes` maps each node to its node. `cycles` groups the costs-to-go, each group after all that it leads to.

    `heads` has one cost-to-go of each family, in that order.
    """

    def __init__(self, problem: Problem, relax_later: bool = False) -> None:
        self.problem = problem
        self.sign = 1.0 if problem.sense == "min" else -1.0
        grouped = {name: tuple(group) for group in problem.hidden for name in group}
        groups = list(dict.fromkeys(grouped.get(name, (name,)) for name in problem.nodes))
        self._place = {name: (at, member) for at, group in enumerate(groups) for member, name in enumerate(group)}
        self._outcomes: dict[tuple[Noise, ...], Outcomes] = {}
        self._children: dict[tuple[tuple[int, ...], bool], tuple[tuple[str, ...], list[Child]]] = {}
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
            if after.transitions.any():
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
        self.root.family.append(self.root)
        self.initial_state = np.array([problem.initial_state[name] for name in self.root.variables], float)
        self.cycles = self._arrange()
        self.heads = [each for each in self.costs_to_go.values() if each is each.family[0]]
        later = any(child.node.integer for each in self.heads for child in each.children)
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

    @cached_property
    def reached(self) -> set[GraphNode]:
        """The nodes that some path leads to."""
        nodes, seen, pending = set[GraphNode](), {self.root}, [self.root]
        while pending:
            for child in pending.pop().weighed:
                nodes.add(child.node)
                if (after := child.node.cost_to_go) and after not in seen:
                    seen.add(after)
                    pending.append(after)
        return nodes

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
        place = self._place
        targets = tuple(dict.fromkeys([place[name][0] for each in successors for name in each]))
        names = [name for at in targets for name in self._nodes[at].members]
        transitions = np.array([[each.get(name, 0.0) for name in names] for each in successors], float)
        return _Edges(targets, transitions, *_measure(owner))

    def _variables(self, edges: _Edges) -> tuple[str, ...]:
        stages = dict.fromkeys(self._nodes[at].stage for at in edges.targets)
        return tuple(dict.fromkeys(name for stage in stages for name in stage.incoming))

    def _cost_to_go(self, address: str, edges: _Edges, whole: bool) -> CostToGo:
        if (key := (edges.targets, whole)) not in self._children:
            variables, nodes = self._variables(edges), [self._nodes[at] for at in edges.targets]
            places = {
                each.stage: np.array([variables.index(name) for name in each.stage.incoming], int) for each in nodes
            }
            self._children[key] = (
                variables,
                [
                    Child(each, each.outcomes, np.zeros((1, 0)), places[each.stage], whole and bool(each.integer))
                    for each in nodes
                ],
            )
        variables, children = self._children[key]
        if edges.transitions.size > len(children):
            parts = np.split(
                edges.transitions, np.cumsum([len(each.node.members) for each in children[:-1]], dtype=int), axis=1
            )
            children = [replace(child, transition=part) for child, part in zip(children, parts, strict=True)]
        extras = [edges.risk.extra_outcomes(child.outcomes.names) for child in children] if edges.risk else []
        if any(extra is not None for extra in extras):
            if edges.by_regime:
                raise ModelError(
                    "extra support points are outcomes, so they cannot go in a measure that weighs regimes"
                )
            children = [
                child if extra is None else replace(child, outcomes=child.outcomes.extended(extra))
                for child, extra in zip(children, extras, strict=True)
            ]
        return CostToGo(address, variables, children, edges.transitions, edges.risk, edges.by_regime)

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
        families: dict[object, Family] = {}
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
                cost_to_go.family = families.setdefault(cost_to_go if cost_to_go.hidden else alike, Family())
                cost_to_go.family.append(cost_to_go)
            _mark(cycle)
        _mark([self.root])
        self.costs_to_go = {cost_to_go.address: cost_to_go for cycle in cycles for cost_to_go in cycle}
        return cycles
