"""Brazil's 152 plants against Novomodelo, with cuts only, one thread and the same iterations. Set up as for `peer`."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.figure import Figure
from benchmarks.peer import AGREEMENT, SELECTIONS, interpreter, train
from benchmarks.peer_plants_case import write_case
from benchmarks.problems import case
from benchmarks.timing import CUTS_ONLY, trace
from cutbank import Noise, Problem, solve_extensive

UNIT = 1e6
"""Reais in the problem's unit of cost."""


def measure(quick: bool) -> Iterator[Figure]:
    python, problem, iterations = interpreter(), case("brazil-plants-12"), 3 if quick else 100
    with tempfile.TemporaryDirectory() as folder:
        yield _confirm(python, _driest(problem), Path(folder, "driest"))
        write_case(problem, Path(folder, "all"))
        ends = {
            name: train(python, Path(folder, "all"), math.inf, {"training.cut_selection.selection": each}, iterations)
            for name, each in SELECTIONS.items()
        }
    name, theirs = min(ends.items(), key=lambda end: end[1]["wall_time_ms"])
    ours, seconds = trace(problem, replace(CUTS_ONLY, iterations=iterations, paths=1))[1], theirs["wall_time_ms"] / 1000
    yield Figure(f"Novomodelo {theirs['version']} with {name}, {iterations} iterations", seconds, "s")
    yield Figure("Cutbank", ours.seconds, "s")
    yield Figure("the peer over Cutbank", seconds / ours.seconds, "x")
    yield Figure("Cutbank's bound above the peer's", 100 * (ours.lower_bound * UNIT / theirs["lower_bound"] - 1), "%")


def _driest(problem: Problem) -> Problem:
    nodes = {}
    for name, node in problem.nodes.items():
        values = node.noise.values
        nodes[name] = replace(node, noise=Noise(node.noise.names, values[[values.sum(axis=1).argmin()]]))
    return replace(problem, nodes=nodes)


def _confirm(python: str, problem: Problem, folder: Path) -> Figure:
    """Both sides must be solving the same problem. With inflows known in advance, its optimum is known too."""
    write_case(problem, folder)
    bound, optimum = train(python, folder, math.inf, {}, 150)["lower_bound"] / UNIT, solve_extensive(problem).value
    if not (error := abs(bound / optimum - 1)) <= AGREEMENT:
        raise RuntimeError(f"with known inflows the peer's bound is {bound}, and the optimum {optimum}")
    return Figure(
        "with known inflows, the peer's relative distance from the optimum", error, "", f"under {AGREEMENT:g}"
    )
