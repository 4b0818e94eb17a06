"""The calendar: how often a series ticks, which period a time is in, and which periods are absent."""

from collections.abc import Iterable

import numpy as np

from cutbank.errors import InputError
from cutbank.ingest.grid import Ints, Times

HOUR, DAY = 3600, 86400
SECONDS = {"hour": HOUR, "day": DAY, "business_day": DAY, "week": 7 * DAY, "month": 31 * DAY}
_MONDAY = np.datetime64("1970-01-05")


def numbered(times: Times, frequency: str) -> Ints:
    """The period of each time, as a count in which neighbouring periods differ by one. A weekend counts as Monday."""
    if frequency in ("hour", "month"):
        return times.astype("M8[h]" if frequency == "hour" else "M8[M]").astype(np.int64)
    days: Ints = (times.astype("M8[D]") - _MONDAY).astype(np.int64)
    if frequency == "business_day":
        return days // 7 * 5 + np.minimum(days % 7, 5)
    return days // 7 if frequency == "week" else days


def starts(numbers: Ints, frequency: str) -> Times:
    """When each numbered period begins."""
    if frequency in ("hour", "month"):
        return numbers.astype("M8[h]" if frequency == "hour" else "M8[M]").astype("M8[s]")
    days = {"day": numbers, "week": 7 * numbers, "business_day": numbers // 5 * 7 + numbers % 5}[frequency]
    return np.asarray(_MONDAY + days.astype("m8[D]"), dtype="M8[s]")


def labels(numbers: Ints, frequency: str) -> list[str]:
    unit = {"hour": "m", "month": "M"}.get(frequency, "D")
    return list(np.datetime_as_string(starts(numbers, frequency).astype(f"M8[{unit}]")).tolist())


def weekdays(times: Times) -> Ints:
    """Monday is 0."""
    return numbered(times, "day") % 7


def typical_step(times: Times) -> int:
    """Seconds between neighbours of two or more sorted, distinct times: the lower quartile, which gaps do not move."""
    return int(np.quantile(np.diff(times).astype("m8[s]").astype(np.int64), 0.25, method="lower"))


def detect_frequency(instants: Times, local: Times) -> str | None:
    """The frequency of sorted, distinct times, if it is one that a project can have."""
    if len(instants) < 2:
        return None
    step = typical_step(instants)
    for frequency, shortest, longest in (
        ("hour", HOUR, HOUR),
        ("day", 20 * HOUR, DAY + 4 * HOUR),
        ("week", 6 * DAY, 7 * DAY),
        ("month", 27 * DAY, 33 * DAY),
    ):
        numbers = numbered(instants if frequency == "hour" else local, frequency)
        if shortest <= step <= longest and np.diff(numbers).all():
            # Exchanges used to open on Saturdays, so it is Sundays that tell.
            spans_sunday = numbers[-1] // 7 > numbers[0] // 7
            return "business_day" if frequency == "day" and spans_sunday and (numbers % 7 < 6).all() else frequency
    if step <= 4 * DAY and np.diff(numbered(local, "business_day")).min() == 1 and (weekdays(local) < 5).all():
        return "business_day"
    return None


def regularity(times: Times) -> float:
    """The share of its span that a series fills at its own step: 1 with no gaps."""
    times = np.unique(times)
    if len(times) < 2:
        return 0.0
    if frequency := detect_frequency(times, times):
        return len(times) / (float(np.ptp(numbered(times, frequency))) + 1)
    return len(times) / (float(np.ptp(times.astype(np.int64))) / typical_step(times) + 1)


def find_gaps(periods: Iterable[str], frequency: str) -> list[tuple[str, str]]:
    """The first and last period of each run that is absent between the given ones. Holidays count as absent."""
    if frequency not in SECONDS:
        raise InputError(f"The frequency {frequency!r} is not one of {', '.join(SECONDS)}.")
    try:
        numbers = np.unique(numbered(np.array(list(periods), dtype="M8[s]"), frequency))
    except ValueError as error:
        raise InputError(f"A period is not ISO text: {error}") from None
    before = np.flatnonzero(np.diff(numbers) > 1)
    return list(zip(labels(numbers[before] + 1, frequency), labels(numbers[before + 1] - 1, frequency), strict=True))
