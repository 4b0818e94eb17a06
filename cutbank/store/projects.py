"""A database and the projects in it.

Reading needs nothing. Writing needs the project's lease:

    with open_store("sqlite:///cutbank.db", folder) as store:
        project = store.project("industries")
        with project.lease(), project.runs.start("run") as run:
            journal = project.policies.journal(fit_id, run.id)
            ...
            project.decisions.log(decision)
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Self

from sqlalchemy import ColumnElement, Row, select, text

from cutbank.store import schema
from cutbank.store.database import Database, now
from cutbank.store.decisions import Actuals, Beliefs, DecisionLog
from cutbank.store.documents import configuration_id, from_json
from cutbank.store.fits import Fits
from cutbank.store.forecasts import StoredForecasts
from cutbank.store.lease import LEASE_SECONDS, Lease, holder
from cutbank.store.model_files import ModelFiles
from cutbank.store.observations import Observations
from cutbank.store.policies import Policies
from cutbank.store.query import Rows, run_query
from cutbank.store.records import Holder, Json, Kind
from cutbank.store.runs import Files, Memos, Runs
from cutbank.store.schema import NoDatabaseError
from cutbank.store.scope import Scope
from cutbank.store.scores import Scores
from cutbank.store.tables import configurations, projects
from cutbank.store.urls import parse_url, shown

__all__ = ["NoDatabaseError", "Records", "Store", "open_store"]


class Records:
    """One project's records. `parent` names the live project whose observations it reads, or is empty."""

    def __init__(self, database: Database, row: Row[Any]) -> None:
        self.id: int = row.id
        self.name: str = row.name
        self.kind: Kind = row.kind
        self.parent: str = row.parent
        self.created_at: str = row.created_at
        self.configuration: Json = from_json(row.content)
        self.scope = Scope(database, row.id, row.source_id or row.id)
        self.observations = Observations(self.scope)
        self.forecasts = StoredForecasts(self.scope)
        self.fits = Fits(self.scope)
        self.policies = Policies(self.scope)
        self.beliefs = Beliefs(self.scope)
        self.decisions = DecisionLog(self.scope)
        self.actuals = Actuals(self.scope)
        self.runs = Runs(self.scope)
        self.memos = Memos(self.scope)
        self.files = Files(self.scope)
        self.model_files = ModelFiles(self.scope)
        self.scores = Scores(self.scope)

    @contextmanager
    def lease(self, seconds: float = LEASE_SECONDS) -> Iterator[Self]:
        """Be the project's one writer, or raise BusyError. A holder silent for `seconds` may be replaced."""
        lease = Lease(self.scope.database, self.id, self.name, seconds)
        lease.acquire()
        self.scope.lease = lease
        try:
            yield self
        finally:
            self.scope.lease = None
            lease.release()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit all the writes inside together. Keep it short: on SQLite every other writer waits."""
        with self.scope.write():
            yield

    def name_strategy(self, strategy: str) -> None:
        """What the backtest views call this project's rows."""
        with self.scope.write() as connection:
            connection.execute(projects.update().where(projects.c.id == self.id).values(strategy=strategy))

    def holder(self) -> Holder | None:
        """The process that holds the lease now."""
        with self.scope.read() as connection:
            return holder(connection, self.id)


class Store:
    """An open database. `location` names it without its password."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self.location = shown(database.url)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def close(self) -> None:
        self.database.close()

    def project(
        self, name: str, kind: Kind = "live", parent: Records | None = None, configuration: Json | None = None
    ) -> Records:
        """The project of this name, kind and parent. It is created, with `configuration`, only if it is not there.

        Keep the object from period to period: it holds the cuts already loaded.
        """
        if (found := self.find(name, kind, parent)) is not None:
            return found
        with self.database.write() as connection:
            connection.execute(
                text(
                    "INSERT INTO projects (kind, parent, name, source_id, configuration_id, created_at) "
                    "VALUES (:kind, :parent, :name, :source, :configuration, :now) ON CONFLICT DO NOTHING"
                ),
                {
                    "kind": kind,
                    "parent": _root(parent),
                    "name": name,
                    "source": parent and parent.scope.source_id,
                    "configuration": None if configuration is None else configuration_id(connection, configuration),
                    "now": now(),
                },
            )
        return self.project(name, kind, parent, configuration)

    def find(self, name: str, kind: Kind = "live", parent: Records | None = None) -> Records | None:
        """The project if it is there. Writes nothing."""
        found = self._select(projects.c.kind == kind, projects.c.parent == _root(parent), projects.c.name == name)
        return found[0] if found else None

    def projects(self, kind: Kind | None = None, parent: Records | None = None) -> list[Records]:
        """All projects, or those of one kind or parent, oldest first."""
        conditions = [] if kind is None else [projects.c.kind == kind]
        return self._select(*conditions, *([] if parent is None else [projects.c.parent == _root(parent)]))

    def query(self, sql: str) -> AbstractContextManager[Rows]:
        """Run a user's statement as it is, read-only: `with store.query(sql) as (columns, rows)`."""
        return run_query(self.database, sql)

    def _select(self, *conditions: ColumnElement[bool]) -> list[Records]:
        query = select(projects, configurations.c.content).select_from(projects.outerjoin(configurations))
        with self.database.read() as connection:
            rows = connection.execute(query.where(*conditions).order_by(projects.c.id)).all()
        return [Records(self.database, row) for row in rows]


def open_store(url: str, folder: Path | None = None, *, create: bool = True) -> Store:
    """Open a database, which must be of this version. A relative SQLite path is taken from `folder`.

    One that is missing or empty is created by the migrations, or with `create=False` raises NoDatabaseError.
    """
    database = Database(parse_url(url, folder))
    try:
        revision = schema.revision_of(database) if create else schema.existing_revision(database)
        schema.require_current(database, revision or schema.create(database))
    except BaseException:
        database.close()
        raise
    return Store(database)


def _root(parent: Records | None) -> str:
    return "" if parent is None else parent.parent or parent.name
