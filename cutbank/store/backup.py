"""Copies of a database. A backup is a SQLite file, of PostgreSQL too, and is itself a database that Cutbank opens."""

import os
import sqlite3
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import URL, Connection, select

from cutbank.errors import CutbankError, InputError
from cutbank.store import schema
from cutbank.store.database import Database, insert_rows
from cutbank.store.tables import float_scales, leases, metadata, ordinals, projects

# Closing a file folds its log in too, but says nothing if the disk is full.
_FOLD_LOG = "PRAGMA wal_checkpoint(TRUNCATE)"


def back_up(database: Database, target: Path) -> None:
    """Copy one moment of the database while others work on. `target` appears only once it is whole."""
    revision = schema.existing_revision(database)
    if target.exists():
        raise InputError(f"{target} exists already, and a backup overwrites nothing")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: its folder does not exist")
    with tempfile.TemporaryDirectory(prefix=".backup-", dir=target.parent) as folder:
        draft = Path(folder) / target.name
        with closing(Database(URL.create("sqlite", database=str(draft)))) as copy:
            if database.path:
                _copy_pages(database, draft, target)
                draft.chmod(database.path.stat().st_mode & 0o666 | 0o600)
            else:
                schema.require_current(database, revision)
                schema.create(copy)
                _copy_rows(database, copy)
                with copy.connect() as connection:
                    connection.exec_driver_sql(_FOLD_LOG).close()
                draft.chmod(0o600)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.rename(target)


def restore(backup: Database, database: Database) -> None:
    """Fill a new or empty database, of either kind, from a backup: all of it or nothing."""
    schema.require_current(backup, schema.existing_revision(backup))
    schema.require_current(database, schema.revision_of(database) or schema.create(database))
    _copy_rows(backup, database)


def upgrade(database: Database) -> tuple[str | None, Path | None]:
    """Bring a database up to date. Gives its former revision, and the backup made first if it is a SQLite file."""
    former, backup = schema.revision_of(database), None
    if former is None:
        schema.create(database)
    elif former != schema.REVISIONS[-1]:
        schema.require_known(database, former)
        if database.path:
            backup = database.path.with_name(f"{database.path.stem}-{former}-{stamp()}{database.path.suffix}")
            back_up(database, backup)
        schema.upgrade(database)
    return former, backup


def stamp() -> str:
    """The time, for a file's name."""
    return datetime.now(UTC).strftime("%Y%m%dT%H%M%SZ")


def _copy_pages(database: Database, draft: Path, target: Path) -> None:
    with database.connect() as connection:
        source = connection.connection.driver_connection
        assert isinstance(source, sqlite3.Connection)
        try:
            with closing(sqlite3.connect(draft, isolation_level=None)) as copy:
                source.backup(copy)
                copy.execute("DELETE FROM leases")
                copy.execute(_FOLD_LOG)
        except sqlite3.Error as error:
            raise CutbankError(f"the backup to {target} failed: {error}") from None


def _copy_rows(source: Database, target: Database) -> None:
    with target.write() as writer:
        schema.lock(writer)
        if writer.scalar(select(projects.c.id).limit(1)) is not None:
            raise InputError(f"the database {target.location} holds projects already: restore into a new one")
        with source.read() as reader:
            for table in metadata.sorted_tables:
                if table not in (ordinals, float_scales, leases):
                    size = 200 if "data" in table.c else 20_000
                    query = select(table).order_by(*table.primary_key)
                    for rows in source.pages(reader, query, size):
                        # Named here, or the reader would take the target's errors for its own.
                        with target.explained():
                            insert_rows(writer, table, table.c.keys(), rows)
        _advance_sequences(writer)


def _advance_sequences(connection: Connection) -> None:
    """PostgreSQL's counters do not notice ids that were given; SQLite's do."""
    if connection.dialect.name == "postgresql":
        for name, table in metadata.tables.items():
            if "id" in table.c:
                connection.exec_driver_sql(
                    f"SELECT setval(pg_get_serial_sequence('{name}', 'id'), max(id)) FROM {name}"
                )
