"""The transactions of one project, which all its parts share."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection

from cutbank.store.database import Database
from cutbank.store.lease import Lease


class Scope:
    """`id` is the project's, and `source_id` that of the project whose observations it reads."""

    def __init__(self, database: Database, project_id: int, source_id: int) -> None:
        self.database = database
        self.id = project_id
        self.source_id = source_id
        self.lease: Lease | None = None
        self._open = threading.local()

    @property
    def writing(self) -> bool:
        """Whether this thread is inside a write transaction."""
        return getattr(self._open, "connection", None) is not None

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A snapshot, or the write transaction that this thread has open."""
        if self.writing:
            yield self._open.connection
        else:
            with self.database.read() as connection:
                yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A fenced transaction. Inside another it is a savepoint, so each call stays all or nothing."""
        if self.writing:
            with self._savepoint(self._open.connection):
                yield self._open.connection
            return
        if self.lease is None:
            raise RuntimeError("writing to a project needs its lease: use `with project.lease():`")
        with self.lease.fenced() as connection:
            self._open.connection = connection
            try:
                yield connection
            finally:
                self._open.connection = None

    @contextmanager
    def _savepoint(self, connection: Connection) -> Iterator[None]:
        connection.exec_driver_sql("SAVEPOINT part")
        try:
            yield
        except Exception as error:
            # A driver's error passes up to end the whole transaction.
            if not isinstance(getattr(error, "orig", error), self.database.driver_error):
                connection.exec_driver_sql("ROLLBACK TO part")
                connection.exec_driver_sql("RELEASE part")
            raise
        connection.exec_driver_sql("RELEASE part")
