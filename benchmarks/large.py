"""Large stages and many states: the default path against `ortools`, for the same iterations on one thread."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.figure import Figure
from benchmarks.problems import large_system, wide_portfolio
from benchmarks.timing import trace
from cutbank.trainer.modelling.problem import Problem
from cutbank.trainer.settings import Settings

BASELINE_SECONDS = 150
"""`ortools` goes first and stops here at the latest. The default path then does as many iterations."""


def measure(quick: bool) -> Iterator[Figure]:
    system = large_system(stages=3, outcomes=4) if quick else large_system()
    yield from _compare("100 reservoirs, 2,000 columns", system, 2 if quick else 30)
    portfolio = wide_portfolio(stages=3, outcomes=20) if quick else wide_portfolio()
    yield from _compare("30 assets", portfolio, 2 if quick else 20)


def _compare(name: str, problem: Problem, iterations: int) -> Iterator[Figure]:
    for bounds, kind in (("outer", "cuts only"), ("both", "both bounds")):
        settings = Settings(gap=0, iterations=iterations, bounds=bounds, threads=1)
        _, ortools = trace(problem, replace(settings, solver="ortools", time_limit=BASELINE_SECONDS))
        _, auto = trace(problem, replace(settings, iterations=ortools.iterations))
        label = f"{name}, {kind}"
        if auto.iterations != ortools.iterations:
            raise RuntimeError(f"{label}: auto did {auto.iterations} iterations, and ortools {ortools.iterations}")
        yield Figure(f"{label}: iterations", auto.iterations, "")
        yield Figure(f"{label}: auto", auto.seconds, "s")
        yield Figure(f"{label}: ortools", ortools.seconds, "s")
        yield Figure(f"{label}: ortools over auto", ortools.seconds / auto.seconds, "x", "at least 1")
        yield Figure(f"{label}: LPs handed over", 100 * auto.handovers / auto.lp_solves, "%")
