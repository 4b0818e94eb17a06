"""Whole runs that are killed, raced, paused, cut off and short of room. CUTBANK_TEST_KILLS=200 is the long form."""

import json
import os
import random
import signal
import sys
import time
from collections import Counter
from multiprocessing.connection import wait

import numpy as np
import psutil
import pytest
from scipy.optimize import linprog

from cutbank.cli import main
from cutbank.scheduler.project import open_project
from tests.scheduler import mishaps
from tests.scheduler.forks import PATIENCE, Run, start_server
from tests.scheduler.small import TANK_MODEL, dump, fuel, rows, write

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and POSIX signals")

KILLS = int(os.environ.get("CUTBANK_TEST_KILLS", "6"))
DATA = fuel()[:"2020-05"]
PERIODS = list(DATA["2020-01":].index)


@pytest.fixture(scope="module", autouse=True)
def _fork_server():
    start_server()


def prepare(folder, database_url, hook="cat >> told"):
    """A project with its data waiting in two files, and a hook."""
    write(folder, database_url, schedule={"files": "*.csv", "settle": 0}, notify={"command": ["sh", "-c", hook]})
    DATA[:"2019-12"].to_csv(folder / "history.csv")
    DATA["2020-01":].to_csv(folder / "news.csv")
    return folder


def logged(folder):
    with open_project(folder) as project:
        return [each.summary() for each in project.decisions()]


def told(folder):
    notices = map(json.loads, (folder / "told").read_text().splitlines())
    return [notice["period"] for notice in notices if notice["event"] == "decision"]


def optimum(project, decided, level):
    """The tank's least expected cost: one LP over the tree that the SQL views describe, by SciPy alone."""
    policy = f"WHERE policy_id = {decided.policy_id}"
    moves = rows(project, f"SELECT from_regime, to_regime, probability FROM v_transitions {policy}")
    outcomes = {}
    for *key, name, value in rows(
        project, f"SELECT regime, outcome, probability, variable, value FROM v_scenarios {policy}"
    ):
        outcomes.setdefault(tuple(key), {})[name] = value
    tree = [(1, None, 1.0, int(np.argmax(decided.belief)), DATA.loc[decided.period])]
    for parent, (stage, _, reach, regime, _) in enumerate(tree):  # it grows on the way
        tree += [
            (stage + 1, parent, reach * move * chance, to, values)
            for start, to, move in moves
            for (of, _, chance), values in outcomes.items()
            if stage < TANK_MODEL["stages"] and (start, of) == (regime, to)
        ]
    size = len(tree)
    costs, balance, needs = np.zeros(2 * size), np.hstack([np.eye(size), -np.eye(size)]), np.zeros(size)
    for node, (_, parent, reach, _, values) in enumerate(tree):
        costs[[node, size + node]] = reach * values["price"], reach * TANK_MODEL["holding_cost"]
        needs[node] = values["demand"] - (level if parent is None else 0)
        if parent is not None:
            balance[node, size + parent] = 1
    return linprog(costs, A_eq=balance, b_eq=needs, bounds=[(0, None)] * size + [(0, 30)] * size).fun


def assert_sound(folder):
    """Each period is decided once and told, from the state before and within its bounds; the database is whole."""
    with open_project(folder) as project:
        mine = f"WHERE project = '{folder.name}'"
        assert rows(project, f"SELECT period FROM v_decisions {mine} AND variable = 'buy' ORDER BY 1") == [
            (period,) for period in PERIODS
        ]
        assert rows(project, f"SELECT count(*) FROM v_observations {mine}") == [(DATA.size,)]
        assert rows(project, f"SELECT 1 FROM v_runs {mine} AND status = 'running'") == []
        level = TANK_MODEL["initial"]["level"]
        for each in project.decisions():
            value = optimum(project, each, level)
            assert (each.status, each.certificate) == ("converged", "proven")
            assert each.lower_bound - 1e-7 * value <= value <= each.upper_bound + 1e-7 * value
            assert each.upper_bound - each.lower_bound <= 1e-4 * each.upper_bound
            level += each.decision["buy"] - DATA.loc[each.period, "demand"]
            assert each.state["level"] == pytest.approx(level, abs=1e-7)
            assert project.replay(each.period).matches
    assert told(folder) == sorted(told(folder))
    assert sorted(set(told(folder))) == PERIODS
    assert main(["db", "check", "-C", str(folder)]) == 0


def assert_nothing_lost(folder, before, run):
    """What was logged before the run, and what it printed, is in the log now."""
    now, printed = logged(folder), run.printed()
    assert now[: len(before)] == before
    assert all(each in now[len(before) :] for each in printed)
    assert "Traceback" not in run.errors()
    return now


@pytest.mark.slow
def test_runs_killed_at_random_moments_decide_each_period_once(tmp_path, database_url):
    timed = Run(prepare(tmp_path / "timed", database_url))
    started = time.monotonic()
    assert timed.status() == 0, timed.errors()
    seconds, rng, landed, projects = time.monotonic() - started, random.Random(KILLS), Counter(), 0
    while landed.total() < KILLS:
        projects += 1
        # A SQLite file for each project lets kills land in its creation too.
        url = None if database_url.startswith("sqlite") else database_url
        folder, before, status = prepare(tmp_path / f"tank{projects}", url), [], None
        while status != 0:
            run = Run(folder)
            if landed.total() < KILLS:
                run.process.join(rng.expovariate(4 / seconds))
                run.process.kill()
            status = run.status()
            assert status in (0, -signal.SIGKILL), run.errors()
            before = assert_nothing_lost(folder, before, run)
            if status:
                with open_project(folder) as project:
                    found = project.status()
                assert found["holder"] is None
                landed[f"{len(before)} decided" if found["fit"] else "fitting" if found["due"] else "ingesting"] += 1
        assert_sound(folder)
    print(f"{KILLS} kills in {projects} projects: {dict(sorted(landed.items()))}")
    if KILLS >= 100:
        assert {"ingesting", *(f"{count} decided" for count in range(len(PERIODS)))} <= set(landed)


@pytest.mark.slow
def test_a_run_killed_at_its_very_end_is_marked_by_the_next_though_nothing_is_due(tmp_path, database_url):
    folder = prepare(tmp_path / "tank", database_url)
    assert Run(folder, mishaps.die_before_ending).status() == -signal.SIGKILL
    assert Run(folder).status() == 0
    with open_project(folder) as project:
        assert rows(project, "SELECT status FROM v_runs") == [("crashed",)]


@pytest.mark.slow
def test_of_two_racing_runs_one_decides_and_the_other_exits_with_4(tmp_path, database_url):
    folder = prepare(tmp_path / "tank", database_url, "while [ ! -e open ]; do sleep 0.05; done; cat >> told")
    runs = [Run(folder), Run(folder)]
    try:
        ended = wait([run.process.sentinel for run in runs], PATIENCE)  # the winner waits in its hook
        loser, winner = sorted(runs, key=lambda run: run.process.sentinel not in ended)
        assert (loser.status(), loser.printed()) == (4, []), loser.errors()
    finally:
        (folder / "open").touch()
    assert winner.status() == 0, winner.errors()
    assert winner.printed() == logged(folder)
    assert len((folder / "told").read_text().splitlines()) == len(PERIODS)
    assert_sound(folder)


@pytest.mark.slow
def test_a_paused_holder_is_replaced_and_then_writes_nothing(tmp_path, database_url):
    folder = prepare(tmp_path / "tank", database_url)
    paused = Run(folder, mishaps.pause_before_logging, PERIODS[2])
    try:
        with open_project(folder) as project:
            end = time.monotonic() + PATIENCE
            while psutil.Process(paused.process.pid).status() != psutil.STATUS_STOPPED or project.status()["holder"]:
                assert time.monotonic() < end
                time.sleep(0.1)
            successor = Run(folder)
            assert successor.status() == 0, successor.errors()
            before = dump(project)
            os.kill(paused.process.pid, signal.SIGCONT)
            assert (paused.status(), "took over" in paused.errors()) == (4, True), paused.errors()
            assert dump(project) == before
    finally:
        paused.process.kill()
    assert (len(paused.printed()), paused.printed() + successor.printed()) == (2, logged(folder))
    assert told(folder) == PERIODS
    assert_sound(folder)


def test_dropped_connections_lose_nothing_committed(tmp_path, postgres_url):
    folder, before, progress = prepare(tmp_path / "tank", postgres_url), [], set()
    for number in range(1, 100, 2):  # each run gets further than the last
        run = Run(folder, mishaps.drop_connection, number)
        status = run.status()
        before = assert_nothing_lost(folder, before, run)
        if status == 0 and len(before) == len(PERIODS):
            break
        assert (status, "lost the connection" in run.errors()) == (1, True), run.errors()
        progress.add(len(before))
    assert len(progress) > 2
    assert_sound(folder)


@pytest.mark.slow
def test_a_full_disk_under_sqlite_loses_nothing_committed(tmp_path):
    folder, before, progress = prepare(tmp_path / "tank", None), [], set()
    for size in range(100_000, 10_000_000, 150_000):
        run = Run(folder, mishaps.limit_files, size)
        status = run.status()
        before = assert_nothing_lost(folder, before, run)
        if status == 0:
            break
        assert (status, "may be full" in run.errors()) == (1, True), run.errors()
        progress.add(len(before))
    assert len(progress) > 1
    assert '"kind": "run", "error": "cannot use the database' in (folder / "told").read_text()
    assert_sound(folder)


@pytest.mark.parametrize("table", ["blocks", "decision_values"])
def test_a_full_disk_under_postgresql_loses_nothing_committed(tmp_path, postgres_url, table):
    """After two decisions a trigger raises the error of a server that has no room."""
    folder = prepare(tmp_path / "tank", postgres_url)
    with open_project(folder) as project, project.store().database.connect() as connection:
        connection.exec_driver_sql(f"""
            CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                IF (SELECT count(DISTINCT decision_id) FROM decision_values) >= {2 if table == "blocks" else 3} THEN
                    RAISE 'No space left on device' USING ERRCODE = 'disk_full';
                END IF;
                RETURN NEW;
            END $$;
            CREATE TRIGGER no_room AFTER INSERT ON {table} FOR EACH ROW EXECUTE FUNCTION no_room()""")
        run = Run(folder)
        assert (run.status(), "no room to write" in run.errors()) == (1, True), run.errors()
        before = assert_nothing_lost(folder, [], run)
        assert 2 <= len(before) < len(PERIODS)
        connection.exec_driver_sql("DROP FUNCTION no_room CASCADE")
    run = Run(folder)
    assert run.status() == 0, run.errors()
    assert_nothing_lost(folder, before, run)
    assert_sound(folder)
