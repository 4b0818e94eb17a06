"""How long after a time limit training ends, with setting up, on the problems that are slowest to start."""

import time
from collections.abc import Iterator

from benchmarks.figure import Figure
from benchmarks.problems import brazil, case
from cutbank import Policy, Settings
from cutbank.trainer.lp.resolver import Resolver


def measure(quick: bool) -> Iterator[Figure]:
    Resolver.load("auto")
    names = ("price-lattice",) if quick else ("price-lattice", "new-zealand-52", "brazil-plants-12")
    for name, problem in ({name: case(name) for name in names} | {"brazil-120": brazil(120)}).items():
        late = []
        for bounds in ("both", "sampled"):
            for limit in (1,) if quick else (1, 4):
                started = time.perf_counter()
                Policy(problem, Settings(gap=0, bounds=bounds, time_limit=limit)).train()
                late.append(time.perf_counter() - started - limit)
        yield Figure(f"{name}: the latest end, under either certificate", max(late), "s", "at most 2")
