"""Connections and transactions, alike on SQLite and PostgreSQL, and driver errors put in plain words."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Select, Table
from sqlalchemy.exc import DBAPIError

from cutbank.errors import BusyError, CutbankError, InputError
from cutbank.store.postgres import find_schemas, local_settings, postgres_engine
from cutbank.store.sqlite import BUSY_SECONDS, FileConnection, log_is_long, sqlite_engine
from cutbank.store.urls import shown, without_secrets

# How long a write waits for another one to end. It has to outlast a large ingest into another project.
PATIENCE = 120.0
_KEPT = "Everything committed before is kept"


class LockedError(BusyError):
    """Another transaction kept a lock for longer than this one would wait."""


class OvertakenError(BusyError):
    """A SQLite file was written while a reader that may not lock it was at work."""

    def __init__(self, message: str = "the database changed while it was being read: run again") -> None:
        super().__init__(message)


class DisconnectedError(CutbankError):
    """The connection to the server ended, and with it the open transaction."""


def now() -> str:
    """The time in UTC, as ISO text to the millisecond."""
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class Database:
    """A pool of connections. They are in autocommit, and each transaction is begun by hand in the mode it needs.

    A SQLite file that is to stay `untouched`, such as a backup, is opened so that reading it changes nothing.
    """

    def __init__(self, url: URL, *, untouched: bool = False) -> None:
        self.url = url
        self.path = Path(str(url.database)) if url.drivername == "sqlite" else None
        self.engine = sqlite_engine(self.path, untouched) if self.path else postgres_engine(url)
        self.driver_error: type[Exception] = self.engine.dialect.loaded_dbapi.Error
        self._schemas: tuple[str, ...] = ()

    @property
    def schema(self) -> str | None:
        """The PostgreSQL schema that holds all of Cutbank's tables. It is settled by the first connection."""
        return self._schemas[0] if self._schemas else None

    @property
    def location(self) -> str:
        """Its name for messages, with no password."""
        return f"{shown(self.url)} (schema {self.schema})" if self.schema else shown(self.url)

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turns the driver's errors into ours."""
        try:
            yield
        except DBAPIError as error:
            raise self.explain(error.orig or error) from None
        except self.driver_error as error:
            raise self.explain(error) from None

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        """A connection on which each statement commits by itself. Only `Table` objects get the schema's name."""
        with self._borrow() as connection:
            yield connection.execution_options(schema_translate_map={None: self.schema}) if self.schema else connection

    @contextmanager
    def read(self, *, other_schemas: bool = False) -> Iterator[Connection]:
        """One consistent snapshot. It blocks no writer. With `other_schemas` it sees the rest of the search path."""
        with self._borrow() as connection:
            try:
                if self.path:
                    connection.exec_driver_sql("BEGIN")
                else:
                    settings = local_settings(connection, self._schemas if other_schemas else self._schemas[:1])
                    connection.exec_driver_sql(f"BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; {settings}")
                yield connection
            finally:
                self._roll_back(connection)

    @contextmanager
    def write(self, patience: float = PATIENCE, label: str = "") -> Iterator[Connection]:
        """All or nothing, and durable once it returns. `label` shows in PostgreSQL's list of sessions meanwhile."""
        with self._borrow() as connection:
            try:
                if self.path:
                    _insist(connection, "BEGIN IMMEDIATE", patience)
                else:
                    connection.exec_driver_sql(
                        f"BEGIN ISOLATION LEVEL READ COMMITTED; {local_settings(connection, self._schemas[:1])};"
                        f"SET LOCAL lock_timeout = {max(1, round(1000 * patience))};"
                        f"SET LOCAL idle_in_transaction_session_timeout = {round(1000 * PATIENCE)};"
                        f"SET LOCAL application_name = 'cutbank {label}'"
                    )
                yield connection
                connection.exec_driver_sql("COMMIT")
            except BaseException:
                self._roll_back(connection)
                raise
        self.fold_log()

    def fold_log(self) -> None:
        """Copy a long write-ahead log into its SQLite file, while another connection holds the write lock.

        Before SQLite 3.51.3, a commit that restarts the log just as a checkpoint begins can corrupt the file. The lock
        keeps every commit away. A failure loses nothing, and the next write tries again.
        """
        if self.path and log_is_long(self.path):
            with suppress(CutbankError), self._borrow() as guard, self._borrow() as connection:
                try:
                    _insist(guard, "BEGIN IMMEDIATE", 0.0)
                    connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)").close()
                finally:
                    self._roll_back(guard)

    def pages(self, connection: Connection, query: Select[Any], size: int) -> Iterator[Sequence[Any]]:
        """The rows of a query with no parameters, `size` at a time, inside a transaction."""
        sql = str(query.compile(connection))
        if self.path:
            yield from connection.exec_driver_sql(sql).partitions(size)
            return
        connection.exec_driver_sql(f"DECLARE pages NO SCROLL CURSOR FOR {sql}")
        while rows := connection.exec_driver_sql(f"FETCH {size} FROM pages").all():
            yield rows
        connection.exec_driver_sql("CLOSE pages")

    def use_write_ahead_log(self) -> None:
        """Let SQLite's readers and writer work side by side. The file remembers it."""
        if self.path:
            with self.connect() as connection:
                _insist(connection, "PRAGMA journal_mode = WAL", PATIENCE)

    def explain(self, error: BaseException) -> CutbankError:
        """A driver's error as ours, with no password in it."""
        code = str(getattr(error, "sqlite_errorname", None) or getattr(error, "sqlstate", None) or "")
        cause = without_secrets(" ".join(str(error).split()), self.url)
        name = f"the database {self.location}"
        if code.startswith(("SQLITE_BUSY", "55P03")):
            return LockedError(f"another process keeps {name} locked")
        if code.startswith(("SQLITE_FULL", "53100")):
            return CutbankError(f"no room to write to {name} ({cause}). {_KEPT}: free some space and run again")
        if code.startswith("SQLITE_IOERR"):
            return CutbankError(f"cannot use {name} ({cause}): its disk may be full or failing. {_KEPT}")
        if code == "SQLITE_NOTADB":
            return InputError(f"{self.location} is not a SQLite database")
        if code.startswith(("SQLITE_CORRUPT", "XX001")):
            return CutbankError(f"{name} is damaged ({cause}): run `cutbank db check`, and restore a backup")
        if code.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY")):
            return CutbankError(f"cannot use {name} ({cause}): check the permissions of the file and its folder")
        if not self.path and cause.startswith(("connection failed", "connection timeout", "failed to resolve")):
            return CutbankError(f"cannot connect to {name}: {cause}")
        lost = code.startswith(("08", "57P", "25P03")) or (not code and type(error).__name__ == "OperationalError")
        if not self.path and lost:
            return DisconnectedError(f"lost the connection to {name} ({cause}). {_KEPT}: run again")
        return CutbankError(f"{name} reported: {cause}")

    @contextmanager
    def _borrow(self) -> Iterator[Connection]:
        with self.explained(), self.engine.connect() as connection:
            if not self.path and not self._schemas:
                self._schemas = find_schemas(connection)
            driver = connection.connection.driver_connection
            try:
                yield connection
            finally:
                if isinstance(driver, FileConnection) and driver.was_overtaken():
                    raise OvertakenError from None

    def _roll_back(self, connection: Connection) -> None:
        try:
            connection.rollback()
        except (DBAPIError, self.driver_error):
            with suppress(DBAPIError, self.driver_error):
                connection.invalidate()


def insert_rows(connection: Connection, table: Table, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Insert many rows in order, by the driver's fastest way."""
    cursor: Any = connection.connection.cursor()
    target = f"{table.name} ({', '.join(columns)})"
    try:
        if connection.dialect.name == "sqlite":
            cursor.executemany(f"INSERT INTO {target} VALUES ({', '.join('?' * len(columns))})", rows)
            return
        kinds = [table.c[name].type.compile(connection.dialect).split()[0].lower() for name in columns]
        with cursor.copy(f"COPY {target} FROM STDIN (FORMAT BINARY)") as copy:
            copy.set_types(["float8" if kind == "double" else kind for kind in kinds])
            for row in rows:
                copy.write_row(row)
    finally:
        cursor.close()


def insert_row(connection: Connection, table: Table, **values: object) -> int:
    """Insert one row, and give its id."""
    key: Any = connection.execute(table.insert(), values).inserted_primary_key
    return int(key[0])


def _insist(connection: Connection, statement: str, patience: float) -> None:
    """Try until SQLite is free. Waiting here rather than in its busy timeout lets signals through."""
    deadline = time.monotonic() + patience
    connection.exec_driver_sql("PRAGMA busy_timeout = 50").close()
    try:
        while True:
            try:
                connection.exec_driver_sql(statement).close()
                return
            except DBAPIError as error:
                busy = getattr(error.orig, "sqlite_errorname", "").startswith("SQLITE_BUSY")
                if not busy or time.monotonic() > deadline:
                    raise
                time.sleep(0.005)
    finally:
        if not connection.invalidated:
            connection.exec_driver_sql(f"PRAGMA busy_timeout = {1000 * BUSY_SECONDS}").close()
