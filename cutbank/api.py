"""Training in one call, with or without a database."""

import logging
import os
from collections.abc import Callable
from dataclasses import fields
from typing import TypedDict, Unpack

from cutbank.config.durations import parse_duration
from cutbank.errors import InputError
from cutbank.trainer.formats.stored import MEMO, pack_problem, unpack_problem
from cutbank.trainer.memory_journal import MemoryJournal
from cutbank.trainer.modelling.checks import check_problem
from cutbank.trainer.modelling.names import listing, suggestion
from cutbank.trainer.modelling.problem import Problem
from cutbank.trainer.policy import Policy
from cutbank.trainer.records import Checkpoint, Iteration, Journal, Outline, Result
from cutbank.trainer.sddp.parallel import LearnerPool
from cutbank.trainer.settings import Bounds, CutForm, IntegerCuts, IntegerStages, Sampling, Settings, Solver


class TrainingOptions(TypedDict, total=False):
    """The other fields of `Settings`, as keywords."""

    gap: float
    iterations: int | None
    solver: Solver
    bounds: Bounds
    cuts: CutForm
    sampling: Sampling
    paths: int | None
    threads: int | None
    seed: int
    confidence: float
    integers: IntegerStages
    integer_cuts: IntegerCuts


def train(
    problem: Problem,
    *,
    database: str | os.PathLike[str] | None = None,
    name: str = "problem",
    time_limit: float | str | None = None,
    progress: Callable[[Iteration], None] | bool | None = None,
    stop: Callable[[], bool] | None = None,
    crew: LearnerPool | None = None,
    **settings: Unpack[TrainingOptions],
) -> tuple[Policy, Result]:
    """Train until the relative `gap` (1e-4), `time_limit` (seconds, or text such as "10m") or `iterations`.

    With `database`, a URL or the path of a SQLite file, the work is saved as it goes under `name`, and a later call
    goes on from all that is still valid for its problem. `progress` is called after each iteration, or if True shows
    a bar. Training ends once `stop` returns true. With a `crew`, such as a cluster, all but one `paths` run there.
    """
    known = [field.name for field in fields(Settings)]
    for key in settings:
        if key not in known:
            raise InputError(f"the setting {key!r} is unknown{suggestion(key, known)}")
    chosen = Settings(time_limit=None if time_limit is None else parse_duration(time_limit), **settings)
    if database is None:
        policy = Policy(problem, settings=chosen)
        return policy, policy.train(progress, stop, crew=crew)

    from cutbank.store.projects import open_store

    check_problem(problem, warn=False)  # so that a faulty problem leaves nothing in the database
    with open_store(os.fspath(database)) as store:
        project = store.project(name, "solve")
        with project.lease(), project.runs.start("solve") as run:
            journal = _LeasedJournal(project.policies.journal(None, run.id))
            try:
                policy = Policy(problem, settings=chosen, journal=journal)
                project.memos.set(MEMO, pack_problem(problem, chosen))
                result = policy.train(progress, stop, crew=crew)
            finally:
                journal.release()
            if result.status != "converged":
                run.status = result.status
    return policy, result


def load_policy(database: str | os.PathLike[str], name: str = "problem") -> Policy:
    """The latest policy that `train` or a project stored under this name, with its problem. No code of it is needed.

    The database is only read, and training the policy further stores nothing.
    """
    from cutbank.store.projects import open_store

    with open_store(os.fspath(database), create=False) as store:
        named = {each.name: each for kind in ("live", "solve") for each in store.projects(kind)}
        if name not in named:
            raise InputError(f"{store.location} has no policy named {name!r}, only {listing(named) or 'none'}")
        if (content := named[name].memos.get(MEMO)) is None:
            raise InputError(f"the problem of {name!r} is not stored yet: decide a period, or train once more")
        return Policy(*unpack_problem(content), MemoryJournal(named[name].policies.frozen()))


class _LeasedJournal:
    """A journal that the policy can outlive, since the database is held only during one call to `train`."""

    def __init__(self, journal: Journal) -> None:
        self._journal: Journal | None = journal
        self._warned = False

    def resume(self, outline: Outline) -> Checkpoint:
        return Checkpoint() if self._journal is None else self._journal.resume(outline)

    def save(self, checkpoint: Checkpoint) -> None:
        if self._journal is not None:
            self._journal.save(checkpoint)
        elif checkpoint.iterations and not self._warned:
            self._warned = True
            logging.getLogger("cutbank").warning("This training is not stored. To store it, call cutbank.train again.")

    def release(self) -> None:
        self._journal = None
