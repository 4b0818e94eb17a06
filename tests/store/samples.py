"""Small seeded values to store, and ways to look at a database from outside."""

import subprocess
import sys
from contextlib import contextmanager
from functools import cache

import numpy as np

from cutbank.store.records import Belief, LoggedDecision, StoredSeries
from cutbank.trainer.records import Checkpoint, Cuts, Iteration, Learned, Outline, Points, Signature


def months(count, year=2000):
    return tuple(f"{year + index // 12}-{index % 12 + 1:02}" for index in range(count))


def series(rows, names=("a", "b")):
    return StoredSeries(tuple(rows), tuple(names), np.array(list(rows.values()), dtype=float))


def learned(seed, cuts=3, points=2, variables=2, members=1):
    rng = np.random.default_rng(seed)
    return Learned(
        Cuts(*(rng.normal(size=(cuts, *shape)) for shape in ((), (variables,), (variables,), (members,)))),
        Points(
            rng.normal(size=(points, variables)),
            rng.normal(size=(points, members)),
            np.arange(points) % 2 == 1,
            np.arange(points) % 3 * 1.5,
        ),
    )


def bits(*parts):
    """Every array of these Learned values, joined in order, as bytes with its shape."""
    columns = zip(*([*vars(part.cuts).values(), *vars(part.points).values()] for part in parts), strict=True)
    return [(array.dtype, array.shape, array.tobytes()) for array in map(np.concatenate, columns)]


def outline(nodes=None, address="outline", sense="min"):
    nodes = nodes or {"first": "f", "second": "g"}
    return Outline(address, sense, dict.fromkeys(nodes.values(), Signature(("x", "y"))), nodes)


@cache
def fit(seed=0):
    from cutbank.trainer.processes.history import History
    from cutbank.trainer.processes.kinds import fit_process
    from cutbank.trainer.processes.specs import ProcessSpec

    rng = np.random.default_rng(seed)
    values = rng.normal(size=(80, 2)) + 5 * (np.arange(80) // 10 % 2)[:, None]
    history = History.from_rows(months(80), ("a", "b"), values, "month")
    return fit_process(history, ProcessSpec(kind="hmm", regimes=2, samples=6), seed)


def decide(project, period, address="outline", function="f"):
    """Train a little and log a decision, as one period's cycle does."""
    revision = project.observations.add(series({period: [1.0, 2.0]})).revision if not project.parent else 0
    revision = revision or project.observations.revision()
    with project.runs.start("run") as run:
        fit_id = project.fits.latest().id if project.fits.latest() else project.fits.save(fit(), revision=revision)
        journal = project.policies.journal(fit_id, run.id)
        position = journal.resume(outline({"first": function, "second": "g"}, address)).position + 1
        found = {function: learned(position), "g": learned(100 + position)}
        journal.save(Checkpoint(found, position, [Iteration(position, 1.0, 1.25, 0.2, 0.5)]))
        decision = LoggedDecision(
            period=period,
            values={"sell": 0.1, "buy": 1 / 3},
            status="converged",
            revision=revision,
            incoming={"x": 1.0},
            outgoing={"x": 2.0},
            objective=-3.0,
            lower_bound=1.0,
            upper_bound=1.25,
            gap=0.2,
            certificate="proven",
            belief=Belief(period, (0.25, 0.75), fit_id, revision, -1.5),
            fit_id=fit_id,
            policy_id=journal.policy_id,
            run_id=run.id,
            node="first",
            watermark=journal.watermark,
            configuration={"model": {"stages": 3, "upper": float("inf")}},
            details={"marginal_values": {"x": 0.5}},
        )
        project.decisions.log(decision)
    return decision


def rows(store, sql):
    with store.query(sql) as (_, found):
        return list(found)


def execute(store, *statements):
    """Write behind the store's back."""
    with store.database.write() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


@contextmanager
def child(code, *arguments):
    """A Python process, with `open_store` and `url` at hand, which is killed afterwards."""
    start = "import os, signal, sys\nfrom cutbank.store.projects import open_store\nurl = sys.argv[1]\n"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-uc", start + code, *map(str, arguments)], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()
