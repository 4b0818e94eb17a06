"""SQLite's edges: checkpoints, and readers who may not write."""

import json
import sqlite3
from contextlib import closing, nullcontext

import pytest
from sqlalchemy import event

from cutbank.cli import main
from cutbank.errors import BusyError
from cutbank.scheduler import project as projects
from cutbank.scheduler.project import open_project
from cutbank.store.projects import open_store
from tests.scheduler.small import fuel, make
from tests.store.read_only import as_owner, read_only
from tests.store.samples import rows


def test_no_commit_can_race_a_checkpoint_and_the_log_stays_short(tmp_path):
    path, could_write, sizes = tmp_path / "store.db", [], []

    def try_to_write(_connection, _cursor, statement, *_):
        if "wal_checkpoint" in statement:
            with closing(sqlite3.connect(path, timeout=0)) as other:
                try:
                    could_write.append(bool(other.execute("BEGIN IMMEDIATE")))
                except sqlite3.OperationalError:
                    could_write.append(False)

    with open_store(str(path)) as store, store.project("plant").lease() as project:
        with store.database.connect() as connection:
            assert connection.exec_driver_sql("PRAGMA wal_autocheckpoint").scalar() == 0
        event.listen(store.database.engine, "before_cursor_execute", try_to_write)
        for count in range(20):
            project.memos.set(str(count), bytes(2**20))
            sizes.append(path.with_name("store.db-wal").stat().st_size)
    assert 3 <= len(could_write) <= 7
    assert not any(could_write)
    assert max(sizes) < 6 * 2**20


@pytest.fixture
def folder(tmp_path):
    make(tmp_path / "tank", frame=fuel()[:"2020-01"]).close()
    return tmp_path / "tank"


@pytest.mark.parametrize("folder_too", [True, False])
def test_a_monitor_needs_only_to_read_and_leaves_nothing_behind(folder, folder_too, capsys):
    before = sorted(folder.iterdir())
    with read_only(folder, folder_too):
        assert main(["status", "--check", "--json", "-C", str(folder)]) == 1
        printed = capsys.readouterr()
        assert (json.loads(printed.out)["observations"]["last"], "overdue" in printed.err) == ("2020-01", True)
        for command in (["decisions"], ["sql", "SELECT * FROM v_runs"], ["db", "check"]):
            assert main([*command, "-C", str(folder)]) == 0
        assert main(["skip", "2020-01", "-C", str(folder)]) == 1
        assert "check the permissions" in capsys.readouterr().err
    assert sorted(folder.iterdir()) == before


def test_a_monitor_sees_what_is_still_in_the_log(folder):
    with read_only(folder), open_project(folder) as monitor:
        assert monitor.status()["observations"]["last"] == "2020-01"
        with as_owner(folder):
            owner = open_project(folder)
            owner.ingest(fuel()["2020-02":"2020-02"])
        with owner:
            assert monitor.status()["observations"]["last"] == "2020-02"


def ingest_next(folder):
    with as_owner(folder), open_project(folder) as owner:
        owner.ingest(fuel()["2020-02":"2020-02"])


@pytest.mark.parametrize("how", ["read", "query"])
def test_what_was_read_without_a_lock_during_a_write_is_void(folder, how):
    with read_only(folder), open_store("cutbank.db", folder) as store:
        reading = store.database.read() if how == "read" else store.query("SELECT * FROM v_observations")
        with pytest.raises(BusyError, match="changed while"), reading:
            ingest_next(folder)
        assert rows(store, "SELECT max(period) FROM v_observations") == [("2020-02",)]


def test_status_reads_again_after_such_a_write(folder, monkeypatch, capsys):
    status, writes = projects.project_status, [ingest_next]

    def overtaken(config, records, location):
        with records.scope.read() if writes else nullcontext():
            while writes:
                writes.pop()(folder)
        return status(config, records, location)

    monkeypatch.setattr(projects, "project_status", overtaken)
    with read_only(folder):
        assert main(["status", "--json", "-C", str(folder)]) == 0
    assert json.loads(capsys.readouterr().out)["observations"]["last"] == "2020-02"
