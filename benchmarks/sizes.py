"""Time and memory with ten times the plants, or ten times the nodes of a lattice, on one thread."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.figure import Figure
from benchmarks.problems import large_system, price_lattice
from benchmarks.topics import peak_memory
from cutbank import Policy, Problem, Settings


def measure(quick: bool) -> Iterator[Figure]:
    """Each size has a process of its own. Its memory is what the problem and the training add to that."""
    families = (
        ("reservoirs, 20 iterations of cuts", large_system, 20, Settings(bounds="outer", iterations=20, threads=1)),
        ("nodes a stage, to a proven 1%", price_lattice, 30, Settings(gap=0.01, threads=1)),
    )
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as processes:
        for name, build, size, settings in families:
            sizes = (size, 2 * size if quick else 10 * size)
            costs = [processes.submit(_cost, build, each, settings).result() for each in sizes]
            for each, (seconds, memory) in zip(sizes, costs, strict=True):
                yield Figure(f"{each} {name}: time, with setting up", seconds, "s")
                yield Figure(f"{each} {name}: memory", memory, "MB")
            yield Figure(f"{name}: the time grows", costs[1][0] / costs[0][0], "x")


def _cost(build: Callable[[int], Problem], size: int, settings: Settings) -> tuple[float, float]:
    Policy(price_lattice(2)).train()
    before, problem, started = peak_memory(), build(size), time.perf_counter()
    Policy(problem, settings).train()
    return time.perf_counter() - started, peak_memory() - before
