"""Users' own SQL, on a connection that cannot write."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from cutbank.errors import CutbankError, InputError
from cutbank.store.database import Database, OvertakenError
from cutbank.store.sqlite import open_file
from cutbank.store.urls import without_secrets
from cutbank.store.views import views

_READING = {sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION, sqlite3.SQLITE_RECURSIVE}
_DESCRIBING = {"table_info", "table_xinfo", "table_list", "index_list", "index_info", "foreign_key_list"}
_ONLY_READING = "sql is read-only: it runs one statement that reads, such as SELECT"
_FIRST_WORD = re.compile(r"(?:\s|\(|--[^\n]*|/\*.*?\*/)*+(\w*)", re.DOTALL)


class Rows(NamedTuple):
    """A query's column names, and its rows as they come."""

    columns: tuple[str, ...]
    rows: Iterator[tuple[Any, ...]]


@contextmanager
def run_query(database: Database, sql: str) -> Iterator[Rows]:
    """Run one statement as it is written. A mistake in it, or any attempt to write, is an InputError."""
    if "\0" in sql or sql != sql.encode(errors="replace").decode():
        raise InputError("the query has a character in it that is not text")
    if not _first_word(sql):
        raise InputError("the query is empty")
    with _sqlite_cursor(database, database.path) if database.path else _postgres_cursor(database, sql) as cursor:
        try:
            if database.path or hasattr(cursor, "name"):
                cursor.execute(sql)
            else:
                cursor.execute(sql, binary=True)  # by the protocol that takes only one statement
            if cursor.description is None:
                raise InputError(_ONLY_READING)
            yield Rows(tuple(column[0] for column in cursor.description), iter(cursor))
        except database.driver_error as error:
            raise _explain(database, error) from None


def _first_word(sql: str) -> str:
    found = _FIRST_WORD.match(sql)
    return (found[1] or sql[found.end() :].strip("; \n")).lower() if found else ""


@contextmanager
def _sqlite_cursor(database: Database, path: Path) -> Iterator[Any]:
    def authorise(action: int, subject: str | None, *_others: str | None) -> int:
        allowed = (
            action in _READING
            or (action == sqlite3.SQLITE_PRAGMA and str(subject).lower() in _DESCRIBING)
            # SQLite asks for this to set up json_each and its kin. The connection can only query.
            or (action == sqlite3.SQLITE_UPDATE and subject == "sqlite_master")
        )
        return sqlite3.SQLITE_OK if allowed else sqlite3.SQLITE_DENY

    with database.explained(), closing(open_file(path, untouched=True)) as connection:
        connection.execute("PRAGMA query_only = ON")
        connection.set_authorizer(authorise)
        # Python sees Ctrl-C only while it runs, so a long query has to call back.
        connection.set_progress_handler(lambda: None, 100_000)
        try:
            yield connection.cursor()
        finally:
            if connection.was_overtaken():
                raise OvertakenError from None


@contextmanager
def _postgres_cursor(database: Database, sql: str) -> Iterator[Any]:
    """A cursor in a read-only transaction that is never committed, on a connection that is never used again."""
    word = _first_word(sql)
    if word not in ("select", "with", "values", "table", "explain", "show"):
        raise InputError(_ONLY_READING)
    with database.read(other_schemas=True) as connection:
        driver: Any = connection.connection.driver_connection
        cursor = driver.cursor() if word in ("explain", "show") else driver.cursor("query")
        try:
            # A first query fixes the transaction's mode. A superuser's functions could still reach the server's files.
            driver.execute(
                "SELECT set_config('role', rolname, true) FROM pg_roles "
                "WHERE rolname = 'pg_read_all_data' AND current_setting('is_superuser') = 'on'"
            )
            yield cursor
        finally:
            connection.invalidate()
            cursor.close()


def _explain(database: Database, error: Exception) -> CutbankError:
    code = str(getattr(error, "sqlite_errorname", None) or getattr(error, "sqlstate", None) or "")
    message = str(getattr(getattr(error, "diag", None), "message_primary", None) or error)
    if code == "SQLITE_INTERRUPT":
        raise KeyboardInterrupt
    if code in ("SQLITE_AUTH", "25006") or re.search(
        "not authorized|one statement|multiple commands|is a view", message
    ):
        return InputError(_ONLY_READING)
    if isinstance(error, sqlite3.ProgrammingError) or code.startswith(
        ("SQLITE_ERROR", "SQLITE_MISMATCH", "SQLITE_TOOBIG", "08P01", "0A", "2", "3", "4", "54")
    ):
        unknown = code == "42P01" or message.startswith("no such table")
        offered = f". The views are {', '.join(sorted(views('sqlite')))}" if unknown else ""
        return InputError(f"the query failed: {without_secrets(message, database.url)}{offered}")
    return database.explain(error)
