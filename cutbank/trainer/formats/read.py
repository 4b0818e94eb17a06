"""Reading a problem from a StochOptFormat 1.x file."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from cutbank.errors import InputError, ModelError
from cutbank.trainer.formats.document import Entry, read_json
from cutbank.trainer.formats.subproblem import read_subproblem
from cutbank.trainer.modelling.checks import check_problem
from cutbank.trainer.modelling.names import listing, suggestion
from cutbank.trainer.modelling.problem import Node, Noise, Problem, Sense
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.risk.measure import RiskMeasure

MAX_NODES = 100_000

_ROUNDED = 5.1e-7  # the most that writing a probability with six decimals changes it


def read_stochoptformat(
    path: str | os.PathLike[str],
    *,
    risk: str | Mapping[str, object] | RiskMeasure | None = None,
    hidden: Sequence[Sequence[str]] = (),
) -> Problem:
    """The problem in a file, plain or gzip. Nonlinear content is refused.

    The format has neither risk measures nor hidden nodes. `risk` applies at every node and at the root, and each group
    in `hidden` lists nodes that cannot be told apart.
    """
    measure = None
    if risk is not None:
        from cutbank.trainer.risk.specs import parse_risk

        measure = parse_risk(risk)
    try:
        problem = _problem(read_json(Path(path)), measure, hidden)
        check_problem(problem, warn=False)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    return problem


def _problem(document: Entry, risk: RiskMeasure | None, hidden: Sequence[Sequence[str]]) -> Problem:
    if not isinstance(document.value, dict) or "nodes" not in document.value:
        raise InputError("not a StochOptFormat problem, which is an object with version, root, nodes and subproblems")
    if (major := document["version"]["major"].number()) != 1:
        document["version"].refuse(f"StochOptFormat {major:g} is not supported, only 1.x")
    if isinstance(document["nodes"].value, dict) and len(document["nodes"].value) > MAX_NODES:
        document["nodes"].refuse(f"more than the limit of {MAX_NODES:,} nodes")
    stages, sense = _stages(document)
    nodes = {}
    noises: dict[object, Noise] = {}
    for name, node in document["nodes"].items():
        node.only(("subproblem", "realizations", "successors"))
        subproblem = node["subproblem"].text()
        noise = _noise(node.get("realizations", []), document["subproblems"][subproblem].get("random_variables", []))
        noise = noises.setdefault((noise.names, noise.values.tobytes(), noise.probabilities.tobytes()), noise)
        successors = _successors(node.get("successors", {}))
        nodes[name] = Node(stages[subproblem], noise, successors, risk if successors else None)
    initial_state = {name: value.number() for name, value in document["root"]["state_variables"].items()}
    return Problem(nodes, _successors(document["root"]["successors"]), initial_state, sense, risk, hidden=hidden)


def _stages(document: Entry) -> tuple[dict[str, StageLP], Sense]:
    """The subproblems that nodes use. Those of equal content are one object."""
    subproblems = dict(document["subproblems"].items())
    stages: dict[str, StageLP] = {}
    distinct: dict[str, StageLP] = {}
    senses: dict[Sense, str] = {}
    for _, node in document["nodes"].items():
        name = node["subproblem"].text()
        if name not in subproblems:
            node["subproblem"].refuse(f"there is no subproblem {name!r}{suggestion(name, subproblems)}")
        if name not in stages:
            stage, sense = read_subproblem(subproblems[name])
            stages[name] = distinct.setdefault(stage.address, stage)
            if sense is not None:
                senses.setdefault(sense, name)
    if len(senses) > 1:
        raise ModelError(f"subproblem {senses['min']!r} minimises but {senses['max']!r} maximises. Use one sense")
    return stages, next(iter(senses), "min")


def _noise(realizations: Entry, random_variables: Entry) -> Noise:
    names = tuple(name.text() for name in random_variables.elements())
    outcomes = realizations.elements()
    if not outcomes:
        if names:
            realizations.refuse(f"there are none, but the subproblem has the random variables {listing(names)}")
        return Noise()
    known, values = set(names), []
    for outcome in outcomes:
        support = outcome["support"]
        support.only(known)
        values.append([support[name].number() for name in names])
    probabilities = np.array([_probability(outcome["probability"]) for outcome in outcomes])
    total = probabilities.sum()
    if abs(total - 1) > min(_ROUNDED * len(outcomes), 1e-4):
        realizations.refuse(f"the probabilities sum to {total:.10g}, not 1", ModelError)
    return Noise(names, np.array(values, dtype=float), probabilities / (total if abs(total - 1) > 1e-12 else 1))


def _successors(successors: Entry) -> dict[str, float]:
    edges = {name: _probability(probability) for name, probability in successors.items()}
    total = sum(edges.values())
    if 1e-12 < total - 1 <= min(_ROUNDED * len(edges), 1e-4):
        return {name: probability / total for name, probability in edges.items()}
    return edges


def _probability(entry: Entry) -> float:
    if not 0 <= entry.number() <= 1 + 1e-12:
        entry.refuse(f"a probability lies between 0 and 1, but this is {entry.number():.10g}", ModelError)
    return entry.number()
