"""What two threads gain on one training, beside what two processes gain on two. The results must be the same."""

import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

from benchmarks.figure import Figure
from benchmarks.problems import brazil, case, portfolio
from benchmarks.topics import UnavailableError
from cutbank import Policy, Problem, Result, Settings


def measure(quick: bool) -> Iterator[Figure]:
    if (os.cpu_count() or 1) < 2:
        raise UnavailableError("it needs two cores")
    stages, iterations = (12, 6) if quick else (120, 200)
    cases = {
        f"brazil-{stages}, {iterations} iterations": (brazil(stages), Settings(iterations=iterations)),
        f"new-zealand-52, {iterations} iterations of cuts": (
            case("new-zealand-52"),
            Settings(bounds="outer", iterations=iterations),
        ),
        "portfolio at radius 0.1 to 0.1%": (portfolio(0.1, small=quick), Settings(gap=0.001)),
    }
    with ProcessPoolExecutor(2, get_context("spawn")) as processes:
        list(processes.map(_train, [brazil(3)] * 2, [Settings(iterations=200, gap=0)] * 2))  # they load the solver
        for name, (problem, settings) in cases.items():
            one, two = (_train(problem, replace(settings, threads=threads)) for threads in (1, 2))
            if replace(one, seconds=0) != replace(two, seconds=0):
                raise RuntimeError(f"{name}: the result depends on the threads: {one} against {two}")
            apart = list(processes.map(_train, [problem] * 2, [replace(settings, threads=1)] * 2))
            gain, possible = one.seconds / two.seconds, sum(one.seconds / each.seconds for each in apart)
            yield Figure(f"{name}: one thread", one.seconds, "s")
            yield Figure(f"{name}: two threads gain", gain, "x")
            yield Figure(f"{name}: two processes gain", possible, "x")
            yield Figure(f"{name}: the threads' share of that", gain / possible, "", "at least 0.9")


def _train(problem: Problem, settings: Settings) -> Result:
    return Policy(problem, settings).train()
