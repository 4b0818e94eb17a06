"""Two threads against one, with both bounds, on brazil-120 and the full portfolio. The results must be the same."""

import os
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.figure import Figure
from benchmarks.problems import brazil, portfolio
from benchmarks.timing import trace
from benchmarks.topics import UnavailableError
from cutbank.trainer.modelling.problem import Problem
from cutbank.trainer.settings import Settings


def measure(quick: bool) -> Iterator[Figure]:
    if (os.cpu_count() or 1) < 2:
        raise UnavailableError("it needs two cores")
    stages, iterations = (12, 6) if quick else (120, 100)
    yield from _compare(f"brazil-{stages}, {iterations} iterations", brazil(stages), Settings(iterations=iterations))
    yield from _compare("portfolio at radius 0.1 to 0.1%", portfolio(0.1, small=quick), Settings(gap=0.001))


def _compare(name: str, problem: Problem, settings: Settings) -> Iterator[Figure]:
    one, two = (trace(problem, replace(settings, threads=threads))[1] for threads in (1, 2))
    if replace(one, seconds=0) != replace(two, seconds=0):
        raise RuntimeError(f"{name}: the result depends on the threads: {one} against {two}")
    yield Figure(f"{name}: one thread", one.seconds, "s")
    yield Figure(f"{name}: two threads", two.seconds, "s")
    yield Figure(f"{name}: one over two", one.seconds / two.seconds, "x", "at least 1.6")
