"""The service: any number of projects, each run on its own timetable until it is told to stop."""

import logging
import time
from collections.abc import Callable, Sequence
from datetime import UTC
from pathlib import Path

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from cutbank.errors import InputError
from cutbank.scheduler import logs
from cutbank.scheduler.service.prometheus import metrics_path
from cutbank.scheduler.service.supervisor import Supervisor

# This also wakes the scheduler, whose sleep would not notice that the machine was suspended or its clock set.
_SECONDS_BETWEEN_RELOADS = 15.0
_SECONDS_TO_STOP = 9.0


def serve(folders: Sequence[Path], stop: Callable[[], bool]) -> None:
    """Serve the projects until `stop()` is true, then let their jobs save their work.

    The timetable is kept in memory: what was missed is known from the database, and caught up at the start.
    """
    scheduler = BackgroundScheduler(
        timezone=UTC,
        executors={"default": ThreadPoolExecutor(3 * len(folders))},
        job_defaults={"coalesce": True, "misfire_grace_time": None},
        logger=_scheduler_log(),
    )
    # Until it is started, a scheduler neither replaces nor removes entries by name.
    scheduler.start()
    ending = False
    supervisors = [
        Supervisor(folder, scheduler, lambda: ending) for folder in dict.fromkeys(map(Path.resolve, folders))
    ]
    try:
        for supervisor in supervisors:
            supervisor.reload()
        _check(supervisors)
        logs.event(
            "started",
            f"Serving {', '.join(supervisor.config.name for supervisor in supervisors if supervisor.config)}.",
        )
        for supervisor in supervisors:
            scheduler.add_job(supervisor.reload, "interval", seconds=_SECONDS_BETWEEN_RELOADS)
            supervisor.start()
        while not stop():
            time.sleep(0.2)
    finally:
        ending = True
        scheduler.shutdown(wait=False)
        for supervisor in supervisors:
            supervisor.wake()
    end = time.monotonic() + _SECONDS_TO_STOP
    for supervisor in supervisors:
        supervisor.join(max(0.0, end - time.monotonic()))
    logs.event("stopped", "Stopped on request.")


def _check(supervisors: Sequence[Supervisor]) -> None:
    configs = [supervisor.config for supervisor in supervisors if supervisor.config is not None]
    if not configs:
        raise InputError("there is no project to serve")
    owners: dict[Path, Path] = {}
    for config in configs:
        if (path := metrics_path(config)) and owners.setdefault(path.resolve(), config.folder) != config.folder:
            both = f"{owners[path.resolve()]} and {config.folder}"
            message = f"The projects in {both} overwrite each other's metrics in {path}: give each its own file."
            logs.event("metrics_failed", message, logging.WARNING, project=config.name)


def _scheduler_log() -> logging.Logger:
    """APScheduler's errors join our log. It would also tell of each entry that it adds or runs."""
    logger = logging.getLogger("cutbank.timetable")
    logger.setLevel(logging.ERROR)
    return logger
