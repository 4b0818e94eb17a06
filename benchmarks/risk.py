"""Risk measures: the time of one reweighing, and the asset allocation problem of Wu, Xu and Zheng."""

import time
from collections.abc import Iterator

import numpy as np

import cutbank
from benchmarks.figure import Figure
from examples.wu_allocation import allocation

SPECS = (
    "cvar(tail=0.1)",
    "total_variation(radius=0.3)",
    "chi2(radius=0.3)",
    "polyhedral_chi2(radius=0.3)",
    "entropic(aversion=1)",
    "wasserstein(radius=0.3)",
)


def measure(quick: bool) -> Iterator[Figure]:
    for spec in SPECS:
        for size in (40,) if quick else (40, 2250):
            yield Figure(f"{spec}, {size} outcomes", reweighing_time(spec, size) * 1e6, "µs")
    stages = 3 if quick else 10
    for attitude in ("average", "robust"):
        settings = cutbank.Settings(gap=0.01, time_limit=120)
        result = cutbank.Policy(allocation(stages, attitude), settings=settings).train()
        name = f"{attitude} spectral allocation, {stages} stages"
        yield Figure(f"{name}: training", result.seconds, "s", "" if quick else "at most 30")
        yield Figure(f"{name}: gap", 100 * (np.inf if result.gap is None else result.gap), "%", "at most 1")


def reweighing_time(spec: str, size: int) -> float:
    """Seconds a call, for values that follow one of two noises loosely."""
    rng = np.random.default_rng(0)
    outcomes = rng.normal(size=(size, 2))
    reweigh = cutbank.parse_risk(spec).bind(rng.dirichlet(np.ones(size)), outcomes, ("a", "b"))
    rounds = outcomes[:, 0] + 0.3 * rng.normal(size=(100, size))
    reweigh(rounds[0])
    start = time.perf_counter()
    for values in rounds:
        reweigh(values)
    return (time.perf_counter() - start) / len(rounds)
