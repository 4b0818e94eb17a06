import pytest

from cutbank.errors import InputError
from tests.store.samples import rows


def test_a_query_is_passed_as_it_is(store):
    with store.query("-- a note\n/* another */ select ':a 100% %s ? ;' as \"x:y\", 7 % 4 as n;") as (columns, found):
        assert (columns, list(found)) == (("x:y", "n"), [(":a 100% %s ? ;", 3)])
    assert rows(store, "explain select * from v_cuts")
    if store.database.path:
        assert rows(store, "select value from json_each('[1, 2]')") == [(1,), (2,)]
        assert rows(store, "pragma table_info(v_runs)")[0][1] == "project"


def test_a_mistake_is_named(store):
    for sql, message in [("select * from nowhere", "nowhere"), (" ; ", "empty"), ("select 1 +", "failed")]:
        with pytest.raises(InputError, match=message):
            rows(store, sql)


def test_nothing_writes(store, project, tmp_path):
    project.memos.set("note", b"kept")
    out = tmp_path / "out"
    statements = [
        "delete from memos",
        "delete from memos returning name",
        "select 1; delete from memos",
        "explain select 1; commit; delete from memos",
        "with gone as (delete from memos returning name) select * from gone",
        "with one as (select 1) delete from memos",
        "drop view v_runs",
        "create temporary table copy as select * from memos",
        "select * into copy from memos",
        "set transaction read write",
        "commit",
    ]
    if store.database.path:
        statements += [f"attach '{out}' as other", f"vacuum into '{out}'", "pragma user_version = 3"]
        statements += ["pragma journal_mode = delete", "update sqlite_master set sql = ''"]
    else:
        statements += ["select set_config('transaction_read_only', 'off', false)", "select nextval('runs_id_seq')"]
        statements += ["explain analyze delete from memos", "copy memos to stdout", "select * from leases for update"]
    for sql in statements:
        with pytest.raises(InputError):
            rows(store, sql)
    assert (project.memos.get("note"), out.exists()) == (b"kept", False)
