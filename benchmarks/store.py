"""The store: loading cuts, the cost of checkpoints, and a large ingest.

On SQLite, and also on PostgreSQL if CUTBANK_TEST_POSTGRES holds the URL of a database in which to make a schema.
"""

import os
import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.figure import SHARED, Figure
from cutbank.store.database import Database
from cutbank.store.journal import StoredJournal
from cutbank.store.projects import Store, open_store
from cutbank.store.records import StoredSeries
from cutbank.store.urls import parse_url
from cutbank.trainer.records import Checkpoint, Cuts, Learned, Outline, Points, Signature

FUNCTIONS, VARIABLES, CHECKPOINTS = 400, 14, 10


def measure(quick: bool) -> Iterator[Figure]:
    for kind in ("SQLite", "PostgreSQL") if os.environ.get("CUTBANK_TEST_POSTGRES") else ("SQLite",):
        with tempfile.TemporaryDirectory() as folder, _scratch(kind, Path(folder)) as store:
            for figure in (
                *_cuts(store, 20_000 if quick else 100_000),
                *_training(store, 3.0 if quick else 20.0),
                *_ingest(store, Path(folder), 100_000 if quick else 1_000_000),
                *_ingest(store, Path(folder), 1_000_000 if quick else 10_000_000),
            ):
                yield Figure(f"{kind}: {figure.name}", figure.value, figure.unit, figure.target)


@contextmanager
def _scratch(kind: str, folder: Path) -> Iterator[Store]:
    if kind == "SQLite":
        with open_store("benchmark.db", folder) as store:
            yield store
        return
    url, name = parse_url(os.environ["CUTBANK_TEST_POSTGRES"]), f"cutbank_benchmark_{secrets.token_hex(6)}"
    inside = url.update_query_dict({"options": f"-csearch_path={name}"}).render_as_string(hide_password=False)
    with closing(Database(url)) as server, server.connect() as connection:
        connection.exec_driver_sql(f"CREATE SCHEMA {name}")
        try:
            with open_store(inside) as store:
                yield store
        finally:
            connection.exec_driver_sql(f"DROP SCHEMA {name} CASCADE")


def _cuts(store: Store, count: int) -> Iterator[Figure]:
    """Random cuts of 30 numbers and as many points, over 400 functions."""
    rng, each = np.random.default_rng(0), count // (FUNCTIONS * CHECKPOINTS)
    signature = Signature(tuple(f"x{index}" for index in range(VARIABLES)))
    names = [f"node {index}" for index in range(FUNCTIONS)]
    outline = Outline("outline", "min", dict.fromkeys(names, signature), {name: name for name in names})

    def learned() -> Learned:
        slope, state = rng.normal(size=(2, each, VARIABLES))
        value = rng.normal(size=(each, 1))
        return Learned(
            Cuts(value[:, 0], slope, state, np.ones((each, 1))),
            Points(state, value, np.zeros(each, dtype=bool), np.zeros(each)),
        )

    with store.project("cuts").lease() as project:
        journal = project.policies.journal()
        journal.resume(outline)
        checkpoints = [Checkpoint({name: learned() for name in names}, step) for step in range(CHECKPOINTS)]
        started = time.perf_counter()
        for checkpoint in checkpoints:
            journal.save(checkpoint)
        size = 2 * each * FUNCTIONS
        yield Figure(f"one checkpoint of {size:,} cuts and points", (time.perf_counter() - started) / CHECKPOINTS, "s")
    with store.project("cuts").lease() as project:
        for name, target in (("load", "under 2"), ("load again, from memory,", "")):
            started = time.perf_counter()
            known = project.policies.journal().resume(outline)
            seconds = time.perf_counter() - started
            loaded = sum(len(part.cuts.intercept) for part in known.learned.values())
            yield Figure(f"{name} {loaded:,} cuts and as many points", seconds, "s", target)
    started = time.perf_counter()
    query = f"SELECT * FROM v_cuts WHERE policy_id = {journal.policy_id} AND node = 'node 7'"
    with store.query(query) as (_, rows):
        yield Figure(f"one node's {len(list(rows)):,} rows of v_cuts", time.perf_counter() - started, "s")


class _Timed:
    """A journal that adds up the time its saves take."""

    def __init__(self, journal: StoredJournal) -> None:
        self.resume = journal.resume
        self._journal = journal
        self.seconds = 0.0

    def save(self, checkpoint: Checkpoint) -> None:
        started = time.perf_counter()
        self._journal.save(checkpoint)
        self.seconds += time.perf_counter() - started


def _training(store: Store, seconds: float) -> Iterator[Figure]:
    case = SHARED / "cases" / "brazil-12.sof.json"
    if not case.exists():
        return
    from cutbank.trainer.formats.read import read_stochoptformat
    from cutbank.trainer.policy import Policy
    from cutbank.trainer.settings import Settings

    problem = read_stochoptformat(case)
    Policy(problem, settings=Settings(iterations=1)).train()  # compiles the kernel
    with store.project("brazil-12", "solve").lease() as project:
        journal = _Timed(project.policies.journal())
        policy = Policy(problem, settings=Settings(gap=0.0, time_limit=seconds), journal=journal)
        started = time.perf_counter()
        policy.train()
        share = journal.seconds / (time.perf_counter() - started)
    yield Figure("checkpoints' share of training brazil-12", 100 * share, "%", "under 10")


def _ingest(store: Store, folder: Path, count: int) -> Iterator[Figure]:
    """A CSV file of 100 hourly series, read and stored."""
    from cutbank.ingest import Recipe, prepare

    path, rng = folder / f"{count}.csv", np.random.default_rng(0)
    with path.open("w") as file:
        print("time", *(f"series {index}" for index in range(100)), sep=",", file=file)
        for hour in np.datetime64("2000-01-01T00:00") + 60 * np.arange(count // 100):
            print(hour, ",".join(map(str, rng.normal(100, 10, 100).round(4).tolist())), sep=",", file=file)
    with store.project(f"ingest {count}").lease() as project:
        started = time.perf_counter()
        frame = prepare([path], Recipe(frequency="hour")).frame
        series = StoredSeries(tuple(frame.index), tuple(frame.columns), frame.to_numpy())
        read = time.perf_counter()
        stored = project.observations.add(series).new
        yield Figure(f"read and store {stored:,} values", time.perf_counter() - started, "s")
        yield Figure(f"store {stored:,} values", time.perf_counter() - read, "s", f"about {6 * count / 1e6:g}")
        started = time.perf_counter()
        due = project.observations.periods(after=series.periods[-2])
        project.observations.read(due[0], due[0])
        yield Figure(f"find and read the due period after {stored:,} values", time.perf_counter() - started, "s")
