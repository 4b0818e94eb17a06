"""Backups as they are found: of an older version, in any journal mode, and where nothing may be written."""

import lzma
import re
import shlex
import shutil
import sqlite3
from contextlib import closing, nullcontext
from pathlib import Path

import pytest

from cutbank.cli import main
from cutbank.errors import InputError
from cutbank.store import schema
from cutbank.store.projects import open_store
from tests.store.read_only import read_only
from tests.store.samples import decide, execute, rows


def db(*arguments):
    return main(["db", *map(str, arguments)])


def files(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


@pytest.fixture
def shelf(tmp_path):
    (tmp_path / "shelf").mkdir()
    return tmp_path / "shelf"


@pytest.fixture
def new_release(tmp_path, monkeypatch):
    """Call it to install a version whose revision changes rows, so that a restore which skipped it would show."""

    def install():
        folder = shutil.copytree(schema.MIGRATIONS, tmp_path / "migrations")
        (folder / "versions" / "next.py").write_text(
            f"from alembic import op\nrevision, down_revision = 'next', '{schema.REVISIONS[-1]}'\n"
            "def upgrade():\n    op.execute(\"update projects set name = name || ' upgraded'\")\n"
        )
        monkeypatch.setattr(schema, "MIGRATIONS", folder)
        monkeypatch.setattr(schema, "REVISIONS", (*schema.REVISIONS, "next"))

    return install


def test_any_client_reads_a_backup_in_a_read_only_folder(project, database_url, shelf):
    decide(project, "2000-01")
    assert db("backup", shelf / "copy.db", "--database", database_url) == 0
    with read_only(shelf), closing(sqlite3.connect(shelf / "copy.db")) as connection:
        assert connection.execute("SELECT period FROM v_decision_log").fetchall() == [("2000-01",)]


@pytest.mark.parametrize(("kind", "protected"), [("backup", True), ("wal", False), ("wal", True), ("log", True)])
def test_an_older_file_is_checked_and_restored_untouched(kind, protected, shelf, tmp_path, database_url, new_release):
    """The first release left backups in WAL mode. A snapshot of a disk has the last decision in the log alone."""
    copy, live = shelf / "copy.db", tmp_path / "live.db"
    with open_store(str(live)) as store, store.project("plant").lease() as project:
        decide(project, "2000-01")
        if kind == "backup":
            assert db("backup", copy, "--database", live) == 0
        if kind == "log":
            for ending in ("-wal", ""):
                shutil.copy(f"{live}{ending}", f"{copy}{ending}")
    if kind == "wal":
        shutil.copy(live, copy)
    new_release()
    before = files(shelf)
    with read_only(shelf) if protected else nullcontext():
        assert db("check", "--database", copy) == db("restore", copy, "--database", database_url) == 0
    assert files(shelf) == before
    with open_store(database_url) as restored:
        assert rows(restored, "SELECT project, period FROM v_decision_log") == [("plant upgraded", "2000-01")]


def test_a_backup_of_the_first_release_restores_from_a_read_only_folder(shelf, database_url):
    packed = Path(__file__).with_name("releases") / "1.0.0" / "cutbank.db.xz"
    (copy := shelf / "copy.db").write_bytes(lzma.decompress(packed.read_bytes()))
    query = "SELECT project, period, variable, value FROM v_decisions ORDER BY 1, 2, 3"
    with closing(sqlite3.connect(copy)) as connection:
        connection.execute("PRAGMA journal_mode = WAL")
        decided = connection.execute(query).fetchall()
    with read_only(shelf):
        assert db("check", "--database", copy) == db("restore", copy, "--database", database_url) == 0
    with open_store(database_url) as restored:
        assert sorted(rows(restored, query)) == decided != []


def test_an_older_database_is_backed_up_as_it_is_and_its_damage_shows(store, database_url, shelf, new_release, capsys):
    with store.project("plant").lease() as project:
        decide(project, "2000-01")
    execute(store, "DELETE FROM blocks")
    former = schema.REVISIONS[-1]
    new_release()
    assert db("backup", shelf / "copy.db", "--database", database_url) == 0
    with closing(sqlite3.connect(shelf / "copy.db")) as connection:
        assert connection.execute("SELECT version_num, name FROM alembic_version, projects").fetchall() == [
            (former, "plant")
        ]
    assert db("check", "--database", shelf / "copy.db") == 1
    assert "lacks some of its cuts" in capsys.readouterr().out


def test_the_advised_upgrade_works_with_no_project(database_url, tmp_path, monkeypatch, new_release):
    monkeypatch.chdir(tmp_path)
    url = "sqlite:///Ann's cuts=1.db" if database_url.startswith("sqlite") else database_url
    with open_store(url) as store:
        store.project("problem", "solve")
        if password := store.database.url.password:
            monkeypatch.setenv("PGPASSWORD", password)
    new_release()
    with pytest.raises(InputError, match="older version") as refusal:
        open_store(url)
    with monkeypatch.context() as patch:
        patch.chdir(tmp_path / "migrations")
        assert main(shlex.split(re.search("`cutbank (.*?)`", str(refusal.value))[1])) == 0
    with open_store(url) as store:
        assert [each.name for each in store.projects()] == ["problem upgraded"]
