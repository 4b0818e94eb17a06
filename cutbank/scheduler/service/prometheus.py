"""A project's state as a text file for Prometheus, which the node exporter's textfile collector reads."""

import errno
import logging
import os
import secrets
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from cutbank.config.project import Config
from cutbank.errors import CutbankError
from cutbank.scheduler import logs
from cutbank.scheduler.project import Project
from cutbank.sqlite_files import belongs_to_database

_Gauge = tuple[str, float | None, str]


def metrics_path(config: Config) -> Path | None:
    """Where the project's metrics go, if anywhere."""
    name = config.notify.metrics
    return None if name is None else config.folder / os.path.expanduser(name)  # noqa: PTH111


def write_metrics(project: Project, *, succeeded: bool, implausible: Sequence[str] = ()) -> None:
    """Replace the file after a run, if one is configured. Trouble is logged and never raised.

    `implausible` names the observations for which a period is held back.
    """
    if (path := metrics_path(project.config)) is None:
        return
    status = None
    with suppress(CutbankError):
        status = project.status()
        flagged = implausible or [name for last in project.decisions(last=1) for name in last.implausible]
        status |= {"implausible": len(flagged)}
    try:
        _replace(path, render(project.config.name, status, succeeded=succeeded))
    except OSError as error:
        logs.event("metrics_failed", f"The metrics cannot be written to {path}: {error.strerror}", logging.WARNING)


def render(name: str, status: Mapping[str, Any] | None, *, succeeded: bool) -> str:
    """The file's text. `status` is None if the database cannot be read. A figure that is not known is left out."""
    label = name.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return "".join(
        f"# HELP cutbank_{metric} {meaning}\n# TYPE cutbank_{metric} gauge\n"
        f'cutbank_{metric}{{project="{label}"}} {repr(float(value)).removesuffix(".0")}\n'
        for metric, value, meaning in _gauges(status, succeeded)
        if value is not None
    )


def _gauges(status: Mapping[str, Any] | None, succeeded: bool) -> Iterator[_Gauge]:
    yield "last_run_timestamp_seconds", round(time.time(), 3), "When the last run ended."
    yield "last_run_success", succeeded, "0 if the last run failed or held its decision back."
    yield "database_up", status is not None, "1 if the database could be read."
    if status is None:
        return
    yield "deadline_timestamp_seconds", _seconds(status["deadline"]), "When the next decision becomes overdue."
    yield "periods_due", status["due"], "Periods that have data and no decision."
    yield "decisions", status["decisions"], "Decisions logged."
    yield "decisions_undelivered", status["undelivered"], "Decisions that a hook has yet to take."
    yield "files_refused", len(status["refused_files"]), "Refused files that are still there."
    meaning = "Implausible values in the period that is held back, or else in the last one decided."
    yield "observations_implausible", status.get("implausible"), meaning
    if last := status["last_decision"]:
        yield "decision_timestamp_seconds", _seconds(last["decided_at"]), "When the last decision was logged."
        yield "decision_converged", last["status"] == "converged", "1 if the last decision's gap closed."
        yield "decision_gap_ratio", last["gap"], "The last decision's relative gap."
        yield "decision_confidence_ratio", last["confidence"], "The confidence in that gap, if it is statistical."
        yield "decision_lower_bound", last["lower_bound"], "The last decision's lower bound."
        yield "decision_upper_bound", last["upper_bound"], "The last decision's upper bound."
        yield "decision_training_seconds", last["seconds"], "Training time for the last decision."
    if policy := status["policy"]:
        yield "policy_cuts", policy["cuts"], "Cuts in the policy."
        yield "policy_points", policy["points"], "Inner points in the policy."


def _seconds(moment: str | None) -> float | None:
    return None if moment is None else datetime.fromisoformat(moment).timestamp()


def _replace(path: Path, text: str) -> None:
    """A reader finds the old file or the new one, whole. The draft's name does not end in .prom."""
    if belongs_to_database(path):
        raise FileExistsError(errno.EEXIST, "it is part of a database")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.parent / f".{path.name}.{secrets.token_hex(4)}.tmp"
    try:
        with draft.open("xb") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
