"""Periods as ISO text, and the seasons they fall in.

A month is `2006-12`; a day, business day or week is `2021-03-05`, a week going by its Monday; an hour is
`2021-03-05T14:00`, with no time zone. Periods of one frequency sort as text in the order of time.
"""

import re
from datetime import date, datetime, timedelta
from typing import Literal

from cutbank.errors import InputError

Frequency = Literal["hour", "day", "business_day", "week", "month"]
Seasons = Literal["none", "month", "week", "weekday", "hour"]

_EXAMPLES = {
    "hour": "2021-03-05T14:00",
    "day": "2021-03-05",
    "business_day": "2021-03-05",
    "week": "2021-03-01",
    "month": "2021-03",
}
_PERIOD = re.compile(r"(\d{4})-(\d\d)(?:-(\d\d)(?:[T ](\d\d)(?::00){0,2})?)?", re.ASCII)
_MONTHS = "January February March April May June July August September October November December"
_WEEKDAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday"
# For each kind of season, the frequencies it suits and the periods in one round of it. A year is taken as 52 weeks
# or 365 days.
_CYCLES: dict[str, dict[str, int]] = {
    "none": dict.fromkeys(_EXAMPLES, 1),
    "month": {"hour": 8760, "day": 365, "business_day": 261, "week": 52, "month": 12},
    "week": {"hour": 8760, "day": 365, "business_day": 261, "week": 52},
    "weekday": {"hour": 168, "day": 7, "business_day": 5},
    "hour": {"hour": 24},
}


def start_of(period: str, frequency: str) -> datetime:
    """The moment a period begins. Text that names no period of this frequency is an InputError."""
    if frequency not in _EXAMPLES:
        raise InputError(f"frequency must be one of {', '.join(_EXAMPLES)}, not {frequency!r}")
    found = _PERIOD.fullmatch(period.strip())
    if not found or found.lastindex != {"month": 2, "hour": 4}.get(frequency, 3):
        raise InputError(f"{period!r} is not a period at frequency {frequency}: write it like {_EXAMPLES[frequency]}")
    try:
        moment = datetime(int(found[1]), int(found[2]), int(found[3] or 1), int(found[4] or 0))
    except ValueError as error:
        raise InputError(f"{period!r} is not a date: {error}") from None
    if frequency == "week" and moment.weekday():
        raise InputError(f"a week goes by its Monday: write {period_of(moment, frequency)}, not {period}")
    if frequency == "business_day" and moment.weekday() > 4:
        raise InputError(f"{period} is a {_WEEKDAYS.split()[moment.weekday()]}, not a business day")
    return moment


def period_of(moment: date, frequency: str) -> str:
    """The period that holds a date or time. A weekend belongs to the business day before it."""
    day = date(moment.year, moment.month, moment.day)
    if frequency == "month":
        return day.isoformat()[:7]
    if frequency == "hour":
        return f"{day.isoformat()}T{moment.hour if isinstance(moment, datetime) else 0:02d}:00"
    back = {"week": day.weekday(), "business_day": max(day.weekday() - 4, 0)}.get(frequency, 0)
    return (day - timedelta(days=back)).isoformat()


def parse_period(text: str, frequency: str) -> str:
    """Check a period that a user wrote, and return it in its standard spelling."""
    return period_of(start_of(text, frequency), frequency)


def ordinal(period: str, frequency: str) -> int:
    """A period's number; consecutive periods have consecutive numbers."""
    moment = start_of(period, frequency)
    if frequency == "month":
        return 12 * moment.year + moment.month - 1
    days = moment.toordinal() - 1  # day zero is a Monday
    if frequency == "hour":
        return 24 * days + moment.hour
    return {"day": days, "week": days // 7, "business_day": 5 * (days // 7) + days % 7}[frequency]


def _numbered(number: int, frequency: str) -> str:
    try:
        if frequency == "month":
            return period_of(date(number // 12, number % 12 + 1, 1), frequency)
        days = {"hour": 0, "day": number, "week": 7 * number, "business_day": 7 * (number // 5) + number % 5}[frequency]
        return period_of(datetime.min + timedelta(days=days, hours=number if frequency == "hour" else 0), frequency)
    except (ValueError, OverflowError):
        raise InputError("a period falls outside the years 1 to 9999") from None


def shift(period: str, steps: int, frequency: str) -> str:
    """The period `steps` later, or earlier if negative."""
    return _numbered(ordinal(period, frequency) + steps, frequency)


def steps_between(first: str, last: str, frequency: str) -> int:
    """How many periods `last` lies after `first`; negative if before."""
    return ordinal(last, frequency) - ordinal(first, frequency)


def period_range(first: str, last: str, frequency: str) -> list[str]:
    """Every period from `first` to `last`, both included."""
    return [_numbered(number, frequency) for number in range(ordinal(first, frequency), ordinal(last, frequency) + 1)]


def cycle_length(seasons: str, frequency: str) -> int:
    """The periods in one round of the seasons. Seasons shorter than a period are an InputError."""
    if frequency not in _CYCLES.get(seasons, ()):
        suited = ", ".join(name for name, cycles in _CYCLES.items() if frequency in cycles)
        raise InputError(f'seasons = "{seasons}" does not suit data at frequency {frequency}: use one of {suited}')
    return _CYCLES[seasons][frequency]


def season_count(seasons: str, frequency: str) -> int:
    """How many seasons there are; one for `none`."""
    cycle_length(seasons, frequency)
    return {"none": 1, "month": 12, "week": 52, "weekday": 5 if frequency == "business_day" else 7, "hour": 24}[seasons]


def season_of(period: str, seasons: str, frequency: str) -> int:
    """A period's season, from 0: January, ISO week 1, Monday or midnight.

    Week 53 is too rare to estimate, and shares the season of week 52. A week lies in the month of its Thursday.
    """
    moment = start_of(period, frequency)
    if seasons == "month":
        return (moment + timedelta(days=3 if frequency == "week" else 0)).month - 1
    if seasons == "week":
        return min(moment.isocalendar().week, 52) - 1
    return {"none": 0, "weekday": moment.weekday(), "hour": moment.hour}[seasons]


def season_name(season: int, seasons: str) -> str:
    """A season as a person would say it."""
    if seasons in ("month", "weekday"):
        return (_MONTHS if seasons == "month" else _WEEKDAYS).split()[season]
    return {"none": "all periods", "week": f"week {season + 1}", "hour": f"hour {season}"}[seasons]
