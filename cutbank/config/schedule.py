"""The `[schedule]` and `[notify]` tables of a configuration."""

import os
import re
from datetime import UTC, datetime
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from cutbank.config.cron import Cron
from cutbank.config.durations import parse_duration
from cutbank.errors import InputError

WEBHOOK_VARIABLE = "CUTBANK_WEBHOOK"

_YEAR = 366 * 86400.0


def _seconds(duration: Any) -> float:
    try:
        seconds = parse_duration(duration)
    except InputError as error:
        raise ValueError(str(error)) from None
    if seconds > _YEAR:
        raise ValueError("must be a year at most")
    return seconds


def _signed_seconds(duration: Any) -> float:
    text = str(duration).strip()
    return -_seconds(text[1:]) if text.startswith("-") else _seconds(duration)


def _cron(expression: str) -> str:
    try:
        Cron(expression).after(datetime.now(UTC))
    except InputError as error:
        raise ValueError(str(error)) from None
    return expression


def _path(text: str) -> str:
    if not text.strip() or "\0" in text:
        raise ValueError("must be a path")
    return text


def checked_webhook(url: Any) -> str:
    """The URL, or a ValueError that does not quote it: much of it may be secret."""
    fault = ValueError("must be an http:// or https:// URL, with spaces and special characters percent-encoded")
    if not isinstance(url, str) or not re.fullmatch(r"[!-~]+", url):
        raise fault
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise fault
    return url


_Seconds = Annotated[float, BeforeValidator(_seconds)]
_SomeSeconds = Annotated[float, Field(gt=0), BeforeValidator(_seconds)]
_Cron = Annotated[str, AfterValidator(_cron)]
_Path = Annotated[str, AfterValidator(_path)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class TrainingSchedule(_Table):
    """`[schedule.training]`: when the service refits and trains ahead, and how far. The rest is as in `[training]`."""

    cron: _Cron
    refit: bool = Field(default=False, strict=True)
    gap: float | None = Field(default=None, strict=True, ge=0, lt=1)
    time_limit: _SomeSeconds | None = None


class ScheduleConfig(_Table):
    """`[schedule]`: when the cycle runs, which files it takes in, and when a decision is late. Times are seconds."""

    cron: _Cron = "0 2 * * *"
    timezone: str = "UTC"
    files: tuple[_Path, ...] = ()
    forecasts: tuple[_Path, ...] = ()
    settle: _Seconds = 10.0
    overwrite: bool = Field(default=False, strict=True)
    poll: _SomeSeconds | None = None
    retries: int = Field(default=6, strict=True, ge=0)
    retry_delay: _SomeSeconds = 30.0
    data_delay: Annotated[float, BeforeValidator(_signed_seconds)] = 0.0
    grace: _Seconds = 3600.0
    training: TrainingSchedule | None = None

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone; examples are UTC and Europe/Helsinki") from None
        return name

    @field_validator("files", "forecasts", mode="before")
    @classmethod
    def _one_or_several(cls, patterns: Any) -> Any:
        return [patterns] if isinstance(patterns, str) else patterns

    @model_validator(mode="after")
    def _something_to_poll(self) -> "ScheduleConfig":
        if self.poll is not None and not (self.files or self.forecasts):
            raise ValueError('poll needs files to look for, such as files = "inbox/*.csv"')
        return self


class NotifyConfig(_Table):
    """`[notify]`: who is told of decisions and failures, and where the metrics go. No message quotes a hook."""

    command: tuple[str, ...] = Field(default=(), repr=False)
    webhook: Annotated[str, BeforeValidator(checked_webhook)] | None = Field(default=None, repr=False)
    events: tuple[Literal["decision", "failure"], ...] = ("decision", "failure")
    timeout: _SomeSeconds = 30.0
    metrics: _Path | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_table(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError("must be a table")
        return table

    @field_validator("command", mode="before")
    @classmethod
    def _words(cls, words: Any) -> Any:
        if not isinstance(words, list | tuple) or not all(isinstance(word, str) and "\0" not in word for word in words):
            raise ValueError('must be a list of a program and its arguments, as in ["./tell.sh"]: no shell reads it')
        return words

    @property
    def webhook_url(self) -> str | None:
        """`CUTBANK_WEBHOOK`, which is not checked yet, or else `webhook`."""
        return os.environ.get(WEBHOOK_VARIABLE) or self.webhook
