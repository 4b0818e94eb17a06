"""One project in the service: its timetable, its jobs one at a time, and its retries."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Literal

from apscheduler.jobstores.base import JobLookupError
from apscheduler.triggers.base import BaseTrigger

from cutbank.config.cron import Cron
from cutbank.config.project import Config, load_config
from cutbank.config.schedule import ScheduleConfig
from cutbank.config.secrecy import scrub
from cutbank.errors import BusyError, CutbankError, InputError, failure_text
from cutbank.scheduler import logs
from cutbank.scheduler.channels.arrivals import Arrival, arrivals
from cutbank.scheduler.project import Project
from cutbank.scheduler.service.job import JobResult, run_job
from cutbank.scheduler.service.unattended import report_failure

Kind = Literal["run", "train"]

_LIMIT_REACHED = 3
_LONGEST_DELAY = 3600.0
_LONGEST_PATIENT_DELAY = 300.0
_RUNS_SEARCHED = 1000


class CronTimes(BaseTrigger):  # type: ignore[misc]
    """A `Cron` as APScheduler takes it."""

    def __init__(self, cron: Cron) -> None:
        self._cron = cron

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        return self._cron.after(max(previous_fire_time or now, now))


def has_failed(outcome: JobResult) -> bool:
    """Whether a job ended in an error. A busy project and an open gap are none."""
    return outcome.status not in (0, _LIMIT_REACHED, BusyError.exit_status)


def retry_delay(schedule: ScheduleConfig, outcome: JobResult, retries: int) -> float | None:
    """Seconds until the next attempt, after `retries` earlier ones, or None if there is to be none.

    A user's mistake cannot heal. Waiting for another process, be it a lease's holder or a file's writer, has no limit.
    """
    delay = schedule.retry_delay * 2.0 ** min(retries, 30)
    if outcome.status == BusyError.exit_status or ("files_waiting" in outcome.events and outcome.status in (0, 2, 3)):
        return min(delay, max(schedule.retry_delay, _LONGEST_PATIENT_DELAY))
    may_heal = has_failed(outcome) and outcome.status != InputError.exit_status
    unfinished = not has_failed(outcome) and bool(outcome.events & {"held", "hook_failed"})
    if (may_heal or unfinished) and retries < schedule.retries:
        return min(delay, max(schedule.retry_delay, _LONGEST_DELAY))
    return None


def missed_training(config: Config, now: datetime) -> bool:
    """Whether a time for training has passed since the last one that ran to its end, or since the project began."""
    if config.schedule.training is None:
        return False
    with Project(config) as project:
        if (records := project.find()) is None:
            return False
        runs = records.runs.latest(_RUNS_SEARCHED)
    trained = (run.started_at for run in runs if run.command == "train" and run.status in ("succeeded", "gap_open"))
    since = datetime.fromisoformat(next(trained, records.created_at))
    return Cron(config.schedule.training.cron, config.schedule.timezone).after(since) <= now


class Supervisor:
    """The scheduler's jobs only ask for work. This project's own thread does it, so nothing here holds up another."""

    def __init__(self, folder: Path, scheduler: Any, stopping: Callable[[], bool]) -> None:
        self.folder, self._scheduler, self._stopping = folder, scheduler, stopping
        self.config: Config | None = None
        self.fault: str | None = None
        self._wanted: set[Kind] = set()
        self._retries: dict[Kind, int] = {"run": 0, "train": 0}
        self._trained = 0.0  # seconds, by the training that is not finished
        self._files: list[Arrival] | None = None
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._work, name=f"cutbank-{folder.name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        """Have the thread look again at what is wanted, and whether to stop."""
        self._wake.set()

    def join(self, seconds: float) -> None:
        self._thread.join(seconds)

    def reload(self) -> None:
        """Read the configuration. The first one and each edit start a run; a broken one leaves the last timetable."""
        try:
            config = load_config(self.folder, check_risk=False)
        except (CutbankError, OSError) as error:
            if self.fault != (fault := scrub(str(error), self.config)):
                self.fault = fault
                self._log("config_refused", fault, logging.ERROR)
            return
        if self.fault is None and self.config is not None and repr(vars(config)) == repr(vars(self.config)):
            self.config = config
            return
        self.config, self.fault, schedule = config, None, config.schedule
        now, cron = datetime.now(UTC), Cron(schedule.cron, schedule.timezone)
        training = schedule.training and Cron(schedule.training.cron, schedule.timezone)
        self._plan("run", CronTimes(cron), self.ask, args=["run"])
        self._plan("train", training and CronTimes(training), self.ask, args=["train"])
        self._plan("poll", schedule.poll and "interval", self._poll, seconds=schedule.poll)
        times = {"next_run": logs.timestamp(cron.after(now))}
        if training:
            times["next_training"] = logs.timestamp(training.after(now))
        self._log("scheduled", f"Catching up now. The next run is at {times['next_run']}.", **times)
        self.ask("run")

    def ask(self, kind: Kind) -> None:
        """Have a job done as soon as the one under way allows, with all its retries."""
        self._retries[kind] = 0
        self._want(kind)

    def _want(self, kind: Kind) -> None:
        self._wanted.add(kind)
        self._wake.set()

    def _poll(self) -> None:
        if self.config is not None and (files := arrivals(self.config)) != self._files:
            self._files = files
            self.ask("run")

    def _plan(self, name: str, trigger: object, call: Callable[..., None], **options: object) -> None:
        """Set the project's entry of this name in the timetable, or with no trigger take it out."""
        key = f"{self.folder} {name}"
        if trigger:
            self._scheduler.add_job(call, trigger, id=key, replace_existing=True, **options)
        else:
            with suppress(JobLookupError):
                self._scheduler.remove_job(key)

    def _work(self) -> None:
        looked_back = False
        while not self._stopping():
            if not self._wanted or (config := self.config) is None:
                self._wake.wait()
                self._wake.clear()
                continue
            kind: Kind = "run" if "run" in self._wanted else "train"
            self._wanted.discard(kind)
            try:
                outcome = self._attempt(config, kind)
                if not looked_back and not has_failed(outcome) and not self._stopping():
                    if kind == "run" and missed_training(config, datetime.now(UTC)):
                        self.ask("train")
                    looked_back = True
            except Exception as error:  # the thread has to outlive anything
                self._log("error", scrub(failure_text(error), config), logging.ERROR)

    def _attempt(self, config: Config, kind: Kind) -> JobResult:
        self._plan(f"{kind} again", None, self._want)
        if kind == "run" and config.schedule.poll:
            self._files = arrivals(config)
        self._log("job_started", f"Started `cutbank {kind}`.", job=kind)
        # Training gives way to a decision, and then goes on from its checkpoint.
        started, arguments = time.monotonic(), ["run"] if kind == "run" else train_arguments(config, self._trained)
        outcome = run_job(config, arguments, lambda: self._stopping() or (kind == "train" and "run" in self._wanted))
        if kind == "train":
            self._trained = self._trained + time.monotonic() - started if outcome.stopped else 0.0
        ending = "was stopped" if outcome.stopped else f"ended with status {outcome.status}"
        level = logging.ERROR if has_failed(outcome) and not outcome.stopped else logging.INFO
        self._log("job_ended", f"`cutbank {kind}` {ending}.", level, job=kind, exit_status=outcome.status)
        if outcome.stopped or self._stopping():
            self._want(kind)
            return outcome
        if (delay := retry_delay(config.schedule, outcome, self._retries[kind])) is not None:
            self._retries[kind] += 1
            again = datetime.now(UTC) + timedelta(seconds=delay)
            self._plan(f"{kind} again", "date", self._want, args=[kind], run_date=again)
            self._log("retry", f"Trying again in {delay:g} s.", job=kind, seconds=delay, retry=self._retries[kind])
        if has_failed(outcome) and "failed" not in outcome.events:  # it did not live to tell, or had no means to
            with Project(config) as project:
                report_failure(project, kind, outcome.error or f"it {ending}")
        return outcome

    def _log(self, name: str, message: str, level: int = logging.INFO, /, **fields: object) -> None:
        logs.event(name, message, level, project=self.config.name if self.config else str(self.folder), **fields)


def train_arguments(config: Config, spent: float) -> list[str]:
    """The command for scheduled training. The seconds `spent` before it gave way count, or it might never end."""
    arguments, training = ["train"], config.schedule.training
    if training is not None and training.refit:
        arguments.append("--refit")
    if training is not None and training.gap is not None:
        arguments.append(f"--gap={training.gap}")
    if limit := (training.time_limit if training else None) or config.training.time_limit:
        arguments.append(f"--time-limit={max(limit - spent, 0.001):.3f}")
    return arguments
