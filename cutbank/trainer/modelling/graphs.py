"""Problems from a function that writes a stage: linear, cyclic, Markov and general policy graphs."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Required, TypeAlias, TypedDict, Unpack

import numpy as np

from cutbank.errors import InputError, ModelError
from cutbank.trainer.modelling.checks import check_problem
from cutbank.trainer.modelling.names import by_state_name, numbers_by_state, states_of, suggestion
from cutbank.trainer.modelling.noise import Outcomes, as_noise
from cutbank.trainer.modelling.problem import Node, Noise, Problem, Sense
from cutbank.trainer.modelling.stage import Stage
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.modelling.transitions import distribution, tables_by_stage, transition_row
from cutbank.trainer.risk.measure import RiskMeasure
from cutbank.trainer.risk.specs import parse_risk
from cutbank.trainer.scalars import unboxed

Risk: TypeAlias = str | Mapping[str, object] | RiskMeasure | None
Terminal: TypeAlias = Mapping[str, Any] | Callable[[Stage], object]

END = "end"
"""The name of the node that holds the terminal value."""


class GraphOptions(TypedDict, total=False):
    """The keywords that every builder takes.

    `initial_state` gives each state's value. An indexed state takes a dict by key, a list, or one number for all.
    `noise`, `risk` and `regime_risk` are one value for all nodes, or a function that takes the same arguments as
    `build` after the stage. Measures may also be a list with one for each stage, or each node of a general graph.
    A node's measure weighs what follows it. The root takes the first node's measure, unless `root_risk` is given.
    `terminal` is what a unit of each state adds to the objective at the end, or a function that writes one more stage.
    `slopes` and `bound` are promises as in `Problem`.
    """

    initial_state: Required[Mapping[str, Any]]
    sense: Sense
    noise: "Outcomes | Callable[..., Outcomes]"
    risk: Risk | Sequence[Risk] | Callable[..., Risk]
    regime_risk: Risk | Sequence[Risk] | Callable[..., Risk]
    root_risk: Risk
    terminal: Terminal | None
    slopes: Mapping[str, Any]
    bound: float | None


@dataclass(frozen=True)
class _Place:
    """A node before it is built: the arguments for the user's functions, and its edges."""

    arguments: tuple[Any, ...]
    successors: Mapping[str, float]


def linear_graph(
    build: Callable[[Stage, Any], object],
    stages: int | Iterable[Any],
    *,
    discount: float = 1.0,
    **options: Unpack[GraphOptions],
) -> Problem:
    """Stages one after another, each written by `build(stage, t)` and named `str(t)`.

    `stages` is a count, with `t` from 0, or the labels themselves. `discount` applies from each stage to the next.
    """
    return _chain(build, stages, discount, False, options)


def cyclic_graph(
    build: Callable[[Stage, Any], object],
    stages: int | Iterable[Any],
    *,
    discount: float,
    **options: Unpack[GraphOptions],
) -> Problem:
    """An infinite horizon: as `linear_graph`, with the last stage followed by the first. `discount` is below 1."""
    return _chain(build, stages, discount, True, options)


def markov_graph(
    build: Callable[[Stage, Any, Any], object],
    stages: int | Iterable[Any],
    *,
    first: Any,
    transitions: Any,
    discount: float = 1.0,
    cyclic: bool = False,
    hidden: bool = False,
    **options: Unpack[GraphOptions],
) -> Problem:
    """A node for each stage and regime, written by `build(stage, t, regime)` and named `t/regime`.

    `first` gives the regimes' probabilities in the first stage, as a list or by name. `transitions` has a row for
    each regime, which sums to one: a matrix, a DataFrame or a dict of dicts. Where they differ by stage, it is a
    list of those or a function that returns the one out of stage `t`.
    With `hidden`, the regime is never seen, only its noise.
    """
    labels, discount = _labels(stages), _discount(discount)
    start, table_at = distribution(first, "first"), tables_by_stage(transitions, labels, cyclic)
    edges: list[dict[Hashable, dict[Hashable, float]]] = [{} for _ in labels]
    tables: dict[int, Any] = {}
    pending = [(0, regime) for regime in start]
    for at, regime in pending:
        if regime in edges[at]:
            continue
        edges[at][regime] = {}
        if cyclic or at + 1 < len(labels):
            if at not in tables:
                tables[at] = table_at(at)
            edges[at][regime] = transition_row(tables[at], regime, labels[at])
            pending += [((at + 1) % len(labels), following) for following in edges[at][regime]]
    places = {
        f"{label}/{regime}": _Place(
            (label, regime), {f"{following}/{other}": discount * chance for other, chance in row.items()}
        )
        for label, following, rows in zip(labels, [*labels[1:], labels[0]], edges, strict=True)
        for regime, row in rows.items()
    }
    groups = [[f"{label}/{regime}" for regime in rows] for label, rows in zip(labels, edges, strict=True) if hidden]
    roots = {f"{labels[0]}/{regime}": chance for regime, chance in start.items()}
    return _assemble(build, places, roots, discount, groups, options)


def policy_graph(
    build: Callable[[Stage, Any], object],
    successors: Mapping[Any, Mapping[Any, float]],
    *,
    first: Mapping[Any, float],
    hidden: Sequence[Sequence[Any]] = (),
    **options: Unpack[GraphOptions],
) -> Problem:
    """Any graph. `successors` gives for every node the probability of each next one, and `first` those of the root.

    `build(stage, node)` writes a node. Probability missing from a node's edges is discounting. Each group in `hidden`
    lists nodes that cannot be told apart.
    """
    _distinct(list(successors), "nodes")
    places = {str(node): _Place((node,), _by_name(edges)) for node, edges in successors.items()}
    groups = [group if isinstance(group, str) else [str(node) for node in group] for group in hidden]
    return _assemble(build, places, _by_name(first), 1.0, groups, options)


def _chain(
    build: Callable[..., object], stages: int | Iterable[Any], discount: float, cyclic: bool, options: GraphOptions
) -> Problem:
    labels, discount = _labels(stages), _discount(discount)
    edges = [{str(label): discount} for label in labels[1:]] + [{str(labels[0]): discount} if cyclic else {}]
    places = {str(label): _Place((label,), successors) for label, successors in zip(labels, edges, strict=True)}
    return _assemble(build, places, {str(labels[0]): 1.0}, discount, (), options)


def _assemble(
    build: Callable[..., object],
    places: Mapping[str, _Place],
    first: Mapping[str, float],
    discount: float,
    hidden: Sequence[Sequence[str]],
    options: GraphOptions,
) -> Problem:
    for key in options:
        if key not in GraphOptions.__annotations__:
            raise InputError(f"the keyword {key!r} is unknown{suggestion(key, GraphOptions.__annotations__)}")
    parts = _Parts(build, options, [place.arguments[0] for place in places.values()])
    nodes = {name: parts.node(name, place) for name, place in places.items()}
    if not hidden:
        # Noise that a first stage ignores would only make it look random, and so leave it without a decision.
        for name in set(first).intersection(nodes).difference(*(place.successors for place in places.values())):
            if not nodes[name].stage.noise and len(first) == 1:
                nodes[name] = replace(nodes[name], noise=Noise())
    opening = nodes.get(next(iter(first), ""))
    risk, regime_risk = (opening.risk, opening.regime_risk) if opening else (None, None)
    if "root_risk" in options:
        risk, regime_risk = parts.measure(options["root_risk"]), None
    leaves = [name for name, node in nodes.items() if not node.successors]
    ending: dict[str, float] = {}
    if (terminal := options.get("terminal")) is not None:
        if not leaves or END in nodes:
            raise ModelError(f"a terminal value needs a graph that ends, and no node of its own named {END!r}")
        nodes[END], ending = Node(_terminal_stage(terminal, [nodes[name] for name in leaves])), {END: discount}
    for name in leaves:
        nodes[name] = Node(nodes[name].stage, nodes[name].noise, ending)
    starting = states_of(nodes[name] for name in first if name in nodes)
    problem = Problem(
        nodes,
        first,
        numbers_by_state(options.get("initial_state", {}), "initial_state", starting),
        options.get("sense", "min"),
        risk,
        regime_risk,
        hidden,
        by_state_name(options.get("slopes", {})),
        unboxed(options.get("bound")),
    )
    states = {state for node in nodes.values() for state in (*node.stage.incoming, *node.stage.outgoing)}
    for name in problem.slopes:
        if name not in states:
            raise ModelError(f"slopes are given for {name!r}, which is no state{suggestion(name, states)}")
    check_problem(problem, warn=False)
    return problem


class _Parts:
    """Builds nodes so that equal stages, noises and measures are one object."""

    def __init__(self, build: Callable[..., object], options: GraphOptions, labels: list[Any]) -> None:
        self._build = build
        self._given: list[Any] = [options.get("noise")]
        self._given += [_by_stage(options.get(key), key, labels) for key in ("risk", "regime_risk")]
        self._stages: dict[str, StageLP] = {}
        self._noises: dict[object, Noise] = {}
        self._measures: dict[str, RiskMeasure] = {}

    def node(self, name: str, place: _Place) -> Node:
        outcomes, risk, regime_risk = (value(*place.arguments) if callable(value) else value for value in self._given)
        stage = _compiled(lambda stage: self._build(stage, *place.arguments), name)
        noise = as_noise(outcomes, f"node {name!r}")
        return Node(
            self._stages.setdefault(stage.address, stage),
            self._noises.setdefault((noise.names, noise.values.tobytes(), noise.probabilities.tobytes()), noise),
            place.successors,
            self.measure(risk),
            self.measure(regime_risk),
        )

    def measure(self, risk: Risk) -> RiskMeasure | None:
        if risk is None:
            return None
        measure = parse_risk(risk)
        return self._measures.setdefault(measure.spec, measure)


def _by_stage(risk: object, key: str, labels: list[Any]) -> object:
    """A list of measures as a function of the stage's label."""
    if not isinstance(risk, list | tuple | np.ndarray):
        return risk
    names = list(dict.fromkeys(map(str, labels)))
    if len(risk) != len(names):
        raise ModelError(f"{key} lists {len(risk)} measures for {len(names)} stages")
    measures = dict(zip(names, risk, strict=True))
    return lambda label, *_: measures[str(label)]


def _compiled(write: Callable[[Stage], object], name: str) -> StageLP:
    stage = Stage()
    try:
        write(stage)
        return stage.compile()
    except ModelError as error:
        raise ModelError(f"node {name!r}: {error}").with_traceback(error.__traceback__) from None
    except TypeError as error:
        if not re.search(r"unsupported operand.*'(numpy\.)?(u?int|float)\d+'", str(error)):
            raise
        advice = "A sum made by MathOpt itself compares only with Python's numbers, so wrap NumPy's in float()"
        raise ModelError(f"node {name!r}: {error}. {advice}").with_traceback(error.__traceback__) from None


def _terminal_stage(terminal: Terminal, leaves: list[Node]) -> StageLP:
    if callable(terminal):
        return _compiled(terminal, END)
    worth = numbers_by_state(terminal, "terminal", states_of(leaves))
    return _compiled(lambda stage: stage.objective(sum(worth[name] * stage.incoming(name) for name in worth)), END)


def _discount(discount: float) -> float:
    if not 0 < discount <= 1:
        raise ModelError(f"discount must be above 0 and at most 1, not {discount}")
    return float(discount)


def _labels(stages: int | Iterable[Any]) -> list[Any]:
    stages = unboxed(stages)
    if not isinstance(stages, Iterable | Integral):
        raise ModelError(f"stages must be a whole number or a list of labels, not {stages!r}")
    labels = list(stages if isinstance(stages, Iterable) else range(stages))
    if not labels:
        raise ModelError("a problem needs at least one stage")
    _distinct(labels, "stages")
    return labels


def _distinct(labels: list[Any], kind: str) -> None:
    names: set[str] = set()
    for name in map(str, labels):
        if name in names:
            raise ModelError(f"two {kind} are named {name!r}")
        names.add(name)


def _by_name(edges: Mapping[Any, float]) -> dict[str, float]:
    return {str(node): float(chance) for node, chance in edges.items()}
