"""How an iteration's cost grows with the stages, the outcomes and the length of the training, on one thread."""

from collections.abc import Iterator

from benchmarks.figure import Figure
from benchmarks.problems import brazil, more_outcomes
from cutbank import Policy, Problem, Settings
from cutbank.trainer.settings import Bounds


def measure(quick: bool) -> Iterator[Figure]:
    """An iteration's cost is the mean over a whole training, since sweeps do much of the work of its passes."""
    short, long = (4, 40) if quick else (200, 2000)
    base = brazil()
    larger = {"stages": brazil(120), "outcomes": more_outcomes(base, 10)}
    for bounds, label in (("outer", "cuts only"), ("both", "both bounds")):
        cost = _iteration_cost(base, bounds, short)
        yield Figure(f"{label}: an iteration of brazil-12, over {short}", cost, "ms")
        for name, problem in larger.items():
            ratio = _iteration_cost(problem, bounds, short) / cost
            yield Figure(f"{label}: with ten times the {name}", ratio, "x", "at most 12")
        ratio = _iteration_cost(base, bounds, long) / cost
        yield Figure(f"{label}: with ten times the iterations", ratio, "x", "at most 3")


def _iteration_cost(problem: Problem, bounds: Bounds, iterations: int) -> float:
    result = Policy(problem, Settings(gap=0, iterations=iterations, bounds=bounds, threads=1)).train()
    return 1000 * result.seconds / result.iterations
