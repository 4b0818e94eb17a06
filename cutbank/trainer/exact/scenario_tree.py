"""What can happen next in an acyclic problem, as the branches of its scenario tree."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.modelling.problem import Noise, Problem
from cutbank.trainer.risk.measure import LinearForm, RiskMeasure


@dataclass(frozen=True, eq=False)
class Branch:
    """One thing that can be seen next. `belief` is over the nodes that may then have been entered."""

    probability: float
    observation: Mapping[str, float]
    belief: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Fork:
    """The branches after a decision, and how their costs are joined.

    Each part is the mean of some branches, given as (branch, weight) pairs. The future cost is `discount` times the
    measure `form` of the parts. Without a form there is one part, and the future cost is `discount` times that.
    A part that the measure can give no weight has no branches, so nothing needs to be feasible there.
    """

    branches: list[Branch] = field(default_factory=list)
    discount: float = 0.0
    parts: list[list[tuple[int, float]]] = field(default_factory=list)
    form: LinearForm | None = None


def root_fork(problem: Problem) -> Fork:
    return _fork(problem, problem.first, problem.risk, problem.regime_risk, "the root")


def fork_after(problem: Problem, belief: Mapping[str, float]) -> Fork:
    successors: dict[str, float] = {}
    for name, weight in belief.items():
        for successor, probability in problem.nodes[name].successors.items():
            successors[successor] = successors.get(successor, 0.0) + weight * probability
    name = next(iter(belief))
    return _fork(problem, successors, problem.nodes[name].risk, problem.nodes[name].regime_risk, f"node {name!r}")


def _fork(
    problem: Problem,
    successors: Mapping[str, float],
    risk: RiskMeasure | None,
    regime_risk: RiskMeasure | None,
    place: str,
) -> Fork:
    discount, measure = sum(successors.values()), risk or regime_risk
    if discount == 0:
        return Fork()
    nominal = {name: probability / discount for name, probability in successors.items()}
    if measure is None or measure.spec == "expectation":
        branches = _observable(problem, nominal)
        return Fork(branches, discount, [[(at, branch.probability) for at, branch in enumerate(branches)]])

    branches, parts, probabilities = [], [], []
    for name, probability in nominal.items():
        noise = problem.nodes[name].noise
        extra = measure.extra_outcomes(noise.names)
        if regime_risk and extra is not None:
            raise ModelError(f"{place}: a measure that weighs regimes cannot have extra outcomes")
        outcomes = [(chance, observation) for chance, observation in _outcomes(noise, extra) if risk or chance > 0]
        weights = [(len(branches) + at, chance) for at, (chance, _) in enumerate(outcomes)]
        branches += [Branch(probability * chance, observation, {name: 1.0}) for chance, observation in outcomes]
        parts += [[(at, 1.0)] for at, _ in weights] if risk else [weights]
        probabilities += [probability * chance for _, chance in weights] if risk else [probability]

    # A noise that a successor lacks counts as zero in its outcomes' vectors.
    names = tuple(dict.fromkeys(name for branch in branches for name in branch.observation))
    vectors = np.array([[branch.observation.get(name, 0.0) for name in names] for branch in branches])
    means = np.array([sum(weight * vectors[at] for at, weight in part) for part in parts])
    form = measure.linear_form(np.array(probabilities), means, names)
    if form is None:
        raise ModelError(f"{place}: {measure.spec} is not polyhedral, so the problem has no extensive form as an LP")
    counted = measure.support(np.array(probabilities), means, names)
    parts = [part if counts else [] for part, counts in zip(parts, counted, strict=True)]
    kept = {at: place for place, at in enumerate(at for part in parts for at, _ in part)}
    parts = [[(kept[at], weight) for at, weight in part] for part in parts]
    return Fork([branches[at] for at in kept], discount, parts, form)


def _outcomes(noise: Noise, extra: Floats | None = None) -> list[tuple[float, dict[str, float]]]:
    chances, vectors = noise.probabilities.tolist(), noise.values.tolist()
    if extra is not None:
        chances, vectors = chances + [0.0] * len(extra), vectors + extra.tolist()
    return [(chance, dict(zip(noise.names, row, strict=True))) for chance, row in zip(chances, vectors, strict=True)]


def _observable(problem: Problem, nominal: Mapping[str, float]) -> list[Branch]:
    """A branch for each group entered and values seen, with the belief that Bayes' rule then gives."""
    group_of = {name: group[0] for group in problem.hidden for name in group}
    seen: dict[tuple[str, tuple[tuple[str, float], ...]], dict[str, float]] = {}
    for name, probability in nominal.items():
        for chance, observation in _outcomes(problem.nodes[name].noise):
            if probability * chance > 0:
                joint = seen.setdefault((group_of.get(name, name), tuple(sorted(observation.items()))), {})
                joint[name] = joint.get(name, 0.0) + probability * chance
    branches = []
    for (_, values), joint in seen.items():
        total = sum(joint.values())
        branches.append(Branch(total, dict(values), {name: weight / total for name, weight in joint.items()}))
    return branches
