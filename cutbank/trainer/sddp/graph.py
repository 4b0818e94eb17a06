"""A problem as training sees it: observable sites, and the future value functions that they share by content."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.arrays import Floats, Integers, digest
from cutbank.trainer.problem import Node, Noise, Problem
from cutbank.trainer.risk.measure import Reweigh, RiskMeasure
from cutbank.trainer.sddp.components import addresses, components
from cutbank.trainer.sddp.outcomes import Outcomes
from cutbank.trainer.stage_lp import StageLP


@dataclass(eq=False)
class Site:
    """A node, or a group of nodes that cannot be told apart."""

    members: tuple[str, ...]
    stage: StageLP
    outcomes: Outcomes
    future: "Future | None" = None
    address: str = ""

    @property
    def homogeneous(self) -> bool:
        return self.stage.homogeneous and (self.future is None or self.future.homogeneous)


@dataclass(eq=False)
class Child:
    """A site as the successor of a future. `transition` is (the future's members, the site's members)."""

    site: Site
    outcomes: Outcomes
    transition: Floats
    incoming: Integers  # where the site's incoming states are among the future's variables


@dataclass(eq=False)
class Future:
    """The value of all that follows a site, as a function of its outgoing state and, if it is hidden, the belief.

    Its branches are all its children's outcomes, child after child. Futures of one `family` have the same branches,
    so solving these once gives each of them a cut and a point.
    """

    address: str
    variables: tuple[str, ...]
    children: list[Child]
    risk: RiskMeasure | None
    by_regime: bool
    family: "list[Future]" = field(default_factory=list)
    parents: list[Site] = field(default_factory=list)
    entry: "tuple[Future, Child] | None" = None  # one way to reach it from the root
    homogeneous: bool = False
    cyclic: bool = False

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
            nodes = ", ".join(child.site.members[0] for child in self.children)
            raise ModelError(
                f"{self.risk.spec} compares outcomes, but the nodes {nodes} have different noise variables"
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

    def by_part(self, values: Floats) -> Floats:
        """Average an array over branches within each part."""
        return np.add.reduceat((values.T * self.within).T, self.starts[:-1]) if self.by_regime else values

    def by_branch(self, weights: Floats) -> Floats:
        """Spread the parts' weights over their branches."""
        return np.repeat(weights, np.diff(self.starts)) * self.within if self.by_regime else weights

    def weigh(self, values: Floats, belief: Floats) -> tuple[Floats, float]:
        """Discounted worst-case weights of the branches, and a penalty: the value is `weights @ values - penalty`."""
        if self.risk is None:
            return belief @ self.branch_probabilities, 0.0
        weights, penalty = self.reweigh(self.by_part(values))
        return self.discount * self.by_branch(weights), self.discount * penalty


def hull(boxes: Iterable[Floats]) -> Floats:
    """The least box, (2, variables), that holds all of them."""
    stacked = np.array(list(boxes))
    return np.array([stacked[:, 0].min(axis=0), stacked[:, 1].max(axis=0)])


def declared_box(future: Future, parents: Iterable[Site]) -> Floats:
    """The parents' bounds on their outgoing states."""
    return hull(stage.box(future.variables) for stage in dict.fromkeys(site.stage for site in parents))


def _measure(owner: Node | Problem) -> tuple[RiskMeasure | None, bool]:
    """The measure, with None for expectation, and whether it weighs whole successors."""
    for measure, by_regime in ((owner.risk, False), (owner.regime_risk, True)):
        if measure is not None and measure.spec != "expectation":
            return measure, by_regime
    return None, False


@dataclass(frozen=True)
class _Edges:
    """What follows a site or the root, before the sites that it leads to have addresses."""

    targets: list[int]
    transitions: list[Floats]
    risk: RiskMeasure | None
    by_regime: bool

    @cached_property
    def content(self) -> str:
        joined = np.hstack(self.transitions) if self.transitions else None
        return digest(joined, self.risk.spec if self.risk else None, self.by_regime)


class Graph:
    """`sites` maps each node to its site. `cycles` groups the futures, each group after all that it leads to."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.sign = 1.0 if problem.sense == "min" else -1.0
        grouped = {name: tuple(group) for group in problem.hidden for name in group}
        groups = list(dict.fromkeys(grouped.get(name, (name,)) for name in problem.nodes))
        self._place = {name: (at, member) for at, group in enumerate(groups) for member, name in enumerate(group)}
        self._outcomes: dict[tuple[Noise, ...], Outcomes] = {}
        self._sites = [self._site(group) for group in groups]
        self.sites = {name: self._sites[at] for name, (at, _) in self._place.items()}
        owners = [[problem.nodes[name] for name in group] for group in groups]
        edges = [self._edges([node.successors for node in nodes], nodes[0]) for nodes in owners]
        promises = digest(problem.sense, sorted(problem.slopes.items()), problem.bound)
        contents = [
            digest(promises, site.stage.address, site.outcomes.address, after.content)
            for site, after in zip(self._sites, edges, strict=True)
        ]
        for site, address in zip(self._sites, addresses(contents, [after.targets for after in edges]), strict=True):
            site.address = address
        self.futures: dict[str, Future] = {}
        for site, after in zip(self._sites, edges, strict=True):
            if any(transition.any() for transition in after.transitions):
                address = digest(after.content, "".join(self._sites[at].address for at in after.targets))
                if address not in self.futures:
                    self.futures[address] = self._future(address, after)
                site.future = self.futures[address]
                site.future.parents.append(site)
        self.root = self._future("root", self._edges([problem.first], problem))
        self.root.family = [self.root]
        self.initial_state = np.array([problem.initial_state[name] for name in self.root.variables], float)
        self.cycles = self._arrange()

    def _site(self, members: tuple[str, ...]) -> Site:
        noises = tuple(self.problem.nodes[name].noise for name in members)
        if noises not in self._outcomes:
            self._outcomes[noises] = Outcomes.of(noises)
        return Site(members, self.problem.nodes[members[0]].stage, self._outcomes[noises])

    def _edges(self, successors: list[Mapping[str, float]], owner: Node | Problem) -> _Edges:
        transitions: dict[int, Floats] = {}
        for row, probabilities in enumerate(successors):
            for name, probability in probabilities.items():
                at, member = self._place[name]
                if at not in transitions:
                    transitions[at] = np.zeros((len(successors), len(self._sites[at].members)))
                transitions[at][row, member] = probability
        return _Edges(list(transitions), list(transitions.values()), *_measure(owner))

    def _future(self, address: str, edges: _Edges) -> Future:
        sites = [self._sites[at] for at in edges.targets]
        stages = dict.fromkeys(site.stage for site in sites)
        variables = tuple(dict.fromkeys(name for stage in stages for name in stage.incoming))
        incoming = {stage: np.array([variables.index(name) for name in stage.incoming], int) for stage in stages}
        children = []
        for site, transition in zip(sites, edges.transitions, strict=True):
            extra = edges.risk.extra_outcomes(site.outcomes.names) if edges.risk else None
            if extra is not None and edges.by_regime:
                raise ModelError(
                    "extra support points are outcomes, so they cannot go in a measure that weighs regimes"
                )
            outcomes = site.outcomes if extra is None else site.outcomes.extended(extra)
            children.append(Child(site, outcomes, transition, incoming[site.stage]))
        return Future(address, variables, children, edges.risk, edges.by_regime)

    def _arrange(self) -> list[list[Future]]:
        """Order the futures that the root reaches, and find their families, cycles and homogeneity."""
        reached, number = [self.root], {self.root: 0}
        for future in reached:
            for child in future.children:
                if (after := child.site.future) and after not in number:
                    after.entry, number[after] = (future, child), len(reached)
                    reached.append(after)
        leads_to = [[number[child.site.future] for child in each.children if child.site.future] for each in reached]
        cycles = [[reached[at] for at in sorted(group, reverse=True)] for group in components(leads_to)[:-1]]
        families: dict[object, list[Future]] = {}
        for cycle in cycles:
            children = [child for future in cycle for child in future.children]
            homogeneous = all(future.risk is None or future.risk.coherent for future in cycle) and all(
                child.site.stage.homogeneous if child.site.future in cycle else child.site.homogeneous
                for child in children
            )
            cyclic = any(child.site.future in cycle for child in children)
            if cyclic and self.problem.bound:  # cuts that rest on a constant floor do not pass through the origin
                homogeneous = False
            for future in cycle:
                future.homogeneous, future.cyclic = homogeneous, cyclic
                branches = tuple((child.site.address, child.outcomes.address) for child in future.children)
                future.family = families.setdefault(future if future.hidden else (branches, homogeneous, cyclic), [])
                future.family.append(future)
        self.futures = {future.address: future for cycle in cycles for future in cycle}
        return cycles
