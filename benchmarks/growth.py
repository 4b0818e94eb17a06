"""How an iteration's cost grows with the stages, the outcomes and the iterations before it, on one thread."""

from collections.abc import Iterator

from benchmarks.figure import Figure
from benchmarks.problems import brazil, more_outcomes
from benchmarks.timing import iteration_cost, trace
from cutbank.trainer.modelling.problem import Problem
from cutbank.trainer.records import Iteration
from cutbank.trainer.settings import Bounds, Settings


def measure(quick: bool) -> Iterator[Figure]:
    """Sizes are compared over the same iterations. An iteration's cost is the median of the tenth on either side."""
    start, end = (2, 6) if quick else (10, 60)
    early, late = (20, 60) if quick else (200, 2000)
    base = brazil()
    larger = {"stages": brazil(120), "outcomes": more_outcomes(base, 10)}
    for bounds, label in (("outer", "cuts only"), ("both", "both bounds")):
        cost = iteration_cost(_records(base, bounds, end), start, end)
        yield Figure(f"{label}: an iteration of brazil-12, from {start} to {end}", cost, "ms")
        for name, problem in larger.items():
            ratio = iteration_cost(_records(problem, bounds, end), start, end) / cost
            yield Figure(f"{label}: with ten times the {name}", ratio, "x", "at most 12")
        records = _records(base, bounds, late + late // 10)
        before, after = (iteration_cost(records, at - at // 10, at + at // 10) for at in (early, late))
        yield Figure(f"{label}: iteration {early:,} of brazil-12", before, "ms")
        yield Figure(f"{label}: iteration {late:,}", after, "ms")
        yield Figure(f"{label}: iteration {late:,} over iteration {early:,}", after / before, "x", "at most 3")


def _records(problem: Problem, bounds: Bounds, iterations: int) -> list[Iteration]:
    return trace(problem, Settings(gap=0, iterations=iterations, bounds=bounds, threads=1))[0]
