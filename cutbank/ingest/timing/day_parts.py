"""The time of day from a column beside the date: a clock, a range of hours, or a number such as Hour 1 to 24."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cutbank.errors import InputError
from cutbank.ingest.grid import Cells, Ints, Table, as_text, key, matches, quoted
from cutbank.ingest.options import ReadOptions, option
from cutbank.ingest.periods import DAY, HOUR
from cutbank.ingest.timing import spellings
from cutbank.ingest.timing.date_parts import whole_numbers
from cutbank.ingest.timing.headings import side_named, words

_CLOCK = r"\d\d?:\d\d(?::\d\d)?\pZ?(?:[ap]m)?"
_DASH = r"\pZ?[-\x{2013}]\pZ?"
_SECOND_PASS = r"(?i)(\d) ?(?:[abx*]|dst)$"  # marks of the hour that comes twice, as in 02X
_MAY_BE_HOURS = ("time", "hours", "zeit", "stunden", "horas", "heures", "tid")  # or else durations
CLOCK_OR_RANGE = rf"{_CLOCK}(?:{_DASH}{_CLOCK})?"
HOUR_RANGE = rf"\d\d?{_DASH}\d\d?"


@dataclass
class TimeOfDay:
    """Seconds since midnight as the file writes them, and the columns that they came from.

    With a `step`, the file numbers each day's intervals of that many seconds from 1, and `seconds` are their ends.
    """

    seconds: Ints
    columns: list[int]
    step: int = 0
    ranges: bool = False  # the file gave both ends, and `seconds` is the start
    may_count_from_0: bool = False
    counts_from_0: bool = False


def read_time_of_day(table: Table, parts: dict[str, int], options: ReadOptions) -> TimeOfDay | None:
    """None if no column but the time column says when in its day a row is."""
    days, told = table.columns[table.time], options.time_parts is not None
    repeats = len(pc.unique(days)) < len(days)
    # Databases and spreadsheets give a date the time 00:00.
    only_dates = (told or repeats) and matches(days, r"[^:]*[ t]00:00(?::00(?:\.0+)?)?").all()
    if not only_dates and matches(days, r".*\d:\d\d.*").any():
        return None
    if told and "time" in parts:
        return _by_clock(table, parts["time"])
    if not told and (clocks := _clock_columns(table, repeats)):
        starts = [at for at in clocks if side_named(table.names[at]) != "end"]
        clock = _by_clock(table, (starts or clocks)[0])
        clock.ranges |= 0 < len(starts) < len(clocks)
        return clock
    if repeats and not told and "hour" not in parts and (at := table.find(*_MAY_BE_HOURS)) is not None:
        counts = whole_numbers(table.columns[at])
        if 23 <= counts.max() <= 25 and (np.abs(np.diff(counts)) <= 1).mean() > 0.9:
            return _by_hour(table, at, parts, options)
    if (at := parts.get("hour")) is not None:
        plain = len(words(table.names[at])) == 1 or side_named(table.names[at]) == "end"
        if told or repeats or plain:
            return _by_hour(table, at, parts, options)
    if (at := parts.get("period")) is not None and (told or (repeats and _counts_periods(table, at))):
        return _by_period(table, at, told=told)
    return None


def _unmarked(table: Table, at: int) -> Cells:
    return pc.replace_substring_regex(as_text(table.columns[at]), _SECOND_PASS, r"\1")


def _clock_columns(table: Table, repeats: bool) -> list[int]:
    found = []
    for at, column in enumerate(table.columns):
        if at == table.time or not pa.types.is_string(column.type):
            continue
        if matches(column[:1], CLOCK_OR_RANGE)[0]:
            found.append(at)
        elif matches(column[:1], HOUR_RANGE)[0] and (repeats or len(column) == 1):
            start, end = (whole_numbers(pc.replace_substring_regex(column, cut, "")) for cut in (r"\D.*", r".*\D"))
            if ((end - start) % 24 == 1).mean() > 0.7:  # and not ages, sizes or scores
                found.append(at)
    return found


def _by_clock(table: Table, at: int) -> TimeOfDay:
    cells = _unmarked(table, at)
    if (blank := matches(cells, "")).any():
        raise table.error(int(blank.argmax()), at, "the time of day is empty.")
    starts = pc.utf8_lower(pc.utf8_normalize(pc.replace_substring_regex(cells, f"{_DASH}.*", ""), "NFKC"))
    ranges = matches(cells, f".*{_DASH}.*")
    starts = pc.if_else(ranges, pc.replace_substring_regex(starts, r"^(\d\d?)$", r"\1:00"), starts)
    encoded = pc.replace_substring_regex(starts, r"^(\d\d?)(\d\d)$", r"\1:\2").dictionary_encode()
    clocks = [spellings.clock_reading(text) for text in encoded.dictionary.to_pylist()]
    seconds = np.array([clock[0] if clock and not clock[1] else -1 for clock in clocks])[np.array(encoded.indices)]
    if seconds.min() < 0:
        row = int(seconds.argmin())
        raise table.error(row, at, f"{quoted(cells[row].as_py())} is not a time of day.")
    return TimeOfDay(seconds, [at], ranges=bool(ranges.any()))


def _by_hour(table: Table, at: int, parts: dict[str, int], options: ReadOptions) -> TimeOfDay:
    """Hours count from 0 by their start, or from 1 by their end."""
    cells = _unmarked(table, at)
    if matches(cells[:1], f"{CLOCK_OR_RANGE}|{HOUR_RANGE}")[0]:
        return _by_clock(table, at)
    hours = whole_numbers(pc.replace_substring_regex(cells, r"(?i)^(?:he?|hr|hour) ?", ""))
    if hours.min() >= 0 and hours.max() >= 100 and (hours % 100 < 60).all() and (hours % 5 == 0).all():
        return TimeOfDay(hours // 100 * HOUR + hours % 100 * 60, [at])  # 0100 to 2400
    if (faulty := (hours < 0) | (hours > 25)).any():
        row = int(faulty.argmax())
        raise table.error(row, at, f"{quoted(as_text(table.columns[at])[row].as_py())} is not an hour of the day.")
    side = options.times or side_named(table.names[at])
    from_1 = hours.min() > 0 and (side == "end" or (side is None and hours.max() >= 24))
    unsure = not from_1 and options.times is None and (hours.max() >= 24 or (side != "start" and hours.min() > 0))
    unsure |= options.times is None and side == "end" and not from_1
    if (minute := parts.get("minute")) is not None:
        minutes = whole_numbers(table.columns[minute])
        if (faulty := (minutes < 0) | (minutes > 59)).any():
            raise table.error(int(faulty.argmax()), minute, "the minute is not one from 0 to 59.")
        if unsure:
            raise unsure_of_hours(table, at)
        if from_1 and not minutes.any():
            return TimeOfDay(hours * HOUR, [at, minute], HOUR)
        within = bool(from_1 and options.times is None)  # minutes into the first to the 24th hour
        return TimeOfDay((hours - within) * HOUR + minutes * 60, [at, minute], ranges=within)
    if from_1 and (part := parts.get("period")) is not None:
        counts = whole_numbers(table.columns[part])
        if counts.min() == 1 and (each := int(counts.max())) in (2, 4, 12):
            return TimeOfDay((hours - 1) * HOUR + counts * (HOUR // each), [at, part], HOUR // each)
    if from_1 or (unsure and (hours.min(), hours.max()) == (1, 23)):
        return TimeOfDay(hours * HOUR, [at], HOUR, may_count_from_0=not from_1)
    if hours.min() == 0 and hours.max() <= 24 and options.times is None and side != "end":
        return TimeOfDay(hours * HOUR, [at], counts_from_0=True)
    if unsure or hours.max() > 24:
        raise unsure_of_hours(table, at)
    return TimeOfDay(hours * HOUR, [at])


def unsure_of_hours(table: Table, at: int) -> InputError:
    return table.error(
        0,
        at,
        f"hours may count from 0 or from 1 here. If hour 1 is 00:00 to 01:00, use {option('times', 'end')}; "
        "if it is 01:00 to 02:00, --times start.",
    )


def _counts_periods(table: Table, at: int) -> bool:
    counts = whole_numbers(table.columns[at])
    return bool((counts.min() == 1 and counts.max() >= 23) or (counts.min() > 0 and _is_market_period(table.names[at])))


def _is_market_period(heading: str) -> bool:
    return "settlement" in key(heading) or "trading" in key(heading)


def _by_period(table: Table, at: int, *, told: bool) -> TimeOfDay:
    """Periods numbered from 1 in each day are as long as their count shows."""
    counts = whole_numbers(table.columns[at])
    if counts.min() < 1:
        raise table.error(int(counts.argmin()), at, "the period is not a whole number from 1.")
    # Markets that speak of settlement or trading periods mostly have half hours, of which 24 are half a day.
    for step in (HOUR, HOUR // 2, HOUR // 4, HOUR // 12)[_is_market_period(table.names[at]) and not told :]:
        if counts.max() * step in (DAY - HOUR, DAY, DAY + HOUR):
            return TimeOfDay(counts * step, [at], step)
    raise table.error(
        int(counts.argmax()),
        at,
        f"the periods count only to {counts.max()}, which does not show how long one is. Include a whole day. "
        f"If they are hours, use --time-parts hour={at + 1} --times end.",
    )
