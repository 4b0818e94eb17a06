import os
import sys
import time

import pytest

from cutbank.scheduler.channels import arrivals
from cutbank.scheduler.channels.inbox import Inbox
from cutbank.scheduler.cycle import intake
from cutbank.scheduler.project import open_project
from tests.scheduler.small import dump, rows, write


@pytest.fixture
def folder(tmp_path, database_url):
    folder = write(tmp_path / "tank [1]", database_url, schedule={"files": "in/*", "settle": 0})
    (folder / "in").mkdir()
    return folder


def drop(folder, name, month, price=2.5):
    (folder / "in" / name).write_text(f"month,price,demand\n2020-{month:02d},{price},10\n")


def collect(folder, **overrides):
    """The prices stored afterwards by month, the files refused now, and those left for later."""
    refused = {}
    with open_project(folder, {key.replace("__", "."): value for key, value in overrides.items()}) as project:
        waiting = Inbox(project.config, project.records(), refused.__setitem__).collect(lambda: False)
        prices = rows(project, "SELECT period, value FROM v_observations WHERE variable = 'price'")
    return {int(period[5:]): price for period, price in prices}, refused, waiting


def test_a_bad_file_is_reported_once_blocks_nothing_and_is_read_when_mended(folder):
    drop(folder, "a.csv", 1)
    (folder / "in/b.csv").write_bytes(b"\x1f\x8b cut short")
    drop(folder, "c.csv", 3)
    prices, refused, _ = collect(folder)
    assert (prices, list(refused)) == ({1: 2.5, 3: 2.5}, ["in/b.csv"])
    with open_project(folder) as project:
        before = dump(project)
        assert collect(folder) == (prices, {}, [])
        assert dump(project) == before
        os.utime(folder / "in/b.csv", (1, 1))
        assert collect(folder) == (prices, {}, [])
        assert project.status()["refused_files"] == refused
        drop(folder, "b.csv", 2)
        assert collect(folder) == ({1: 2.5, 2: 2.5, 3: 2.5}, {}, [])
        assert project.status()["refused_files"] == {}


def test_a_correction_in_place_overwrites_only_if_that_is_set(folder):
    drop(folder, "a.csv", 1)
    collect(folder)
    before = (folder / "in/a.csv").stat()
    drop(folder, "a.csv", 1, 2.6)
    os.utime(folder / "in/a.csv", ns=(before.st_atime_ns, before.st_mtime_ns))  # the same size and time
    prices, refused, _ = collect(folder)
    assert prices == {1: 2.5}
    assert "2020-01 price: 2.5 -> 2.6" in refused["in/a.csv"]
    assert "overwrite = true" in refused["in/a.csv"]
    assert collect(folder, schedule__overwrite=True) == ({1: 2.6}, {}, [])


def test_the_latest_correction_stands_even_if_an_old_file_is_copied_again(folder):
    drop(folder, "z.csv", 1)
    os.utime(folder / "in/z.csv", (1, 1))
    drop(folder, "a.csv", 1, 2.7)
    assert collect(folder, schedule__overwrite=True) == ({1: 2.7}, {}, [])
    drop(folder, "z.csv", 1)
    assert collect(folder, schedule__overwrite=True) == ({1: 2.7}, {}, [])


def test_files_that_make_sense_only_together_get_past_a_bad_one(folder):
    (folder / "in/price.csv").write_text("month,price\n2020-01,2.5\n")
    (folder / "in/demand.csv").write_text("month,demand\n2020-01,10\n")
    (folder / "in/junk.csv").write_text("nothing here\n")
    prices, refused, _ = collect(folder, data__columns=["price", "demand"])
    assert (prices, list(refused)) == ({1: 2.5}, ["in/junk.csv"])


def test_drafts_and_folders_are_passed_over(folder):
    for name in (".a.csv", "a.csv.part", "a.csv.TMP", "~$a.xlsx", "a.csv~"):
        drop(folder, name, 1)
    (folder / "in/archive").mkdir()
    assert collect(folder) == ({}, {}, [])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells how a file is open")
def test_a_file_open_for_writing_waits(folder):
    drop(folder, "a.csv", 1)
    with (folder / "in/b.csv").open("w") as file, (folder / "in/a.csv").open():
        file.write("month,demand,price\n2020-02,10,2")
        file.flush()
        assert collect(folder) == ({1: 2.5}, {}, ["in/b.csv"])
        file.write(".75\n")
    assert collect(folder) == ({1: 2.5, 2: 2.75}, {}, [])


def test_a_file_that_grows_while_it_settles_waits(folder):
    drop(folder, "a.csv", 1)
    drop(folder, "b.csv", 2)
    os.utime(folder / "in/a.csv", (time.time() + 1e6,) * 2)  # from a machine whose clock is ahead

    def meanwhile():
        drop(folder, "b.csv", 2, 2.55)
        return False

    with open_project(folder) as project:
        ready = arrivals.settled(arrivals.arrivals(project.config), 0.2, meanwhile)
    assert [file.name for file in ready] == ["in/a.csv"]
    assert collect(folder, schedule__settle="1h") == ({}, {}, ["in/a.csv", "in/b.csv"])


def test_nothing_is_stored_of_a_file_that_changes_while_it_is_read(folder, monkeypatch):
    prepare = intake.prepare

    def overtaken(*arguments, **keywords):
        prepared = prepare(*arguments, **keywords)
        drop(folder, "a.csv", 1, 2.55)
        return prepared

    drop(folder, "a.csv", 1)
    with monkeypatch.context() as patch:
        patch.setattr(intake, "prepare", overtaken)
        assert collect(folder) == ({}, {}, ["in/a.csv"])
    assert collect(folder) == ({1: 2.55}, {}, [])


def test_forecasts_are_stored_once_the_newest_last_and_never_as_observations(folder):
    drop(folder, "seen.csv", 1)
    for age, (name, price) in enumerate([("ahead_b.csv", 5), ("ahead_a.csv", 7)]):
        drop(folder, name, 2, price)
        os.utime(folder / "in" / name, (1e9 + age, 1e9 + age))
    (folder / "in" / "ahead_bad.csv").write_text("month,prize\n2020-02,1\n")
    prices, refused, _ = collect(folder, schedule__forecasts="./in/ahead*")
    assert (list(prices), list(refused)) == ([1], ["./in/ahead_bad.csv"])
    with open_project(folder) as project:
        assert rows(project, "SELECT issued, period, value FROM v_forecasts WHERE variable = 'price'") == [
            ("2020-01", "2020-02", 7)
        ]
        before = dump(project)
        assert not collect(folder, schedule__forecasts="./in/ahead*")[1]
        assert dump(project) == before
