"""Which version a database is, and bringing it up to date. Alembic is imported only to change one."""

import shlex
from pathlib import Path

from sqlalchemy import Connection

from cutbank.errors import CutbankError, InputError
from cutbank.store.database import Database
from cutbank.store.urls import public_form

MIGRATIONS = Path(__file__).parents[1] / "migrations"
REVISIONS = ("0001", "0002", "0003", "0004", "0005")
"""Every revision in `cutbank/migrations`, oldest first."""

_MIGRATION_LOCK = int.from_bytes(b"cutbank")
_TABLES = {
    "sqlite": "SELECT name FROM sqlite_master WHERE type = 'table'",
    "postgresql": "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()",
}


class NoDatabaseError(InputError):
    """The database has not been created yet."""


def revision_of(database: Database) -> str | None:
    """The database's revision, or None if it is missing or empty. Creates nothing."""
    if database.path:
        if database.path.is_dir():
            raise InputError(f"{database.path} is a folder, not a database")
        if not database.path.exists():
            return None
    with database.read() as connection:
        return _revision(connection, database)


def existing_revision(database: Database) -> str:
    if (revision := revision_of(database)) is None:
        raise NoDatabaseError(f"there is no Cutbank database at {database.location}")
    return revision


def require_known(database: Database, revision: str) -> None:
    if revision not in REVISIONS:
        raise InputError(
            f"the database {database.location} was written by a newer version of Cutbank (its schema is {revision}; "
            f"this version knows up to {REVISIONS[-1]}): upgrade Cutbank"
        )


def require_current(database: Database, revision: str) -> None:
    require_known(database, revision)
    if revision != REVISIONS[-1]:
        command = f"cutbank db upgrade --database {shlex.quote(public_form(database.url))}"
        password = (
            " with the password in PGPASSWORD" if database.url.password or "password" in database.url.query else ""
        )
        raise InputError(
            f"the database {database.location} is from an older version of Cutbank: run `{command}`{password}. "
            "In a project that uses it, just run `cutbank db upgrade`"
        )


def create(database: Database, revision: str | None = None) -> str:
    """Make the schema in one transaction, unless another process has just done so. Gives the revision."""
    if database.path and not database.path.parent.is_dir():
        raise InputError(f"cannot create {database.path}: its folder does not exist")
    database.use_write_ahead_log()
    with database.write() as connection:
        return _locked_revision(connection, database) or run_migrations(connection, revision)


def upgrade(database: Database) -> None:
    """Run the revisions that the database lacks, all or none."""
    with database.write() as connection:
        if (revision := _locked_revision(connection, database)) is not None:
            require_known(database, revision)
        run_migrations(connection)


def run_migrations(connection: Connection, revision: str | None = None) -> str:
    """Upgrade inside the caller's transaction, to the latest revision unless one is named."""
    from alembic import command
    from alembic.config import Config
    from alembic.util import CommandError

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    try:
        command.upgrade(config, revision or REVISIONS[-1])
    except CommandError as error:
        raise CutbankError(f"the migrations failed: {error}") from None
    return revision or REVISIONS[-1]


def lock(connection: Connection) -> None:
    """Be the only one to change the schema until this transaction ends. On SQLite any writer is."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")


def _locked_revision(connection: Connection, database: Database) -> str | None:
    lock(connection)
    return _revision(connection, database)


def _revision(connection: Connection, database: Database) -> str | None:
    if not database.path and database.schema is None:
        raise InputError(
            f"no schema on the search_path of {database.location} exists and is open to this user: "
            "create one, or grant USAGE on it"
        )
    names = set(connection.exec_driver_sql(_TABLES[connection.dialect.name]).scalars())
    if "alembic_version" not in names:
        return None
    revision = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    if revision is not None and not names & {"decision_values", "policy_functions"}:
        raise InputError(f"the database {database.location} belongs to another program: give Cutbank one of its own")
    return None if revision is None else str(revision)
