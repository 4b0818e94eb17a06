"""Databases for tests: SQLite always, and PostgreSQL too when CUTBANK_TEST_POSTGRES holds a URL."""

import os
import secrets
from contextlib import contextmanager

import pytest
from sqlalchemy import create_engine, make_url

from cutbank.trainer.sddp import worker

POSTGRES = os.environ.get("CUTBANK_TEST_POSTGRES")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "postgres" in item.nodeid or "postgres_url" in item.fixturenames:
            item.add_marker(pytest.mark.server)


@contextmanager
def scratch_schema():
    """The URL of a new, empty schema on the test server, which is dropped afterwards."""
    url, name = make_url(POSTGRES).set(drivername="postgresql+psycopg"), f"cutbank_test_{secrets.token_hex(6)}"
    engine = create_engine(url, isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE SCHEMA {name}")
        try:
            yield url.update_query_dict({"options": f"-csearch_path={name}"}).render_as_string(hide_password=False)
        finally:
            connection.exec_driver_sql(f"SET lock_timeout = '20s'; DROP SCHEMA {name} CASCADE")
    engine.dispose()


@pytest.fixture(autouse=True, scope="session")
def _never_the_developers_database():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("CUTBANK_DATABASE", raising=False)
        yield


@pytest.fixture(autouse=True)
def _no_process_of_an_earlier_test():
    """It would take the place of a thread, and know nothing of what this test has patched."""
    worker._end_idle()


@pytest.fixture
def postgres_url():
    """An empty PostgreSQL schema."""
    if not POSTGRES:
        pytest.skip("set CUTBANK_TEST_POSTGRES to the URL of a PostgreSQL database")
    with scratch_schema() as url:
        yield url


@pytest.fixture(params=["sqlite", "postgresql"] if POSTGRES else ["sqlite"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'store.db'}"
    return request.getfixturevalue("postgres_url")
