"""Cuts only, one thread and the same iterations, against textbook SDDP on HiGHS: New Zealand, and Brazil by plant.

It needs the package `highspy`. That cannot share a process with OR-Tools, so the baseline runs in its own.
"""

import json
import pickle
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.figure import Figure
from benchmarks.problems import case
from benchmarks.timing import CUTS_ONLY, trace
from benchmarks.topics import UnavailableError
from cutbank import Problem
from cutbank.trainer.sddp.outcomes import short_tour

CASES = {"new-zealand-52": (1e5, 10), "brazil-plants-12": (1.0, 5)}
"""The unit of cost that suits HiGHS, and the target."""

PRICING = {"Dantzig": 0, "devex": 1, "steepest edge": 2}


def measure(quick: bool) -> Iterator[Figure]:
    """The baseline gets Cutbank's order of outcomes, and the pricing rule that is quickest over a few iterations."""
    if find_spec("highspy") is None:
        raise UnavailableError("it needs `pip install highspy`")
    iterations = 2 if quick else 100
    for name, (unit, target) in CASES.items():
        problem = case(name)
        stages = _as_arrays(problem, unit)
        pricing = min(PRICING, key=lambda rule: _baseline(stages, max(iterations // 12, 1), rule)["seconds"])
        theirs = _baseline(stages, iterations, pricing)
        ours = trace(problem, replace(CUTS_ONLY, iterations=iterations, paths=1))[1]
        yield Figure(f"{name}: HiGHS with {pricing} pricing, {iterations} iterations", theirs["seconds"], "s")
        yield Figure(f"{name}: Cutbank", ours.seconds, "s")
        yield Figure(f"{name}: HiGHS over Cutbank", theirs["seconds"] / ours.seconds, "x", f"at least {target}")
        yield Figure(
            f"{name}: Cutbank's bound above HiGHS's", 100 * (ours.lower_bound / unit / theirs["bound"] - 1), "%"
        )


def _as_arrays(problem: Problem, unit: float) -> list[dict[str, object]]:
    """A chain of stages whose noise moves only right-hand sides, and whose costs are never negative."""
    stages, states, following = [], list(problem.initial_state), problem.first
    while following:
        node = problem.nodes[next(iter(following))]
        stage, following, width = node.stage, node.successors, len(node.stage.columns)
        noise = node.noise.values[:, [node.noise.names.index(name) for name in stage.noise]]
        matrix = stage.coefficients(noise[0])
        stages.append(
            {
                "matrix": matrix[:-1, :width].tocsr(),
                "costs": matrix[[-1], :width].toarray()[0] / unit,
                "columns": (stage.column_lower, stage.column_upper),
                "rows": (stage.row_lower, stage.row_upper),
                "by_state": matrix[:-1, [width + stage.incoming.index(name) for name in states]].toarray(),
                "by_outcome": np.array([stage.coefficients(each)[:-1, [-1]].toarray()[:, 0] for each in noise]),
                "constant": matrix[-1, -1] / unit,
                "outgoing": [stage.outgoing[name] for name in states],
                "chances": node.noise.probabilities,
                "order": short_tour(noise),
                "discount": sum(following.values()),
            }
        )
    return [{"start": np.array(list(problem.initial_state.values()))} | stages[0], *stages[1:]]


def _baseline(stages: list[dict[str, object]], iterations: int, pricing: str) -> dict[str, float]:
    command = [
        sys.executable,
        "-P",
        str(Path(__file__).with_name("highs_training.py")),
        str(iterations),
        str(PRICING[pricing]),
    ]
    return json.loads(subprocess.run(command, input=pickle.dumps(stages), stdout=subprocess.PIPE, check=True).stdout)
