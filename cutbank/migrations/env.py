"""Runs the revisions in one transaction: the store's own, or for the `alembic` command a new one."""

import os
from contextlib import closing

from alembic import context
from sqlalchemy import Connection

from cutbank.errors import CutbankError
from cutbank.store import schema
from cutbank.store.database import Database
from cutbank.store.tables import metadata
from cutbank.store.urls import parse_url


def _migrate(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=metadata, render_as_batch=True, transactional_ddl=True)
    context.run_migrations()


def _from_command_line() -> None:
    url = context.get_x_argument(as_dictionary=True).get("url") or os.environ.get("CUTBANK_DATABASE")
    if context.is_offline_mode():
        raise CutbankError("the revisions need a database to run on: --sql is not supported")
    with closing(Database(parse_url(url or context.config.get_main_option("sqlalchemy.url", "")))) as database:
        database.use_write_ahead_log()
        with database.write() as connection:
            schema.lock(connection)
            _migrate(connection)


if __name__ != "cutbank.migrations.env":  # Alembic runs this file under a name of its own
    if "connection" in context.config.attributes:
        _migrate(context.config.attributes["connection"])
    else:
        _from_command_line()
