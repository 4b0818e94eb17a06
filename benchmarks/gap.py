"""Time to a proven gap, with both bounds and the default settings: brazil-12, a cycle, a lattice and the portfolio."""

import time
from collections.abc import Iterator

from benchmarks.figure import Figure
from benchmarks.problems import brazil, case, portfolio
from cutbank import Policy, Problem, Settings
from cutbank.trainer.lp.resolver import Resolver


def measure(quick: bool) -> Iterator[Figure]:
    """Setting up is included. An infinite time means that the gap was still open at ten times the target."""
    Resolver.load("auto")
    stages = 3 if quick else 12
    yield from _close(f"brazil-{stages}", brazil(stages), 0.01, 20)
    yield from _close("weekly-cycle", case("weekly-cycle"), 0.001, 10)
    yield from _close("price-lattice", case("price-lattice"), 0.1 if quick else 0.01, 3)
    for radius in (0.3, 0.1):
        yield from _close(f"portfolio at radius {radius}", portfolio(radius, small=quick), 0.001, 10)


def _close(name: str, problem: Problem, gap: float, target: float) -> Iterator[Figure]:
    started = time.perf_counter()
    result = Policy(problem, Settings(gap=gap, time_limit=10 * target)).train()
    seconds = time.perf_counter() - started
    if result.certificate != "proven":
        raise RuntimeError(f"{name}: the certificate is {result.certificate}, and should be proven")
    closed = result.status == "converged"
    yield Figure(f"{name} to {100 * gap:g}%", seconds if closed else float("inf"), "s", f"at most {target}")
    yield Figure(f"{name}: iterations", result.iterations, "")
    yield Figure(f"{name}: final gap", 100 * result.gap, "%")
