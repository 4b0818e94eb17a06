"""The real service."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from cutbank.scheduler.project import open_project
from tests.scheduler.small import HMM, TANK, TANK_MODEL, fuel, make, rows, write

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

CRASH = "import os, sys\nprint('last words', file=sys.stderr, flush=True)\nos._exit(70)\n"
ENDLESS = {"model": TANK_MODEL | {"stages": 8}, "process": HMM | {"samples": 10}, "training": {"bounds": "outer"}}
TELL = {"command": ["tee", "-a", "told"], "metrics": "cutbank.prom"}
SELDOM = {"cron": "0 0 29 2 *"}


class Service:
    def __init__(self, process, log):
        self.process, self._log = process, log

    def events(self, **fields):
        lines = [json.loads(line) for line in self._log.read_text().splitlines(keepends=True) if line.endswith("\n")]
        return [line for line in lines if fields.items() <= line.items()]

    def wait_for(self, condition):
        end = time.monotonic() + 240  # the first use compiles the solver
        while not condition():
            assert self.process.poll() is None and time.monotonic() < end, self._log.read_text()
            time.sleep(0.1)


@contextmanager
def serving(tmp_path, *folders):
    command = [sys.executable, "-m", "cutbank", "serve", *map(str, folders)]
    with (tmp_path / "log").open("w") as log, subprocess.Popen(command, stderr=log) as process:
        try:
            yield Service(process, tmp_path / "log")
        finally:
            process.terminate()


@pytest.mark.slow
def test_a_dropped_file_brings_a_decision_whatever_other_projects_do(tmp_path, database_url):
    schedule = SELDOM | {"files": "*.csv", "settle": "100ms", "poll": "100ms"}
    good = write(tmp_path / "good", database_url, schedule=schedule, notify=TELL)
    make(tmp_path / "crashing", database_url, schedule=SELDOM | {"retry_delay": "1h"}, notify=TELL).close()
    (tmp_path / "crashing/tank.py").write_text(CRASH)
    with serving(tmp_path, tmp_path / "crashing", tmp_path / "absent", good) as service:
        service.wait_for(lambda: service.events(project="good", event="job_ended"))
        fuel()[:"2020-01"].to_csv(good / "fuel.csv")
        service.wait_for(
            lambda: len(service.events(project="good", event="job_ended")) > 1 and (good / "told").exists()
        )
        service.wait_for(lambda: service.events(project="crashing", event="failed"))
        service.process.terminate()
        assert service.process.wait(60) == 0
    with open_project(good) as project:
        (bought,) = rows(project, "SELECT project, period, value FROM v_decisions WHERE variable = 'buy'")
    for notice in (*service.events(event="decision"), json.loads((good / "told").read_text())):
        assert (notice["project"], notice["period"], notice["decision"]["buy"]) == bought
    assert 'cutbank_decisions{project="good"} 1\n' in (good / "cutbank.prom").read_text()
    assert json.loads((tmp_path / "crashing/told").read_text())["error"] == "last words"
    assert service.events(project="crashing", event="retry", seconds=3600)
    assert len(service.events(event="config_refused")) == 1
    assert service.events()[-1]["event"] == "stopped"


@pytest.mark.slow
def test_sigterm_saves_the_training_under_way(tmp_path):
    with make(tmp_path / "tank", notify=TELL, **ENDLESS) as project, serving(tmp_path, tmp_path / "tank") as service:
        service.wait_for(lambda: rows(project, "SELECT 1 FROM v_iterations LIMIT 1"))
        service.process.terminate()
        assert service.process.wait(60) == 0
        assert (project.decisions(), project.status()["holder"]) == ([], None)
        assert rows(project, "SELECT status FROM v_runs") == [("interrupted",)]
        assert rows(project, "SELECT 1 FROM v_cuts LIMIT 1")
    assert not (tmp_path / "tank/told").exists()


@pytest.mark.slow
def test_a_job_ends_when_the_service_is_killed(tmp_path):
    folder = tmp_path / "tank"
    with make(folder, **ENDLESS) as project:
        (folder / "tank.py").write_text(f"import sys\nassert sys.stdin.read() == ''\n{TANK}")
        with serving(tmp_path, folder) as service:
            service.wait_for(lambda: rows(project, "SELECT 1 FROM v_iterations LIMIT 1"))
            (job,) = psutil.Process(service.process.pid).children()
            service.process.kill()
        try:
            end = time.monotonic() + 60
            while time.monotonic() < end and project.status()["holder"]:
                time.sleep(0.05)
            assert (project.status()["holder"], project.decisions()) == (None, [])
            assert rows(project, "SELECT status FROM v_runs") == [("interrupted",)]
        finally:
            with suppress(psutil.NoSuchProcess):
                job.kill()


def test_with_no_project_it_exits_with_2(tmp_path):
    with serving(tmp_path, tmp_path) as service:
        assert service.process.wait(60) == 2
    assert [line["event"] for line in service.events()] == ["config_refused", "error"]
