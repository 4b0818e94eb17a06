"""`cutbank db`, from the command line."""

import shutil

import pytest
from sqlalchemy import select

from cutbank.cli import main
from cutbank.errors import InputError
from cutbank.store import check as checking
from cutbank.store import schema
from cutbank.store.projects import open_store
from cutbank.store.records import Score
from cutbank.store.tables import leases, metadata
from cutbank.store.views import triggers
from tests.store.samples import bits, decide, execute, fit, outline, rows


@pytest.fixture
def db(database_url, capsys):
    def run(*arguments, url=database_url):
        status = main(["db", *map(str, arguments), "--database", str(url)])
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return run


@pytest.fixture
def history(store):
    """Three policies that share one function. The first and the last made a decision, and one fit is unused."""
    with store.project("plant").lease() as project:
        project.fits.save(fit())
        project.fits.save(fit())
        decide(project, "2000-01", "first", "f")
        project.policies.journal().resume(outline({"first": "unused", "second": "g"}, "abandoned"))
        decide(project, "2000-02", "last", "h")
    with store.project("trial", "backtest", project).lease() as backtest:
        decide(backtest, "2000-01")
        backtest.scores.save(Score({}, "all", {"mean": 1.0}))
    return project


def contents(store):
    with store.database.read() as connection:
        return {
            table.name: connection.execute(select(table).order_by(*table.primary_key)).all()
            for table in metadata.sorted_tables
            if table is not leases
        }


def test_a_backup_is_taken_during_a_write_and_restores_to_either_kind(db, store, history, tmp_path, database_url):
    before, copy = contents(store), tmp_path / "copy.db"
    with history.lease(), history.transaction():
        history.memos.set("note", b"not yet committed")
        assert db("backup", copy)[0] == 0
    assert db("backup", copy)[0] == db("restore", copy)[0] == 2
    with open_store(str(copy)) as opened:
        assert contents(opened) == before
        assert opened.project("plant").holder() is None
    if store.database.path:
        database_url = str(tmp_path / "restored.db")
    else:
        name = rows(store, "select current_schema()")[0][0]
        execute(store, f"drop schema {name} cascade", f"create schema {name}")
    assert db("restore", copy, url=database_url)[0] == 0
    with open_store(database_url) as restored, restored.project("plant").lease() as project:
        assert contents(restored) == before
        decide(project, "2000-03")
    assert db("check", url=database_url)[0] == 0


def test_upgrade_backs_up_first_and_is_all_or_nothing(db, store, history, tmp_path, monkeypatch):
    assert "up to date" in db("upgrade")[1]
    current = schema.REVISIONS[-1]
    folder = shutil.copytree(schema.MIGRATIONS, tmp_path / "migrations")
    monkeypatch.setattr(schema, "MIGRATIONS", folder)
    monkeypatch.setattr(schema, "REVISIONS", (*schema.REVISIONS, "next"))
    for stamp, ending, status in (("a", "op.execute('select * from nowhere')", 1), ("b", "pass", 0)):
        (folder / "versions" / "next.py").write_text(
            f"from alembic import op\nrevision, down_revision = 'next', '{current}'\n"
            f"def upgrade():\n    op.execute('create table added (n integer)')\n    {ending}\n"
        )
        monkeypatch.setattr("cutbank.store.backup.stamp", lambda stamp=stamp: stamp)
        assert db("upgrade")[0] == status
    assert (rows(store, "select * from added"), history.decisions.count()) == ([], 2)
    monkeypatch.undo()
    status, printed = db("upgrade")
    assert (status, "newer version" in printed) == (2, True)
    if store.database.path:
        assert db("check", url=tmp_path / f"store-{current}-b.db")[0] == 0


DAMAGE = {
    "lacks some of its values": "delete from decision_values where position = 1",
    "bounds cross": "update decisions set lower_bound = 2",
    "belief is of another": "update beliefs set period = '1999-01'",
    "policy is of another": "update decisions set policy_id = 1",
    "observations are gone": "update decisions set revision = 99",
    "checkpoint is gone": "update decisions set watermark = 99",
    "not a distribution": "update belief_values set probability = 0.7",
    "no current value": "update observations set replaced_in = 1",
    "variable or revision is missing": "delete from periods",
    "lacks some of its observations": "delete from observations where value = 1",
    "lacks some of its cuts": "delete from blocks where id = 1",
    "does not fit its function": "update blocks set height = 1",
    "block of cuts or points is damaged": "update blocks set data = (select data from blocks where id = 1)",
    "names of its variables": "delete from function_variables",
    "fit is damaged": "update fit_arrays set data = substr(data, 9)",
    "cut short": "update fit_blocks set height = 99",
    "constants": "delete from ordinals where n = 5",
}


def test_check_finds_each_kind_of_damage(db, store, history):
    assert db("check")[0] == 0
    with store.database.connect() as connection:
        for fault, statement in DAMAGE.items():
            connection.exec_driver_sql("begin")
            for name in triggers(connection.dialect.name):
                table = "" if store.database.path else f"on {name.rsplit('_', 1)[0]}"
                connection.exec_driver_sql(f"drop trigger {name} {table}")
            connection.exec_driver_sql(statement)
            assert fault in "\n".join(checking._records(store.database, connection))
            connection.rollback()
    execute(store, "drop view v_cuts")
    status, printed = db("check")
    assert (status, printed.splitlines()[0]) == (1, "the view v_cuts is missing")


def test_check_finds_a_broken_link_and_a_damaged_file(capsys, tmp_path):
    path = tmp_path / "store.db"
    with open_store(str(path)) as store, store.project("plant").lease() as project:
        decide(project, "2000-01")
        with store.database.connect() as connection:
            connection.exec_driver_sql("pragma foreign_keys = off")
            connection.exec_driver_sql("delete from policies")
        ((page,),) = rows(store, "select rootpage from sqlite_master where name = 'decisions'")
    assert main(["db", "check", "--database", str(path)]) == 1
    assert "decisions refers to missing policies: 1" in capsys.readouterr().out
    with path.open("r+b") as file:
        file.seek(4096 * (page - 1))
        file.write(b"\xff" * 64)
    assert main(["db", "check", "--database", str(path)]) == 1
    assert "damaged" in capsys.readouterr().err


def test_prune_keeps_what_decisions_refer_to_unless_told_otherwise(db, store, history):
    def replayed(period, function):
        decision = history.decisions.get(period)
        journal = store.project("plant").policies.frozen(decision.policy_id, decision.watermark)
        return [bits(each) for each in journal.resume(outline({"first": function, "second": "g"})).learned.values()]

    first, last, before = replayed("2000-01", "f"), replayed("2000-02", "h"), contents(store)
    assert "Would remove" in db("prune", "--before", "2001-01", "--backtests", "--dry-run")[1]
    assert db("prune", "--before", "march")[0] == 2
    with history.lease():
        assert db("prune")[0] == 4
    assert contents(store) == before
    assert db("prune")[1].splitlines()[-1].split() == ["plant", "live", "1", "0", "0", "1", "0"]
    assert (replayed("2000-01", "f"), db("prune")[1]) == (first, "Nothing to prune\n")
    assert db("prune", "--before", "2001-01", "--backtests")[1].splitlines()[-2].split()[2:] == list("13201")
    assert (replayed("2000-02", "h"), history.decisions.count(), len(store.projects())) == (last, 2, 1)
    with pytest.raises(InputError, match="were pruned"):
        replayed("2000-01", "f")
    assert db("check")[0] == 0


def test_the_database_is_found_through_the_project(tmp_path, capsys):
    (tmp_path / "cutbank.toml").write_text('name = "plant"\n[model]\nkind = "portfolio"\n')
    assert main(["db", "check", "-C", str(tmp_path)]) == 2
    assert "no Cutbank database" in capsys.readouterr().err
    assert [main(["db", command, "-C", str(tmp_path)]) for command in ("upgrade", "check", "backup", "prune")] == [
        0
    ] * 4
    assert len(list(tmp_path.glob("cutbank*.db"))) == 2
