"""Time to a proven gap with the default settings: brazil-12, and the full portfolio."""

from collections.abc import Iterator

from benchmarks.figure import Figure
from benchmarks.problems import brazil, portfolio
from benchmarks.timing import to_gap, trace
from cutbank.trainer.settings import Settings


def measure(quick: bool) -> Iterator[Figure]:
    """An infinite time means that the gap was still open at the limit, which is several times the target."""
    stages = 3 if quick else 12
    records, result = trace(brazil(stages), Settings(gap=0.01, time_limit=480))
    yield Figure(f"brazil-{stages} to 3%", to_gap(records, result, 0.03), "s", "at most 60")
    yield Figure(f"brazil-{stages} to 1%, in the same run", to_gap(records, result, 0.01), "s", "at most 120")
    yield Figure(f"brazil-{stages}: iterations", result.iterations, "")
    yield Figure(f"brazil-{stages}: final gap", 100 * result.gap, "%")
    for radius in (0.3, 0.1):
        records, result = trace(portfolio(radius, small=quick), Settings(gap=0.001, time_limit=120))
        yield Figure(f"portfolio at radius {radius} to 0.1%", to_gap(records, result, 0.001), "s", "at most 10")
        yield Figure(f"portfolio at radius {radius}: iterations", result.iterations, "")
        yield Figure(f"portfolio at radius {radius}: final gap", 100 * result.gap, "%")
