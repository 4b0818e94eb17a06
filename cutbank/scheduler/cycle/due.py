"""Which period comes next, and whether it can be decided. Nothing here writes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from cutbank.config.project import Config
from cutbank.errors import InputError
from cutbank.store.projects import Records
from cutbank.trainer.calendar import shift

START = "start"
"""The memo that keeps the first period, where the configuration names none."""

FREQUENCY = "frequency"
"""The memo that keeps the frequency of the stored observations."""


class MissingPeriodError(InputError):
    """A period has no data although later ones do."""


class ImplausibleError(InputError):
    """A `period` waits, because the observations in `names` are implausible and nobody has accepted them."""

    period: str
    names: list[str]


@dataclass(frozen=True)
class Turn:
    """The next period to decide, which is None until there are data or a start.

    It is `due` if it has data, `missing` if only later periods do, `waiting` if none do, and `ended` if it lies beyond
    the horizon's end. `passed` gives the periods without data just before it, each with the reason it needs none.
    """

    period: str | None
    state: Literal["due", "missing", "waiting", "ended"]
    passed: Mapping[str, str] = field(default_factory=dict)


def next_turn(config: Config, records: Records) -> Turn:
    """The period after the last decision, or the start, past any that are skipped."""
    frequency, passed = config.data.frequency, dict[str, str]()
    last = records.decisions.last_period()
    period = shift(last, 1, frequency) if last else _start(config, records)
    if period is None:
        return Turn(None, "waiting")
    skipped, holidays = records.decisions.skipped(period), set(config.data.holidays)
    stored = _stored_from(records, period, frequency)
    while config.model.horizon.covers(period):
        if stored is not None and stored < period:
            stored = _stored_from(records, period, frequency)
        if period not in skipped:
            if period == stored:
                return Turn(period, "due", passed)
            if period not in holidays and (stored is None or config.data.missing_periods == "stop"):
                return Turn(period, "waiting" if stored is None else "missing", passed)
            passed[period] = "holiday" if period in holidays else "no data"
        period = shift(period, 1, frequency)
    return Turn(period, "ended", passed)


def missing_period(config: Config, records: Records, period: str) -> MissingPeriodError:
    """The error that stops a catch-up, with the ways on."""
    frequency = config.data.frequency
    resumes = _stored_from(records, period, frequency) or period
    if not records.observations.periods(until=period, limit=1):
        return MissingPeriodError(f"the first period to decide is {period}, but the data begin in {resumes}")
    last = shift(resumes, -1, frequency)
    gap, flags = (period, period) if last == period else (f"{period} to {last}", f"{period} --until {last}")
    holiday = (
        ' If no data come on holidays, list those as `holidays` under [data], or set missing_periods = "skip" there.'
        if frequency in ("day", "business_day")
        else ""
    )
    return MissingPeriodError(
        f"there are no data for {gap}, so {resumes} and later periods wait. "
        f"Ingest what is missing, or go on without it by `cutbank skip {flags}`.{holiday}"
    )


def check_frequency(config: Config, records: Records) -> None:
    """Refuse a configuration whose periods are not those stored."""
    stored = records.memos.get(FREQUENCY)
    if stored is not None and stored.decode() != config.data.frequency:
        raise InputError(
            f'data.frequency is "{config.data.frequency}", but the project {config.name!r} has stored data by '
            f"{stored.decode()}. Set it back, or start afresh under another name"
        )


def _start(config: Config, records: Records) -> str | None:
    if config.data.start is not None:
        return config.data.start
    if (kept := records.memos.get(START)) is not None:
        return kept.decode()
    span = records.observations.span()
    return span[1] if span else None


def _stored_from(records: Records, period: str, frequency: str) -> str | None:
    return next(iter(records.observations.periods(after=shift(period, -1, frequency), limit=1)), None)
