"""A project's timetable and retries, on a real scheduler but with no processes started."""

import queue
import threading
import time
from datetime import UTC, datetime, timedelta

import pytest
from apscheduler.schedulers.background import BackgroundScheduler

from cutbank.config.project import load_config
from cutbank.config.schedule import ScheduleConfig
from cutbank.scheduler.project import open_project
from cutbank.scheduler.service import supervisor
from cutbank.scheduler.service.job import JobResult
from cutbank.scheduler.service.supervisor import Supervisor, missed_training, retry_delay
from tests.scheduler.small import write

NEVER = "0 0 29 2 *"


@pytest.mark.parametrize(
    ("status", "events", "delays"),
    [
        (0, (), [None] * 5),
        (3, (), [None] * 5),
        (2, (), [None] * 5),
        (2, ("hook_failed",), [None] * 5),
        (1, (), [100, 200, 400, None, None]),
        (-9, (), [100, 200, 400, None, None]),
        (3, ("held",), [100, 200, 400, None, None]),
        (0, ("hook_failed",), [100, 200, 400, None, None]),
        (4, (), [100, 200, 300, 300, 300]),
        (2, ("files_waiting",), [100, 200, 300, 300, 300]),
    ],
)
def test_what_may_heal_is_retried_ever_later(status, events, delays):
    schedule, outcome = ScheduleConfig(retries=3, retry_delay=100), JobResult(status, set(events))
    assert [retry_delay(schedule, outcome, retries) for retries in (0, 1, 2, 3, 5000)] == delays


def test_training_is_missed_once_its_time_passes_without_one_that_ends(tmp_path):
    folder = write(tmp_path / "tank", schedule={"training": {"cron": "@monthly"}})
    with open_project(folder) as project, project.records().lease() as records:
        with records.scope.write() as connection:
            connection.exec_driver_sql("UPDATE projects SET created_at = '2020-01-01T00:00:00.000Z'")
        for command, status, missed in (
            ("run", "succeeded", True),
            ("train", "crashed", True),
            ("train", "gap_open", False),
        ):
            with records.runs.start(command) as run:
                run.status = status
            assert missed_training(project.config, datetime.fromisoformat(run.started_at)) is missed
    assert missed_training(load_config(folder), datetime.now(UTC) + timedelta(32))


class Bench:
    """A supervisor whose jobs wait to be given their outcomes."""

    def __init__(self, folder):
        self.jobs, self.outcomes, self.ended = queue.Queue(), queue.Queue(), threading.Event()
        self.scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        self.supervisor = Supervisor(folder, self.scheduler, self.ended.is_set)

    def run_job(self, _config, arguments, stop):
        self.jobs.put(arguments)
        while self.outcomes.empty():
            if stop():
                return JobResult(143, stopped=True)
            time.sleep(0.01)
        return self.outcomes.get()

    def next(self, outcome=None):
        arguments = self.jobs.get(timeout=60)
        if outcome is not None:
            self.outcomes.put(outcome)
        return arguments

    def entry(self, name):
        return self.scheduler.get_job(f"{self.supervisor.folder} {name}")

    def strike(self, name):
        self.entry(name).modify(next_run_time=datetime.now(UTC))


@pytest.fixture
def bench(tmp_path, monkeypatch):
    training = {"cron": NEVER, "refit": True, "gap": 0.001, "time_limit": "1h"}
    schedule = {"cron": NEVER, "retry_delay": "10ms", "training": training}
    bench = Bench(write(tmp_path / "tank", schedule=schedule, notify={"command": ["tee", "-a", "told"]}))
    monkeypatch.setattr(supervisor, "run_job", bench.run_job)
    bench.scheduler.start()
    bench.supervisor.reload()
    bench.supervisor.start()
    yield bench
    bench.ended.set()
    bench.supervisor.wake()
    bench.supervisor.join(60)
    bench.scheduler.shutdown()


def test_it_catches_up_at_the_start_retries_and_tells_of_a_job_that_died(bench):
    for outcome in (JobResult(4), JobResult(1, {"failed"}), JobResult(-9, error="it was killed"), JobResult(0)):
        assert bench.next(outcome) == ["run"]
    (notice,) = (bench.supervisor.folder / "told").read_text().splitlines()
    assert '"kind": "run", "error": "it was killed"' in notice


def test_training_gives_way_to_a_decision_and_goes_on_for_the_time_left(bench):
    assert bench.next(JobResult(0)) == ["run"]
    bench.strike("train")
    assert bench.next() == ["train", "--refit", "--gap=0.001", "--time-limit=3600.000"]
    time.sleep(0.01)
    bench.strike("run")
    assert bench.next(JobResult(0)) == ["run"]
    *command, limit = bench.next(JobResult(0))
    assert command == ["train", "--refit", "--gap=0.001"]
    assert float(limit.removeprefix("--time-limit=")) < 3600


def test_an_edit_moves_the_timetable_and_a_broken_one_leaves_it(bench):
    folder = bench.supervisor.folder
    assert bench.next(JobResult(0)) == ["run"]
    (folder / "cutbank.toml").write_text("name = ")
    bench.supervisor.reload()
    assert "not valid TOML" in bench.supervisor.fault
    assert f"{bench.entry('run').next_run_time:%m-%d %H}" == "02-29 00"
    write(folder, schedule={"cron": "0 14 29 2 *", "timezone": "Asia/Tokyo"})
    bench.supervisor.reload()
    assert (f"{bench.entry('run').next_run_time:%m-%d %H}", bench.entry("train")) == ("02-29 05", None)
    assert bench.next(JobResult(0)) == ["run"]
