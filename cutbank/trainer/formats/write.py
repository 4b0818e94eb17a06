"""Writing a problem as a StochOptFormat 1.0 file."""

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cutbank.errors import ModelError
from cutbank.trainer.formats.document import write_json
from cutbank.trainer.modelling.checks import check_problem, is_averse
from cutbank.trainer.modelling.names import all_states
from cutbank.trainer.modelling.problem import Noise, Problem
from cutbank.trainer.modelling.stage_lp import StageLP

Json = dict[str, Any]


def write_stochoptformat(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write the problem, with gzip if the name ends in .gz.

    Risk measures, risk limits and hidden nodes are refused, as the format cannot hold them. `slopes` and `bound` are
    left out, as they do not change the optimum. A state that a stage does not pass on is fixed at zero there.
    """
    check_problem(problem, warn=False)
    _refuse_inexpressible(problem)
    states = all_states(problem)
    names: dict[tuple[str, tuple[str, ...]], str] = {}
    nodes, subproblems = {}, {}
    for name, node in problem.nodes.items():
        subproblem = names.setdefault((node.stage.address, node.noise.names), name)
        if subproblem == name:
            subproblems[name] = _subproblem(node.stage, node.noise.names, states, problem.sense)
        nodes[name] = {
            "subproblem": subproblem,
            "realizations": _realizations(node.noise),
            "successors": _successors(node.successors),
        }
    root = {
        "state_variables": {state: float(problem.initial_state.get(state, 0.0)) for state in states},
        "successors": _successors(problem.first),
    }
    write_json(
        {"version": {"major": 1, "minor": 0}, "root": root, "nodes": nodes, "subproblems": subproblems}, Path(path)
    )


def _refuse_inexpressible(problem: Problem) -> None:
    advice = "Write the problem without, and give it to whatever reads the file"
    if problem.hidden:
        raise ModelError(f"StochOptFormat cannot say that nodes are hidden. {advice}")
    if is_averse(problem) or any(is_averse(node) for node in problem.nodes.values()):
        raise ModelError(f"StochOptFormat cannot hold a risk measure. {advice}")
    for name, node in problem.nodes.items():
        for limit in node.stage.risk_limits:
            raise ModelError(f"node {name!r}: StochOptFormat cannot hold the risk limit {limit.name!r}")


def _successors(edges: Mapping[str, float]) -> dict[str, float]:
    return {name: min(float(chance), 1.0) for name, chance in edges.items()}


def _realizations(noise: Noise) -> list[Json]:
    outcomes = zip(noise.probabilities.tolist(), noise.values.tolist(), strict=True)
    return [
        {"probability": min(chance, 1.0), "support": dict(zip(noise.names, values, strict=True))}
        for chance, values in (outcomes if noise.names else ())
    ]


def _subproblem(stage: StageLP, noise: tuple[str, ...], states: list[str], sense: str) -> Json:
    # The format has one namespace for what a stage keeps apart, and realizations refer to the noise by name.
    taken = dict.fromkeys(noise)
    columns = _claim(stage.columns, taken)
    incoming = dict(zip(states, _claim((f"{state}_in" for state in states), taken), strict=True))
    absent = [state for state in states if state not in stage.outgoing]
    padding = dict(zip(absent, _claim((f"_{state}_out" for state in absent), taken), strict=True))
    outgoing = {state: columns[column] for state, column in stage.outgoing.items()} | padding
    *functions, objective = _functions(stage, [*columns, *(incoming[state] for state in stage.incoming)])
    bounded = [
        *zip(map(_variable, columns), stage.column_lower.tolist(), stage.column_upper.tolist(), strict=True),
        *((_variable(name), 0.0, 0.0) for name in padding.values()),
    ]
    rows = zip(functions, stage.row_lower.tolist(), stage.row_upper.tolist(), strict=True)
    constraints = [
        {**({"name": name} if name else {}), "function": function, "set": _set(lower, upper)}
        for name, (function, lower, upper) in zip([*stage.rows, *[""] * len(bounded)], [*rows, *bounded], strict=True)
        if lower > -math.inf or upper < math.inf
    ]
    for at in stage.integer:
        binary = (stage.column_lower[at], stage.column_upper[at]) == (0, 1)
        constraints.append({"function": _variable(columns[at]), "set": {"type": "ZeroOne" if binary else "Integer"}})
    return {
        "state_variables": {state: {"in": incoming[state], "out": outgoing[state]} for state in states},
        "random_variables": list(noise),
        "subproblem": {
            "version": {"major": 1, "minor": 2},
            "variables": [{"name": name} for name in taken],
            "objective": {"sense": sense, "function": objective},
            "constraints": constraints,
        },
    }


def _claim(names: Iterable[str], taken: dict[str, None]) -> list[str]:
    claimed = []
    for name in names:
        while name in taken:
            name += "_"
        taken[name] = None
        claimed.append(name)
    return claimed


def _variable(name: str) -> Json:
    return {"type": "Variable", "name": name}


def _functions(stage: StageLP, factors: list[str]) -> list[Json]:
    """Each row's function, then the objective."""
    count = len(stage.rows) + 1
    linear: list[list[Json]] = [[] for _ in range(count)]
    products: list[list[Json]] = [[] for _ in range(count)]
    constants = [0.0] * count
    terms = (stage.term_row, stage.term_factor, stage.term_noise, stage.term_value)
    for row, factor, noise, value in zip(*(array.tolist() for array in terms), strict=True):
        match [*([stage.noise[noise - 1]] if noise else []), *factors[factor : factor + 1]]:
            case [first, second]:
                products[row].append({"variable_1": first, "variable_2": second, "coefficient": value})
            case [variable]:
                linear[row].append({"variable": variable, "coefficient": value})
            case _:
                constants[row] += value
    return [
        {"type": "ScalarQuadraticFunction", "affine_terms": affine, "quadratic_terms": quadratic, "constant": constant}
        if quadratic
        else {"type": "ScalarAffineFunction", "terms": affine, "constant": constant}
        for affine, quadratic, constant in zip(linear, products, constants, strict=True)
    ]


def _set(lower: float, upper: float) -> Json:
    if lower == upper:
        return {"type": "EqualTo", "value": lower}
    if upper == math.inf:
        return {"type": "GreaterThan", "lower": lower}
    if lower == -math.inf:
        return {"type": "LessThan", "upper": upper}
    return {"type": "Interval", "lower": lower, "upper": upper}
