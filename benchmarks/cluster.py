"""A local Dask cluster against this machine's threads and processes: a light training, a heavy one, and a grid."""

import os
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from benchmarks.figure import Figure
from benchmarks.nightly import SMALL, industries
from benchmarks.problems import brazil, portfolio
from benchmarks.topics import UnavailableError
from cutbank.cluster.client import Cluster, connect
from cutbank.cluster.executors import Cores
from cutbank.evidence.tuning import tune
from cutbank.trainer.modelling.problem import Problem
from cutbank.trainer.policy import Policy
from cutbank.trainer.settings import Settings


def measure(quick: bool) -> Iterator[Figure]:
    if (os.cpu_count() or 1) < 2 or find_spec("distributed") is None:
        raise UnavailableError("it needs two cores and the extra `cluster`")
    light, heavy = brazil(3 if quick else 12), portfolio(0.1, small=quick)
    started = time.perf_counter()
    with connect("local") as cluster:
        # Every worker loads the solver before anything is compared.
        Policy(light, Settings(paths=cluster.paths + 1, iterations=cluster.paths + 1, gap=0)).train(crew=cluster)
        yield Figure("starting a local cluster, and loading the solver there", time.perf_counter() - started, "s")
        yield from _training("light training (brazil)", light, 6 if quick else 200, cluster)
        yield from _training("heavy training (portfolio)", heavy, 4 if quick else 40, cluster)
        yield from _grid(quick, cluster)


def _training(name: str, problem: Problem, iterations: int, cluster: Cluster) -> Iterator[Figure]:
    settings = Settings(gap=0, iterations=iterations, paths=cluster.paths)
    results = {
        "one thread": Policy(problem, replace(settings, threads=1)).train(),
        "threads": Policy(problem, settings).train(),
        "local cluster": Policy(problem, settings).train(crew=cluster),
    }
    for where, result in results.items():
        if replace(result, seconds=0) != replace(results["one thread"], seconds=0):
            raise RuntimeError(f"{name}: the result on {where} is not that of one thread")
        yield Figure(f"{name}, {result.iterations} iterations: {where}", result.seconds, "s")


def _grid(quick: bool, cluster: Cluster) -> Iterator[Figure]:
    grid, metrics = {"risk.regimes.radius": [0.1, 0.3] if quick else [0.0, 0.1, 0.2, 0.3]}, []
    for where, workers in {"one process": Cores(1), "processes": Cores(), "local cluster": cluster}.items():
        # A small grid first, so that no process is timed while it imports.
        with tempfile.TemporaryDirectory() as folder, industries(Path(folder), SMALL) as project:
            tune(project, grid, until="2007-02", holdout=None, workers=workers)
        with tempfile.TemporaryDirectory() as folder, industries(Path(folder), SMALL if quick else {}) as project:
            started = time.perf_counter()
            found = tune(project, grid, until="2007-02" if quick else "2008-12", holdout=None, workers=workers)
            yield Figure(f"a grid of {len(found.points)} radii: {where}", time.perf_counter() - started, "s")
        metrics.append([point.metrics for point in found.points])
        if metrics[-1] != metrics[0]:
            raise RuntimeError(f"the grid's metrics on {where} are not those of one process")
