import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import inspect

from cutbank.errors import InputError
from cutbank.store import schema
from cutbank.store.check import check
from cutbank.store.database import Database
from cutbank.store.projects import NoDatabaseError, open_store
from cutbank.store.tables import metadata
from cutbank.store.urls import parse_url
from cutbank.store.views import triggers, views
from tests.conftest import scratch_schema
from tests.store.samples import child, decide, execute, rows

ROOT = Path(__file__).parents[2]
CATALOGUE = {
    "sqlite": "select name, sql from sqlite_master where sql is not null and tbl_name <> 'alembic_version'",
    "postgresql": """
        with mine as (select oid from pg_namespace where nspname = current_schema())
        select viewname, definition from pg_views where schemaname = current_schema()
        union all select tgname, pg_get_triggerdef(oid, true) from pg_trigger
            where not tgisinternal and pg_table_is_visible(tgrelid)
        union all select proname, prosrc from pg_proc where pronamespace in (select oid from mine)
        union all select conname, pg_get_constraintdef(oid) from pg_constraint
            where connamespace in (select oid from mine) and conname <> 'alembic_version_pkc'""",
}
PROMISED = {
    "v_observations": "project, period, variable, value",
    "v_policies": "project, policy_id, created_at",
    "v_transitions": "policy_id, season, from_regime, to_regime, probability",
    "v_regimes": "policy_id, season, regime, variable, mean, std",
    "v_scenarios": "policy_id, season, regime, outcome, probability, variable, value",
    "v_beliefs": "project, period, regime, probability",
    "v_cuts": "policy_id, node, cut_id, intercept, variable, slope",
    "v_inner_points": "policy_id, node, point_id, value, variable, coordinate",
    "v_runs": "project, run_id, started_at, finished_at, status, error",
    "v_iterations": "policy_id, run_id, iteration, lower_bound, upper_bound, seconds",
    "v_decisions": "project, period, variable, value, policy_id, lower_bound, upper_bound, gap, certificate",
}


def catalogue(connection):
    found = connection.exec_driver_sql(CATALOGUE[connection.dialect.name])
    return {name: " ".join(definition.split()) for name, definition in found}


def test_the_migrations_make_the_tables_views_and_triggers_as_defined(store, tmp_path):
    with store.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
        migrated, dialect = catalogue(connection), connection.dialect.name
    with ExitStack() as stack:
        url = "defined.db" if dialect == "sqlite" else stack.enter_context(scratch_schema())
        connection = stack.enter_context(stack.enter_context(closing(Database(parse_url(url, tmp_path)))).write())
        metadata.create_all(connection)
        for statement in [*views(dialect).values(), *(each for some in triggers(dialect).values() for each in some)]:
            connection.exec_driver_sql(statement)
        assert migrated == catalogue(connection)


def test_the_list_of_revisions_is_alembics():
    scripts = ScriptDirectory.from_config(Config(ROOT / "alembic.ini"))
    assert tuple(script.revision for script in scripts.walk_revisions())[::-1] == schema.REVISIONS


def test_the_alembic_command_makes_a_database_that_opens(database_url):
    alembic = [sys.executable, "-m", "alembic", "-x", f"url={database_url}"]
    subprocess.run([*alembic, "upgrade", "head"], cwd=ROOT, check=True)
    with open_store(database_url, create=False) as store:
        assert check(store.database) == []


def test_the_promised_views_read_in_the_databases_own_shell(store, project):
    decide(project, "2000-01")
    url = store.database.url.set(drivername="postgresql").render_as_string(hide_password=False)
    shell = ["sqlite3", str(store.database.path)] if store.database.path else ["psql", "-XAtv", "ON_ERROR_STOP=1", url]
    queries = [f"select {columns} from {view};" for view, columns in PROMISED.items()]
    counts = [len(rows(store, query)) for query in queries]
    assert all(counts)
    if not shutil.which(shell[0]):
        pytest.skip(f"{shell[0]} is not installed")
    printed = subprocess.run(shell, input="\n".join(queries), text=True, capture_output=True, check=True)
    assert len(printed.stdout.splitlines()) == sum(counts)


def test_the_manual_names_every_table_and_column_of_a_view_and_its_queries_find_rows(store, project):
    page = (ROOT / "docs" / "schema.md").read_text()
    decide(project, "2000-01")
    decide(project, "2000-02")
    project.actuals.record("2000-01", {"x": 1.5})
    queries = re.findall(r"```sql\n(.*?)```", page, re.DOTALL)
    assert queries
    assert [query for query in queries if not rows(store, query)] == []
    assert [name for name in [*metadata.tables, *views("sqlite")] if f"`{name}`" not in page] == []
    with store.database.read() as connection:
        for view, listed in re.findall(r"^\| `(v_\w+)` \| ([\w, ]+) \|", page, re.MULTILINE):
            assert listed.split(", ") == [column["name"] for column in inspect(connection).get_columns(view)]


def test_two_processes_create_one_database_at_once(database_url):
    code = "import alembic.command; print(); input(); print(open_store(url).project('p').id)"
    with child(code, database_url) as one, child(code, database_url) as other:
        assert one.stdout.readline() == other.stdout.readline() == "\n"
        for process in (one, other):
            print(file=process.stdin, flush=True)
        assert int(one.stdout.readline()) == int(other.stdout.readline())


def test_a_creation_killed_midway_leaves_nothing(database_url):
    code = """
from sqlalchemy import Engine, event
die = lambda *call: "CREATE VIEW" in call[2] and os.kill(os.getpid(), signal.SIGKILL)
event.listen(Engine, "before_cursor_execute", die)
open_store(url)"""
    with child(code, database_url) as process:
        assert process.wait() == -9
    with pytest.raises(NoDatabaseError):
        open_store(database_url, create=False)
    with open_store(database_url) as store:
        assert check(store.database) == []


def test_opening_imports_nothing_heavy(store, project, database_url):
    decide(project, "2000-01")
    code = """
project = open_store(url).project("plant")
project.decisions.last(), project.fits.latest(), project.holder()
print({"alembic", "pandas", "scipy", "numba", "pydantic"} & set(sys.modules))"""
    with child(code, database_url) as process:
        assert process.stdout.read() == "set()\n"


def test_older_and_newer_databases_are_told_apart(store, database_url, monkeypatch):
    monkeypatch.setattr(schema, "REVISIONS", (*schema.REVISIONS, "next"))
    with pytest.raises(InputError, match="run `cutbank db upgrade`"):
        open_store(database_url)
    execute(store, "update alembic_version set version_num = 'later'")
    with pytest.raises(InputError, match="newer version"):
        open_store(database_url)


def test_what_is_not_a_database_is_refused_and_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("not a database " * 20)
    for name, message in [("notes.txt", "not a SQLite"), (".", "is a folder"), ("no/such.db", "folder does not exist")]:
        with pytest.raises(InputError, match=message):
            open_store(f"sqlite:///{name}", tmp_path)
    with pytest.raises(NoDatabaseError):
        open_store("sqlite:///missing.db", tmp_path, create=False)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_sqlite_is_set_up_for_safety(tmp_path):
    with open_store("sqlite:///a b#c?%20.db", tmp_path) as store, store.database.connect() as connection:
        names = ("journal_mode", "foreign_keys", "synchronous")
        assert [connection.exec_driver_sql(f"pragma {name}").scalar() for name in names] == ["wal", 1, 2]
        assert rows(store, "select count(*) from v_runs") == [(0,)]
    assert (tmp_path / "a b#c?%20.db").exists()
