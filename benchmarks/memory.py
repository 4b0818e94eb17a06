"""The memory of brazil-120 through 1,000 iterations, with both bounds and the default settings."""

from collections.abc import Iterator

from benchmarks.figure import Figure
from benchmarks.problems import brazil
from benchmarks.timing import trace
from benchmarks.topics import peak_memory
from cutbank.trainer.settings import Settings


def measure(quick: bool) -> Iterator[Figure]:
    _, result = trace(brazil(120), Settings(gap=0, iterations=4 if quick else 1000))
    yield Figure(f"peak memory through {result.iterations:,} iterations", peak_memory(), "MB", "under 1024")
    yield Figure("their time", result.seconds, "s")
    yield Figure("the gap after them", 100 * result.gap, "%")
