"""What `cutbank run` does around the cycle, for cron and the service alike: files, hooks and metrics."""

import logging
from collections.abc import Callable
from functools import partial

from cutbank.config.project import Config
from cutbank.errors import BusyError, failure_text
from cutbank.scheduler import logs
from cutbank.scheduler.channels.inbox import Inbox
from cutbank.scheduler.channels.notices import Courier, tell_failure
from cutbank.scheduler.cycle.decided import CatchUp, Decided
from cutbank.scheduler.cycle.due import ImplausibleError
from cutbank.scheduler.cycle.loop import Progress, Stop, writing
from cutbank.scheduler.project import Project
from cutbank.scheduler.service.prometheus import write_metrics
from cutbank.trainer.calendar import parse_period


def run_unattended(
    project: Project, until: str | None, *, on_decision: Callable[[Decided], object], progress: Progress, stop: Stop
) -> CatchUp:
    """Take in new files, decide what is due, tell the hooks and write the metrics. Errors are told, then raised."""
    config = project.config
    until = None if until is None else parse_period(until, config.data.frequency)
    try:
        done = _run(project, until, on_decision, progress, stop)
    except BusyError:
        raise  # whoever holds the project speaks for it
    except ImplausibleError as error:
        write_metrics(project, succeeded=False, implausible=error.names)
        tell_failure(config, "implausible", str(error), period=error.period, implausible=error.names)
        _for_programs("failed", "`cutbank run` failed.", logging.ERROR, project=config.name, job="run")
        raise
    except Exception as error:
        report_failure(project, "run", failure_text(error))
        raise
    if done.held is not None:
        message = f"{done.held.period} is held back: the {done.held.status.replace('_', ' ')} came with the gap open"
        _for_programs("held", message, logging.WARNING, period=done.held.period, gap=done.held.gap)
        tell_failure(config, "held", message, period=done.held.period, gap=done.held.gap)
    write_metrics(project, succeeded=done.held is None)
    return done


def report_failure(project: Project, kind: str, error: str) -> None:
    """Tell the hooks and the metrics that a `run` or a `train` failed."""
    write_metrics(project, succeeded=False)
    tell_failure(project.config, kind, error)
    _for_programs("failed", f"`cutbank {kind}` failed.", logging.ERROR, project=project.config.name, job=kind)


def _run(
    project: Project, until: str | None, on_decision: Callable[[Decided], object], progress: Progress, stop: Stop
) -> CatchUp:
    config = project.config
    if config.schedule.files or config.schedule.forecasts:
        inbox = Inbox(config, project.records(), partial(_report_refusal, config))
        if waiting := inbox.collect(stop):
            logs.event("files_waiting", f"Still being written, so left for later: {', '.join(waiting)}", files=waiting)
            if config.data.missing_periods == "skip":
                return CatchUp()  # their periods would be passed over for good
    if (records := project.find()) is None:
        return CatchUp()
    if records.runs.latest(status="running") and records.holder() is None:
        with writing(records):
            pass  # taking the lease marks a dead run as crashed, which would otherwise wait until something is due
    courier = Courier(config, records, stop)
    courier.deliver()

    def decided(entry: Decided) -> None:
        _for_programs("decision", f"Decided {entry.period}.", logging.INFO, **entry.summary())
        on_decision(entry)
        courier.deliver()

    return project.run(until, on_decision=decided, progress=progress, stop=stop)


def _report_refusal(config: Config, name: str, error: str) -> None:
    logs.event("file_refused", f"Refused {name}: {error}", logging.ERROR, file=name)
    tell_failure(config, "file", error, file=name)


def _for_programs(name: str, message: str, level: int, /, **fields: object) -> None:
    """An event that the command tells a person in its own way."""
    if logs.structured():
        logs.event(name, message, level, **fields)
