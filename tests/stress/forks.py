"""What can be seen after a decision, and how its costs are weighed."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tests.stress.cases import ROOT
from tests.stress.measures import worst_weights

START = ((ROOT, 1.0),)


class Branch(NamedTuple):
    """A belief, as (node, probability) pairs, and an observation, as (noise, value) pairs."""

    belief: tuple
    seen: tuple

    @property
    def node(self):
        return self.belief[0][0]

    @property
    def observation(self):
        return dict(self.seen)

    def __str__(self):
        return f"{self.node if len(self.belief) == 1 else dict(self.belief)} with {self.observation}"


def parts_after(case, belief, extra=()):
    """What a measure weighs: each part's probability, and its branches with their shares of it."""
    edges = defaultdict(float)
    for node, weight in belief:
        for successor, probability in case.successors[node].items():
            edges[successor] += weight * probability
    discount = sum(edges.values())
    outcomes = [
        (node, edges[node] / discount, chance, tuple(sorted(observation.items())))
        for node in edges
        for chance, observation in [*case.outcomes[node], *((0.0, each) for each in extra)]
    ]
    parts = {}
    if case.hidden:
        joint = defaultdict(lambda: defaultdict(float))
        for node, edge, chance, seen in outcomes:
            if edge * chance:
                joint[seen][node] += edge * chance
        for seen, masses in joint.items():
            total = sum(masses.values())
            posterior = tuple((node, round(mass / total, 13)) for node, mass in sorted(masses.items()))
            parts[seen] = total, [(Branch(posterior, seen), 1.0)]
        return discount, list(parts.values())
    for at, (node, edge, chance, seen) in enumerate(outcomes):
        branch = Branch(((node, 1.0),), seen)
        if not case.by_regime:
            parts[at] = edge * chance, [(branch, 1.0)]
        elif chance:
            parts.setdefault(node, (edge, []))[1].append((branch, chance))
    return discount, list(parts.values())


def mean_observations(parts):
    return [
        {name: sum(share * branch.observation[name] for branch, share in members) for name, _ in members[0][0].seen}
        for _, members in parts
    ]


class Fork:
    """The branches that can get weight. A policy need not be feasible on any other."""

    def __init__(self, case, belief):
        spec = case.measures.get(belief[0][0], {"kind": "expectation"})
        self.discount, parts = parts_after(case, belief, spec.get("extra_outcomes", ()))
        self.branches, shares = [], []
        if parts:
            self._worst = worst_weights(spec, np.array([chance for chance, _ in parts]), mean_observations(parts))
        for (chance, members), alone in zip(parts, np.eye(len(parts)), strict=True):
            if chance or self._worst(alone)[0] @ alone > 1e-12:
                self.branches += [branch for branch, _ in members]
                shares += [share * alone for _, share in members]
        self._shares = np.array(shares)

    def worst(self, costs):
        """The branches' weights and a penalty. The measure is `weights @ costs - penalty`, before discounting."""
        weights, penalty = self._worst(np.asarray(costs, float) @ self._shares)
        return self._shares @ weights, penalty

    def measure(self, costs):
        weights, penalty = self.worst(costs)
        return float(weights @ costs - penalty)


class Forks(dict):
    """A case's forks by belief, each made when it is first needed."""

    def __init__(self, case):
        self.case = case

    def __missing__(self, belief):
        return self.setdefault(belief, Fork(self.case, belief))
