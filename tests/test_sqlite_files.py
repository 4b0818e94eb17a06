"""Whatever is pointed at a live database, the process keeps the locks that protect its log."""

import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import pytest

from cutbank import read_stochoptformat
from cutbank.errors import InputError
from cutbank.evidence.candidates import model_files
from cutbank.ingest import ReadOptions, read
from cutbank.ingest.decoding import read_bytes
from cutbank.report.page import check_destination
from cutbank.scheduler.channels.inbox import Inbox
from cutbank.scheduler.cycle.model_files import code_files
from cutbank.scheduler.project import Project
from cutbank.scheduler.service.prometheus import write_metrics
from cutbank.store.check import check
from cutbank.trainer.formats.document import write_json
from tests.scheduler.small import fuel, make, rows

QUERY = ReadOptions(query="SELECT period, value AS copied FROM v_observations WHERE variable = 'price'")
PROBE = """
import fcntl, sys
for name in sys.argv[1:]:
    try:
        fcntl.lockf(open(name, "rb+"), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        print(name)
"""


def outside(code, *arguments):
    return subprocess.check_output([sys.executable, "-ISc", code, *map(str, arguments)], text=True).split()


def refusals(project):
    refused = {}
    Inbox(project.config, project.records(), refused.__setitem__).collect(lambda: False)
    return refused


@pytest.fixture
def project(tmp_path):
    folder, schedule = tmp_path / "tank", {"files": "in/*", "settle": 0}
    (folder / "in").mkdir(parents=True)
    with make(folder, "in/plans.html", fuel()[:"2013-12"], schedule=schedule) as opened:
        yield opened


@pytest.mark.parametrize("suffix", ["", "-shm"])
@pytest.mark.parametrize("named", ["directly", "by a link"])
def test_no_reader_drops_the_locks(project, suffix, named):
    database = project.store().database.path
    path, locked = Path(f"{database}{suffix}"), [str(database), f"{database}-shm"]
    if named == "by a link":
        (path := database.with_name("link.csv")).symlink_to(f"{database}{suffix}")
    for use in (
        lambda: read(path, QUERY),
        lambda: check_destination(path),
        lambda: refusals(project),
        lambda: read_bytes(path),
        lambda: read_stochoptformat(path),
        lambda: write_json({}, path),
        lambda: code_files(project.config.with_overrides({"model.kind": f"{path}:build"})),
        lambda: model_files(project.config.with_overrides({"model.curve": f"in/{path.name}"})),
        lambda: write_metrics(Project(project.config.with_overrides({"notify.metrics": str(path)})), succeeded=True),
    ):
        with suppress(InputError):
            use()
        assert outside(PROBE, *locked) == locked


def test_a_project_takes_in_a_query_on_its_own_database(project):
    database = project.store().database
    project.ingest(database.path, options=QUERY)
    visit = (
        "import sqlite3, sys; c = sqlite3.connect(sys.argv[1]); print(*c.execute(sys.argv[2]).fetchone()); c.close()"
    )
    assert outside(visit, database.path, "SELECT count(*) FROM v_observations") == ["36"]
    project.ingest(fuel()["2014-01":"2014-01"])
    assert outside(visit, database.path, "SELECT count(*) FROM v_observations") == ["38"]
    assert (rows(project, "SELECT count(*) FROM v_observations"), check(database)) == ([(38,)], [])


def test_the_inbox_passes_over_its_own_database_and_refuses_another_once(project):
    other = project.config.folder / "in/other.db"
    with closing(sqlite3.connect(other)) as connection:
        connection.execute("CREATE TABLE prices (day, price)")
    ((name, reason),) = refusals(project).items()
    assert (name, "needs a query" in reason) == ("in/other.db", True)
    other.touch()
    assert refusals(project) == {}


def test_no_report_replaces_a_database_whatever_its_name(project):
    with pytest.raises(InputError, match="database"):
        check_destination(project.store().database.path)
