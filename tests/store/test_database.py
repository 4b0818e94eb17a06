import sys
import traceback

import pytest
from sqlalchemy import event

from cutbank.errors import CutbankError, InputError
from cutbank.store.check import check
from cutbank.store.projects import open_store
from cutbank.store.urls import parse_url, redact, shown
from cutbank.trainer.records import Checkpoint
from tests.store.samples import bits, child, decide, learned, outline, rows


def test_a_full_database_says_so_and_loses_nothing(tmp_path):
    with open_store("full.db", tmp_path) as store, store.project("plant").lease() as project:
        journal = project.policies.journal()
        journal.resume(outline())
        journal.save(Checkpoint({"f": learned(0)}, 1))

        def limit(connection, *_):
            connection.execute(f"pragma max_page_count = {pages}")

        event.listen(store.database.engine, "checkout", limit)
        pages, large = 1, Checkpoint({"f": learned(1, cuts=20_000)}, 2)
        with pytest.raises(CutbankError, match="no room to write"), project.transaction():
            journal.save(large)
        pages = 10**6
        journal.save(large)
        assert bits(project.policies.learned(journal.policy_id)["first"]) == bits(learned(0), large.learned["f"])
        assert check(store.database) == []


def test_a_disk_that_refuses_a_write_loses_nothing(tmp_path):
    code = """
import resource
from cutbank.errors import CutbankError
with open_store(url).project("plant").lease() as project:
    resource.setrlimit(resource.RLIMIT_FSIZE, (1_500_000, 1_500_000))
    try:
        for count in range(100):
            project.memos.set(str(count), bytes(100_000))
    except CutbankError as error:
        print(count, error)"""
    with open_store("full.db", tmp_path) as store, child(code, store.location) as process:
        count, message = process.stdout.read().split(" ", 1)
        assert "may be full" in message
        assert rows(store, "select count(*) from memos") == [(int(count),)] != [(0,)]
        assert check(store.database) == []


def test_a_dropped_connection_loses_only_the_open_transaction(postgres_url):
    with open_store(postgres_url) as store, open_store(postgres_url) as other, store.project("p").lease() as project:

        def drop(connection):
            with other.database.connect() as outside:
                pid = connection.connection.driver_connection.info.backend_pid
                assert outside.exec_driver_sql(f"select pg_terminate_backend({pid}, 20000)").scalar()

        decide(project, "2000-01")
        for then in (lambda: None, lambda: project.actuals.record("2000-01", {"x": 1.0})):
            with pytest.raises(CutbankError, match="lost the connection"), project.scope.write() as connection:
                project.memos.set("note", b"lost")
                drop(connection)
                then()
        with store.database.connect() as idle:
            drop(idle)
        decide(project, "2000-02")
        assert (project.decisions.count(), project.memos.get("note"), check(store.database)) == (2, None, [])


@pytest.mark.parametrize("scheme", ["postgres", "postgresql", "postgresql+psycopg2"])
def test_postgresql_is_reached_through_psycopg_3(scheme):
    url = parse_url(f"{scheme}://ann:s3cret@db:5432/plans?password=s3cret")
    assert (url.drivername, shown(url)) == ("postgresql+psycopg", "postgresql://ann@db:5432/plans")


def test_a_missing_driver_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(InputError, match=r'your clone .* pip install "\.\[postgres\]"'):
        open_store(f"postgresql:///plans?host={tmp_path}")


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://ann:s3cret@/plans?host={folder}",
        "postgresql://ann@/plans?host={folder}&password=s3cret&sslpassword=s3cret",
        "postgresql://ann:a@s3cret@/plans?host={folder}",
        "postgresql://ann:s3cret/plans?host={folder}",
        "postgresql:/ann:s3cret@db/plans",
        "postgresql://ann:s3cret@/plans?host={folder}&no_such_option=1",
        "postgresql://ann:s3cret@/plans?host={folder}&port=many",
        "postgresql://ann@:1/plans?host={folder}&password=a@s3cret",
        "mysql://ann:s3cret@db/plans",
        "host=db password=s3cret",
    ],
)
def test_no_error_shows_a_password(url, tmp_path):
    """The host is an empty folder, where no server has its socket."""
    with pytest.raises(CutbankError) as caught:
        open_store(url.format(folder=tmp_path), tmp_path)
    assert "s3cret" not in "".join(traceback.format_exception(caught.value))


def test_no_table_holds_a_password(store, project):
    url = "postgresql://ann:s3c/r@et@db/plans?sslpassword=s3c&sslmode=require"
    assert redact(f"see {url} now") == "see postgresql://ann:***@db/plans?sslpassword=***&sslmode=require now"
    store.project("trial", "backtest", project, {"database": url})
    project.files.add("in.csv", "digest", url)
    with pytest.raises(ValueError, match="s3c"), project.runs.start("run"):
        raise ValueError(url)
    stored = rows(
        store, "select content from configurations union select error from runs union select error from files"
    )
    assert [("ann:***@db" in text, "s3c" in text) for (text,) in stored] == [(True, False)] * 3
