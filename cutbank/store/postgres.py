"""Reaching PostgreSQL, and finding the one schema that Cutbank uses there."""

from sqlalchemy import URL, Connection, Engine, create_engine
from sqlalchemy.exc import ArgumentError

from cutbank.errors import InputError
from cutbank.store.urls import without_secrets

# Without these a server that vanishes would hang a run for hours. The URL's own parameters win.
_NETWORK = {"connect_timeout": 10, "keepalives_idle": 30, "keepalives_interval": 10, "keepalives_count": 3}
_SCHEMAS = """
    SELECT name FROM unnest(current_schemas(false)) WITH ORDINALITY AS path (name, place)
    ORDER BY NOT EXISTS (SELECT FROM pg_tables WHERE schemaname = name AND tablename = 'policy_functions'), place"""


def postgres_engine(url: URL) -> Engine:
    # Nothing is prepared: a plan made while a table was small would be kept as it grows.
    options = {**_NETWORK, "application_name": "cutbank", "client_encoding": "utf8", "prepare_threshold": None}
    try:
        return create_engine(
            url,
            isolation_level="AUTOCOMMIT",
            hide_parameters=True,
            pool_pre_ping=True,
            connect_args={key: value for key, value in options.items() if key not in url.query},
        )
    except ImportError:
        raise InputError(
            'PostgreSQL needs its driver. In your clone of Cutbank, run: pip install ".[postgres]"'
        ) from None
    except ArgumentError as error:
        raise InputError(f"the database URL cannot be read: {without_secrets(str(error), url)}") from None


def find_schemas(connection: Connection) -> tuple[str, ...]:
    """The schemas on the search path, with Cutbank's in front: the first that holds its tables, or else the first."""
    return tuple(connection.exec_driver_sql(_SCHEMAS).scalars())


def local_settings(connection: Connection, schemas: tuple[str, ...]) -> str:
    """Statements for the start of a transaction. Nothing outlasts it, since a pooler hands the session to others.

    A server may be set to round floats as text. Compiling the views' long expressions costs more than it saves.
    """
    path = ", ".join(map(connection.dialect.identifier_preparer.quote_identifier, schemas)) or "''"
    return f"SET LOCAL search_path = {path}; SET LOCAL extra_float_digits = 3; SET LOCAL jit = off"
