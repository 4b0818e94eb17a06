"""The 48-stage cascade, 40 outcomes, Wasserstein radius 1: the time to the bound that `ortools` reaches in 600 s."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.figure import Figure
from benchmarks.timing import CUTS_ONLY, to_bound, trace
from examples.duque_cascade import cascade

TIE = 1e-6
"""Bounds this close, relatively, are the same: a bound that has stalled differs between solvers by rounding alone."""


def measure(quick: bool) -> Iterator[Figure]:
    """Both paths have cuts only and one thread."""
    problem, allowed = (cascade(48, 3, radius=1), 2) if quick else (cascade(48, 40, radius=1), 600)
    _, baseline = trace(problem, replace(CUTS_ONLY, solver="ortools", time_limit=allowed))
    yield Figure(f"ortools: lower bound after {allowed} s", baseline.lower_bound, "")
    yield Figure("ortools: iterations", baseline.iterations, "")
    goal = baseline.lower_bound - TIE * abs(baseline.lower_bound)
    seconds, iterations = to_bound(problem, goal, (CUTS_ONLY.seed,), replace(CUTS_ONLY, time_limit=allowed))
    yield Figure("auto: to that bound", seconds, "s", "at most 60")
    yield Figure("auto: iterations", iterations, "")
    yield Figure("ortools over auto", allowed / seconds, "x", "at least 10")
