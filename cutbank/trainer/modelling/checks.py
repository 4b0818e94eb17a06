"""What can be found wrong with a problem before any LP is solved."""

import logging
import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.modelling.names import listing, suggestion
from cutbank.trainer.modelling.problem import Node, Noise, Problem
from cutbank.trainer.modelling.stage_lp import StageLP

ROUNDING = 1e-8
"""How far from one a sum of probabilities may be."""

_LEAST_DISCOUNT = 1e-6  # less than this is a rounded 1, and a pass round the cycle would not end in practice
_WILD_RATIO = 1e9
_WILD_SIZE = 1e12


@dataclass(frozen=True)
class _Needs:
    """The states that any of some successors reads, and the noise names that all of them have."""

    states: frozenset[str]
    noise: frozenset[str]


def check_problem(problem: Problem, *, warn: bool = True) -> None:
    """Raise ModelError for the first fault found, and log a warning for badly scaled stages."""
    if problem.sense not in ("min", "max"):
        raise ModelError(f"sense must be 'min' or 'max', not {problem.sense!r}")
    _check_contents(problem.nodes, warn)
    _check_edges(problem)
    _check_promises(problem)
    _check_hidden(problem)
    if trap := _undiscounted(problem.nodes):
        averse = any(is_averse(problem.nodes[name]) for name in trap)
        reason = "the risk measure's worst case could stay there for ever" if averse else "probability never leaves it"
        raise ModelError(
            f"the cycle through {listing(_cycle_within(trap, problem.nodes))} is not discounted, and {reason}. "
            "Make the probabilities out of one of its nodes sum to less than 1"
        )


def _check_contents(nodes: Mapping[str, Node], warn: bool) -> None:
    seen: set[object] = set()
    warnings = []
    for name, node in nodes.items():
        if not isinstance(name, str):
            raise ModelError(f"a node's name must be text, not {name!r}")
        if id(node.noise) not in seen:
            _check_noise(node.noise, f"node {name!r}")
        if id(node.stage) not in seen:
            _check_stage(node.stage, f"node {name!r}")
        if (id(node.stage), node.noise.names) not in seen:
            if missing := [noise for noise in node.stage.noise if noise not in node.noise.names]:
                raise ModelError(
                    f"node {name!r}: the stage reads the noise {listing(missing)}, which its outcomes do not give"
                    + suggestion(missing[0], node.noise.names)
                )
            if warn and (wild := _wild_range(node.stage, node.noise)):
                warnings.append(f"node {name!r}: {wild}")
        seen.update((id(node.noise), id(node.stage), (id(node.stage), node.noise.names)))
    if warnings:
        others = f" (and likewise in {len(warnings) - 1} more)" if len(warnings) > 1 else ""
        logging.getLogger("cutbank").warning("%s%s. Solves may fail: choose units nearer 1.", warnings[0], others)


def _check_noise(noise: Noise, place: str) -> None:
    chances = noise.probabilities
    if chances.ndim != 1 or not len(chances) or noise.values.shape != (len(chances), len(noise.names)):
        raise ModelError(
            f"{place}: the noise needs at least one outcome, each with a probability and {len(noise.names)} values, "
            f"but has values of shape {noise.values.shape} and probabilities of shape {chances.shape}"
        )
    if len(set(noise.names)) < len(noise.names):
        raise ModelError(f"{place}: a noise name is repeated among {listing(noise.names)}")
    if not np.isfinite(noise.values).all():
        outcome, at = np.argwhere(~np.isfinite(noise.values))[0]
        raise ModelError(f"{place}, outcome {outcome}: the noise {noise.names[at]!r} is {noise.values[outcome, at]}")
    if not chances.min() >= 0:
        outcome = np.flatnonzero(~(chances >= 0))[0]
        raise ModelError(f"{place}, outcome {outcome}: the probability is {chances[outcome]}")
    if not abs(chances.sum() - 1) <= ROUNDING:
        raise ModelError(f"{place}: the probabilities of the outcomes sum to {chances.sum():.10g}, not 1")


def _check_stage(stage: StageLP, place: str) -> None:
    if not isinstance(stage, StageLP):
        raise ModelError(f"{place}: the stage must be the result of Stage.compile(), not a {type(stage).__name__}")
    for kind, names, lower, upper in (
        ("variable", stage.columns, stage.column_lower, stage.column_upper),
        ("constraint", stage.rows, stage.row_lower, stage.row_upper),
    ):
        for at in np.flatnonzero(~((lower <= upper) & (lower < math.inf) & (upper > -math.inf))):
            raise ModelError(f"{place}: {kind} {names[at]!r} cannot lie between {lower[at]:.10g} and {upper[at]:.10g}")
    for at in np.array(stage.integer, int)[np.greater(*stage.whole_range(stage.integer))]:
        ends = f"{stage.column_lower[at]:.17g} and {stage.column_upper[at]:.17g}"
        raise ModelError(f"{place}: {stage.columns[at]!r} is an integer, but no whole number lies between {ends}")
    for at in np.flatnonzero(~np.isfinite(stage.term_value)):
        raise ModelError(f"{place}: {_describe_term(stage, at)} is {stage.term_value[at]}")
    for limit in stage.risk_limits:
        if not (0 < limit.tail <= 1 and np.isfinite(limit.exposure).all()):
            raise ModelError(f"{place}: risk limit {limit.name!r} needs a finite loss and a tail above 0 and at most 1")


def _describe_term(stage: StageLP, term: int | np.integer) -> str:
    row, factor = stage.term_row[term], stage.term_factor[term]
    factors = (*stage.columns, *stage.incoming)
    what = f"the coefficient of {factors[factor]!r}" if factor < len(factors) else "the constant"
    return f"{what} in {f'constraint {stage.rows[row]!r}' if row < len(stage.rows) else 'the objective'}"


def _wild_range(stage: StageLP, noise: Noise) -> str | None:
    largest = np.abs(noise.values).max(axis=0)[[noise.names.index(name) for name in stage.noise]]
    size = np.abs(stage.term_value) * np.concatenate(([1.0], largest))[stage.term_noise]
    in_matrix, of_variable = stage.term_row < len(stage.rows), stage.term_factor < len(stage.columns + stage.incoming)
    for chosen in (in_matrix, ~in_matrix):
        terms = np.flatnonzero(chosen & of_variable & (size > 0))
        if len(terms) and size[terms].max() / _WILD_RATIO > size[terms].min():
            small, large = terms[size[terms].argmin()], terms[size[terms].argmax()]
            return (
                f"coefficients range from {size[small]:.3g} ({_describe_term(stage, small)}) "
                f"to {size[large]:.3g} ({_describe_term(stage, large)})"
            )
    if size.max(initial=0) > _WILD_SIZE:
        return f"{_describe_term(stage, size.argmax())} is as large as {size.max():.3g}"
    bounds = np.abs(np.concatenate((stage.column_lower, stage.row_lower, stage.column_upper, stage.row_upper)))
    for at in np.flatnonzero(np.isfinite(bounds) & (bounds > _WILD_SIZE)):
        return f"a bound of {((stage.columns + stage.rows) * 2)[at]!r} is as large as {bounds[at]:.3g}"
    return None


def _check_edges(problem: Problem) -> None:
    nodes = problem.nodes
    _check_probabilities(problem.first, "the root")
    if not sum(problem.first.values()) > 0:
        raise ModelError("the root leads to no node with a probability above zero")
    _check_one_measure(problem, "the root")
    if missing := _needs(problem.first, nodes, "the root").states.difference(problem.initial_state):
        raise ModelError(
            f"the initial state gives no value for {listing(sorted(missing))}"
            + suggestion(min(missing), problem.initial_state)
        )
    known: dict[tuple[str, ...], _Needs] = {}
    for name, node in nodes.items():
        place = f"node {name!r}"
        _check_probabilities(node.successors, place)
        _check_one_measure(node, place)
        successors = tuple(node.successors)
        if successors not in known:
            known[successors] = _needs(successors, nodes, place)
        if missing := known[successors].states.difference(node.stage.outgoing):
            reader = next(child for child in successors if min(missing) in nodes[child].stage.incoming)
            raise ModelError(
                f"node {reader!r} reads the state {min(missing)!r}, which {place} before it does not pass on"
                + suggestion(min(missing), node.stage.outgoing)
            )
        for limit in node.stage.risk_limits:
            if missing := frozenset(limit.noise) - known[successors].noise:
                reason = "not every successor has it" if successors else "no node follows"
                raise ModelError(
                    f"{place}: risk limit {limit.name!r} reads the next noise {listing(sorted(missing))}, but {reason}"
                )


def _check_probabilities(successors: Mapping[str, float], place: str) -> None:
    total = sum(successors.values())
    if total <= 1 + ROUNDING and min(successors.values(), default=0) >= 0:
        return
    for name, probability in successors.items():
        if not probability >= 0:
            raise ModelError(f"{place}: the probability of moving to {name!r} is {probability}")
    raise ModelError(f"{place}: the probabilities of the successors sum to {total:.10g}, which is more than 1")


def _check_one_measure(owner: Node | Problem, place: str) -> None:
    if owner.risk is not None and owner.regime_risk is not None:
        raise ModelError(f"{place}: set a risk measure on all next outcomes or on the next regime, not both")
    for measure in (owner.risk, owner.regime_risk):
        if measure is not None and not hasattr(measure, "bind"):
            raise ModelError(f"{place}: {measure!r} is not a risk measure. Pass it through parse_risk")


def _needs(successors: Collection[str], nodes: Mapping[str, Node], place: str) -> _Needs:
    for name in successors:
        if name not in nodes:
            raise ModelError(f"{place}: the successor {name!r} is not a node{suggestion(name, nodes)}")
    incoming = {nodes[name].stage.incoming for name in successors}
    noise = [frozenset(names) for names in {nodes[name].noise.names for name in successors}]
    return _Needs(frozenset().union(*incoming), frozenset.intersection(*noise) if noise else frozenset())


def _check_promises(problem: Problem) -> None:
    for name, value in problem.initial_state.items():
        if not math.isfinite(value):
            raise ModelError(f"the initial state of {name!r} is {value}")
    if problem.bound is not None and not math.isfinite(problem.bound):
        raise ModelError(f"the bound on the future value must be a finite number, not {problem.bound}")
    for name, (least, greatest) in problem.slopes.items():
        if not (least <= greatest and least < math.inf and greatest > -math.inf):
            raise ModelError(f"the slopes of {name!r} must be (least, greatest), not ({least}, {greatest})")


def is_averse(owner: Node | Problem) -> bool:
    """Whether the node or the root has a measure other than the expectation."""
    return any(measure is not None and measure.spec != "expectation" for measure in (owner.risk, owner.regime_risk))


def _check_hidden(problem: Problem) -> None:
    grouped: set[str] = set()
    for group in problem.hidden:
        if isinstance(group, str) or not group:
            raise ModelError(f"each hidden group is a list of nodes, not {group!r}")
        for name in group:
            if name not in problem.nodes:
                raise ModelError(f"the hidden node {name!r} is not a node{suggestion(name, problem.nodes)}")
            if name in grouped:
                raise ModelError(f"node {name!r} is listed as hidden twice")
            grouped.add(name)
            node, first = problem.nodes[name], problem.nodes[group[0]]
            pair = f"the hidden nodes {group[0]!r} and {name!r}"
            if node.stage.address != first.stage.address:
                raise ModelError(f"{pair} have different stages, by which they could be told apart")
            if set(node.noise.names) != set(first.noise.names):
                differing = listing(sorted(set(node.noise.names) ^ set(first.noise.names)))
                raise ModelError(f"{pair} must have the same noise names, but only one has {differing}")
    if not grouped:
        return
    reason = (
        "cannot be combined with hidden nodes: the bounds average what the policy costs under each true node, "
        "which holds for the expectation alone"
    )
    if is_averse(problem):
        raise ModelError(f"a risk measure {reason}")
    for name, node in problem.nodes.items():
        if node.stage.risk_limits or is_averse(node):
            raise ModelError(f"node {name!r}: a risk {'limit' if node.stage.risk_limits else 'measure'} {reason}")


def _undiscounted(nodes: Mapping[str, Node]) -> set[str]:
    """The largest set of nodes within which all weight can stay for ever."""
    trap = {name for name, node in nodes.items() if sum(node.successors.values()) > 1 - _LEAST_DISCOUNT}
    for name in reversed(list(nodes)):  # this alone empties an acyclic graph that is listed in order
        if trap.isdisjoint(nodes[name].successors):
            trap.discard(name)
    parents = defaultdict(list)
    for name in trap:
        for child in nodes[name].successors:
            parents[child].append(name)
    pending = set(trap)
    while pending:
        name = pending.pop()
        successors = nodes[name].successors
        if is_averse(nodes[name]):
            stays = not trap.isdisjoint(successors)
        else:
            stays = sum(chance for child, chance in successors.items() if child in trap) > 1 - _LEAST_DISCOUNT
        if not stays:
            trap.remove(name)
            pending.update(trap.intersection(parents[name]))
    return trap


def _cycle_within(trap: set[str], nodes: Mapping[str, Node]) -> list[str]:
    name = next(name for name in nodes if name in trap)
    visited: dict[str, int] = {}
    while name not in visited:
        visited[name] = len(visited)
        name = max((child for child in nodes[name].successors if child in trap), key=nodes[name].successors.__getitem__)
    return list(visited)[visited[name] :]
