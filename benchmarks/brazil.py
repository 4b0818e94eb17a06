"""brazil-12 with cuts only, on one thread, to a lower bound of 16.55 million: the default path against `ortools`."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.figure import Figure
from benchmarks.problems import brazil
from benchmarks.timing import CUTS_ONLY, to_bound, trace

GOAL, QUICK_GOAL = 16.55e6, 12e6
SEEDS = (0, 1, 2)


def measure(quick: bool) -> Iterator[Figure]:
    problem, seconds = brazil(), {}
    goal, seeds = (QUICK_GOAL, SEEDS[:1]) if quick else (GOAL, SEEDS)
    for solver in ("auto", "ortools"):
        seconds[solver], iterations = to_bound(problem, goal, seeds, replace(CUTS_ONLY, solver=solver))
        yield Figure(f"{solver}: to {goal / 1e6:g} million, median over seeds", seconds[solver], "s")
        yield Figure(f"{solver}: iterations to get there", iterations, "")
    yield Figure("ortools over auto", seconds["ortools"] / seconds["auto"], "x", "at least 15")

    _, result = trace(problem, replace(CUTS_ONLY, iterations=20 if quick else 300))
    yield Figure(f"auto: {result.iterations} iterations", result.seconds, "s")
    yield Figure("auto: the lower bound after them", result.lower_bound, "")
    yield Figure("auto: time for each LP", 1e6 * result.seconds / result.lp_solves, "µs")
    yield Figure("auto: LPs handed over", 100 * result.handovers / result.lp_solves, "%")
