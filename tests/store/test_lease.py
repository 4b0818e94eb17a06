import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from cutbank.errors import BusyError, CutbankError
from cutbank.store.check import check
from tests.store.samples import child, decide, execute, rows

HOLD = """
project = open_store(url).project("plant")
with project.lease(float(sys.argv[2])), project.runs.start("run"):
    print("held")
    input()
"""
PAUSE_IN_A_WRITE = """
from cutbank.errors import BusyError, CutbankError
from cutbank.store.database import insert_rows
from cutbank.store.tables import memos

def pausing():
    yield project.id, "note", b"old holder"
    os.kill(os.getpid(), signal.SIGSTOP)

project = open_store(url).project("plant")
try:
    with project.lease(0.3):
        with project.scope.write() as connection:
            insert_rows(connection, memos, memos.c.keys(), pausing())
        print("committed")
except BusyError:
    print("refused")
"""


def wait_until_free(project):
    deadline = time.monotonic() + 30
    while project.holder() and time.monotonic() < deadline:
        time.sleep(0.05)


def test_a_second_writer_is_refused_and_other_projects_are_not(store, project):
    with pytest.raises(BusyError, match=f"process {os.getpid()} on "), store.project("plant").lease():
        pass
    with store.project("other").lease() as other:
        other.memos.set("note", b"")
    assert (project.holder().pid, other.holder()) == (os.getpid(), None)
    with pytest.raises(RuntimeError, match="needs its lease"):
        other.memos.set("note", b"")


@pytest.mark.parametrize("lapsed", [False, True])
def test_one_of_several_racers_wins(store, project, lapsed):
    execute(store, "update leases set expires = 0" if lapsed else "delete from leases")
    start, end = threading.Barrier(4), threading.Barrier(4)

    def race(racer):
        start.wait(30)
        try:
            with racer.lease():
                end.wait(30)
                racer.memos.set("winner", b"me")
                return True
        except BusyError:
            end.wait(30)
            return False

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(race, [store.project("plant") for _ in range(4)])) == 1


def test_a_crashed_holder_is_replaced_at_once_even_as_a_zombie(store, database_url):
    with child(HOLD, database_url, 600) as process:
        assert process.stdout.readline() == "held\n"
        with pytest.raises(BusyError), store.project("plant").lease():
            pass
        process.kill()
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        with store.project("plant").lease():
            assert rows(store, "select status from v_runs") == [("crashed",)]


def test_a_reused_pid_holds_nothing_but_another_hosts_does(store, project):
    execute(store, "update leases set process_start = process_start - 1")
    assert project.holder() is None
    execute(store, "update leases set machine = 'elsewhere'")
    assert project.holder() is not None


def test_a_replaced_holder_writes_nothing_and_leaves_the_new_lease(store):
    old, new = store.project("plant"), store.project("plant")
    held = old.lease()
    held.__enter__()
    execute(store, "update leases set expires = 0")
    with new.lease():
        with pytest.raises(BusyError, match="took over"):
            decide(old, "2000-01")
        held.__exit__(None, None, None)
        assert new.observations.count() == 0
        decide(new, "2000-01")
    assert check(store.database) == []


def test_the_heartbeat_moves_the_expiry_on(store):
    with store.project("plant").lease(0.5):
        first, deadline = rows(store, "select expires from leases"), time.monotonic() + 30
        while rows(store, "select expires from leases") == first and time.monotonic() < deadline:
            time.sleep(0.05)
        assert rows(store, "select expires from leases") > first


def test_a_holder_paused_inside_a_write_never_writes_beside_its_replacement(store, database_url, monkeypatch):
    monkeypatch.setattr("cutbank.store.lease._TAKEOVER_PATIENCE", 0.05 if store.database.path else 0.5)
    project = store.project("plant")
    with child(PAUSE_IN_A_WRITE, database_url) as process:
        os.waitid(os.P_PID, process.pid, os.WSTOPPED)
        wait_until_free(project)
        if store.database.path:  # only the process that has SQLite's lock can give it up
            with pytest.raises(BusyError, match=f"process {process.pid} .* resume it or end it"), project.lease():
                pass
            process.kill()
            process.wait()
        with project.lease():
            assert project.memos.get("note") is None
            project.memos.set("note", b"new holder")
            process.send_signal(signal.SIGCONT)
            assert process.stdout.read() == ("" if store.database.path else "refused\n")
    assert project.memos.get("note") == b"new holder"


def test_a_reader_keeps_its_snapshot_and_blocks_no_writer(store, project):
    decide(project, "2000-01")
    with store.query("select period from v_decisions") as (_, found):
        first = next(found)
        decide(project, "2000-02")
        assert [first, *found] == [("2000-01",)] * 2


def test_a_lease_whose_release_could_not_be_written_does_not_shut_its_own_process_out(store, monkeypatch):
    def full(*_, **__):
        raise CutbankError("no room to write")

    project = store.project("plant")
    with monkeypatch.context() as patch, project.lease():
        patch.setattr(store.database, "write", full)
    with project.lease():
        project.memos.set("note", b"written")
    assert (project.memos.get("note"), project.holder()) == (b"written", None)
