"""PostgreSQL's edges: several schemas, several hosts, shared sessions and users who may only read."""

import json
import secrets
from urllib.parse import quote

import pytest
from sqlalchemy import create_engine, make_url

from cutbank.cli import main
from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, read
from cutbank.store.projects import open_store
from cutbank.store.urls import parse_url, shown
from tests.conftest import scratch_schema
from tests.scheduler.small import fuel, make, write
from tests.store.samples import decide, rows


def schema_of(url):
    return make_url(url).query["options"].partition("=")[2]


def with_options(url, options):
    return make_url(url).update_query_dict({"options": options}).render_as_string(hide_password=False)


@pytest.fixture
def server(postgres_url):
    """Runs a statement behind Cutbank's back."""
    engine = create_engine(postgres_url, isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        yield connection.exec_driver_sql
    engine.dispose()


@pytest.fixture
def two(postgres_url):
    """Two empty schemas, and a URL with both on its path."""
    with scratch_schema() as other:
        first, second = schema_of(postgres_url), schema_of(other)
        yield first, second, with_options(other, f"-csearch_path=absent,{first},{second}")


def test_tables_further_down_the_path_are_found_used_and_named(two, server, tmp_path, capsys):
    first, second, both = two
    open_store(with_options(both, f"-csearch_path={second}")).close()
    server("CREATE TABLE observations (note text); CREATE TABLE leases (note text); CREATE TABLE mine AS SELECT 7 AS n")
    folder = str(write(tmp_path / "tank", both))
    assert main(["db", "upgrade", "-C", folder]) == 0
    assert f"(schema {second}) is up to date" in capsys.readouterr().out
    with make(tmp_path / "tank", both, fuel()[:"2013-03"]) as project:
        assert (project.status()["observations"]["periods"], project.status()["schema"]) == (3, second)
        assert rows(project.store(), "SELECT count(*), min(n) FROM observations, mine") == [(6, 7)]
        with project.records().lease() as records, project.store().database.connect() as connection:
            assert records.scope.lease._renew(connection)
    assert main(["db", "check", "-C", folder]) == 0
    assert server(f"SELECT count(*) FROM {first}.observations").scalar() == 0


def test_another_programs_migrations_down_the_path_are_left_alone(two, server):
    first, second, both = two
    server(f"CREATE TABLE {second}.alembic_version AS SELECT 'theirs'::text AS version_num")
    with open_store(both) as store, store.project("plant").lease() as project:
        decide(project, "2000-01")
    assert server(f"SELECT count(*) FROM {first}.decisions").scalar() == 1
    assert server(f"SELECT * FROM {second}.alembic_version").all() == [("theirs",)]


def test_a_schemas_name_is_text(postgres_url, server):
    name = f"""Plan"s;%:'{secrets.token_hex(4)}"""
    quoted = '"' + name.replace('"', '""') + '"'
    server(f"CREATE SCHEMA {quoted}".replace("%", "%%"))
    try:
        url = with_options(postgres_url, f"-csearch_path={quoted}")
        with open_store(url) as store, store.project("plant").lease() as project:
            decide(project, "2000-01")
            with store.database.connect() as connection:
                assert project.scope.lease._renew(connection)
            assert rows(store, "SELECT current_schema(), count(*) FROM decisions") == [(name, 1)]
    finally:
        server(f"DROP SCHEMA {quoted} CASCADE".replace("%", "%%"))


def test_a_path_with_no_schema_is_no_empty_project(postgres_url, tmp_path, capsys):
    folder = write(tmp_path / "tank", with_options(postgres_url, "-csearch_path=absent"))
    assert main(["status", "--check", "-C", str(folder)]) == main(["db", "upgrade", "-C", str(folder)]) == 2
    assert capsys.readouterr().err.count("no schema on the search_path") == 2


def test_no_setting_outlasts_its_transaction(postgres_url):
    """A pooler hands the session to another client after each one."""
    url = with_options(postgres_url, f"-csearch_path={schema_of(postgres_url)} -cjit=on -cextra_float_digits=0")
    settings = "SELECT current_setting('jit'), current_setting('extra_float_digits')"
    with open_store(url) as store:
        for transaction in (store.database.write, store.database.read):
            with transaction() as connection:
                assert connection.exec_driver_sql(settings).one() == ("off", "3")
            with store.database.connect() as connection:
                assert connection.exec_driver_sql("SELECT name FROM pg_settings WHERE source = 'session'").all() == []


def test_a_monitor_needs_only_to_read(postgres_url, tmp_path, capsys):
    make(tmp_path / "tank", postgres_url, fuel()[:"2020-01"]).close()
    options = f"-csearch_path={schema_of(postgres_url)} -cdefault_transaction_read_only=on"
    folder = write(tmp_path / "tank", with_options(postgres_url, options))
    assert main(["status", "--check", "--json", "-C", str(folder)]) == 1
    assert json.loads(capsys.readouterr().out)["overdue"]


def test_the_next_host_is_tried(postgres_url, tmp_path):
    """The first is an empty folder, where no server has its socket."""
    url = make_url(postgres_url)
    if not url.host:
        pytest.skip("the test server has no host name")
    hosts = f"{quote(str(tmp_path), safe='')}:1,{url.host}:{url.port or 5432}"
    both = url.set(host="HOSTS")._replace(port=None).render_as_string(hide_password=False).replace("HOSTS", hosts)
    with open_store(both) as store:
        assert store.projects() == []
    assert read(both, ReadOptions(query="SELECT '2020-01-01' AS day, 2.5 AS price")).frame["price"].tolist() == [2.5]


@pytest.mark.parametrize(
    ("hosts", "host", "port"),
    [
        ("a:5432,b:5433", "a,b", "5432,5433"),
        ("a,b:5433", "a,b", ",5433"),
        ("[::1]:1,b", "::1,b", "1,"),
        ("a,b", "a,b", ","),
    ],
)
def test_a_list_of_hosts_reaches_the_driver(hosts, host, port):
    pytest.importorskip("psycopg")
    url = parse_url(f"postgresql://ann:s3,c%40ret@{hosts}/plans?target_session_attrs=read-write")
    given = url.get_dialect()().create_connect_args(url)[1]
    assert (given["host"], given["port"], given["password"]) == (host, port, "s3,c@ret")
    assert (given["target_session_attrs"], shown(url)) == ("read-write", f"postgresql://ann@{hosts}/plans")


def test_a_bad_list_of_hosts_is_refused():
    with pytest.raises(InputError, match="HOST:PORT,HOST:PORT"):
        parse_url("postgresql://ann@a:5432,/plans")
