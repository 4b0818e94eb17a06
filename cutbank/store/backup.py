"""Copies of a database. A backup is a SQLite file, of PostgreSQL too, and is itself a database that Cutbank opens."""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import URL, Connection, MetaData, select

from cutbank.errors import CutbankError, InputError
from cutbank.store import schema
from cutbank.store.database import Database, insert_rows
from cutbank.store.tables import float_scales, leases, metadata, ordinals, projects

# A file in this mode has no log beside it, and any client can read it in a read-only folder.
_STAND_ALONE = "PRAGMA journal_mode = DELETE"
_NOT_COPIED = {table.name for table in (ordinals, float_scales, leases)} | {"alembic_version"}


def back_up(database: Database, target: Path) -> None:
    """Copy one moment of the database while others work on. `target` appears only once it is whole."""
    revision = schema.existing_revision(database)
    if target.exists():
        raise InputError(f"{target} exists already, and a backup overwrites nothing")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: its folder does not exist")
    with tempfile.TemporaryDirectory(prefix=".backup-", dir=target.parent) as folder:
        draft = Path(folder) / target.name
        if database.path:
            _copy_pages(database, draft, f"the backup to {target}")
        else:
            schema.require_known(database, revision)
            with _file(draft) as copy:
                schema.create(copy, revision)
                _copy_rows(database, copy, _tables_of(copy))
        with _file(draft) as copy, copy.connect() as connection:
            connection.execute(leases.delete())
            connection.exec_driver_sql(_STAND_ALONE).close()
        draft.chmod(database.path.stat().st_mode & 0o666 | 0o600 if database.path else 0o600)
        with draft.open("rb+") as file:  # nothing else has the draft open
            os.fsync(file.fileno())
        draft.rename(target)
    _sync_folder(target.parent)


@contextmanager
def up_to_date(database: Database) -> Iterator[Database]:
    """The database in today's schema, for reading. Of an older SQLite file that is an upgraded, temporary copy."""
    revision = schema.existing_revision(database)
    schema.require_known(database, revision)
    if revision == schema.REVISIONS[-1] or not database.path:
        schema.require_current(database, revision)
        yield database
        return
    with tempfile.TemporaryDirectory(prefix="cutbank-") as folder:
        draft = Path(folder) / database.path.name
        _copy_pages(database, draft, f"copying {database.location} to {folder} to upgrade it there")
        with _file(draft) as copy:
            try:
                schema.upgrade(copy)
            except CutbankError as error:
                raise CutbankError(f"a copy of {database.location} could not be upgraded: {error}") from None
            yield copy


def restore(backup: Database, database: Database) -> None:
    """Fill a new or empty database, of either kind, from a backup: all of it or nothing."""
    with up_to_date(backup) as source:
        schema.require_current(database, schema.revision_of(database) or schema.create(database))
        _copy_rows(source, database, metadata)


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


def _file(path: Path) -> "closing[Database]":
    return closing(Database(URL.create("sqlite", database=str(path))))


def _tables_of(database: Database) -> MetaData:
    """The tables as they are, which in an older revision are not today's."""
    tables = MetaData()
    with database.read() as connection:
        tables.reflect(connection)
    return tables


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut, where the system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _copy_pages(database: Database, draft: Path, purpose: str) -> None:
    with database.connect() as connection:
        source = connection.connection.driver_connection
        assert isinstance(source, sqlite3.Connection)
        try:
            with closing(sqlite3.connect(draft, isolation_level=None)) as copy:
                source.backup(copy)
        except sqlite3.Error as error:
            raise CutbankError(f"{purpose} failed: {error}") from None


def _copy_rows(source: Database, target: Database, tables: MetaData) -> None:
    with target.write() as writer:
        schema.lock(writer)
        if writer.scalar(select(projects.c.id).limit(1)) is not None:
            raise InputError(f"the database {target.location} holds projects already: restore into a new one")
        with source.read() as reader:
            for table in tables.sorted_tables:
                if table.name not in _NOT_COPIED:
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
