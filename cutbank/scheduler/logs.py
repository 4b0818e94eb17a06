"""Logs as JSON lines, which every command writes to standard error when `CUTBANK_LOG=json`."""

import json
import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime

from cutbank.passwords import hide_passwords

VARIABLE = "CUTBANK_LOG"

_log = logging.getLogger("cutbank")


def structured() -> bool:
    """Whether notes are to be JSON lines."""
    return os.environ.get(VARIABLE, "").lower() == "json"


@contextmanager
def as_json() -> Iterator[None]:
    """JSON lines for a while, from this process and from those it starts."""
    before, os.environ[VARIABLE] = os.environ.get(VARIABLE, ""), "json"
    try:
        yield
    finally:
        os.environ[VARIABLE] = before


def timestamp(moment: datetime | None = None) -> str:
    """A moment, or the present, as the store writes times."""
    return (moment or datetime.now(UTC)).astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def event(name: str, message: str, level: int = logging.INFO, /, **fields: object) -> None:
    """Log something that a program may look for by `name`. A person is shown the message alone."""
    _log.log(level, "%s", message, extra={"fields": {"event": name, **fields}})


def fields_of(record: logging.LogRecord) -> dict[str, object]:
    """What a line holds of a record besides its message."""
    return {"level": record.levelname.lower(), **getattr(record, "fields", {})}


def line(message: str, fields: Mapping[str, object]) -> str:
    """One line of ASCII with no password, whatever the message holds."""
    head = {"time": timestamp(), "level": "info", "event": "note", "message": message}
    entry = {
        key: hide_passwords(each) if isinstance(each, str) else each for key, each in (head | dict(fields)).items()
    }
    return json.dumps(entry, default=str)
