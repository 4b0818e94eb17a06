"""A column of dates to times as written. Their order (day or month first) comes from the whole column."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cutbank.errors import InputError
from cutbank.ingest.grid import Cells, Ints, Mask, Table, Times, matches, quoted
from cutbank.ingest.options import ReadOptions, option
from cutbank.ingest.periods import regularity
from cutbank.ingest.timing import spellings

_MONTH = "(?:" + "|".join(spellings.MONTHS) + r")\.?"
_GAP = r"(?:[-/., ]*| de | of )"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d\d|\d{4})\.?|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}"
    r"|\d{4}[- ]?[mqw]\d\d?(?:-\d)?|\d{4}年\d\d?月(?:\d\d?日)?"
    rf"|(?:\d{{1,4}}(?:st|nd|rd|th)?{_GAP})?{_MONTH}{_GAP}\d{{1,4}}(?:st|nd|rd|th)?(?:[-/., ]+\d{{2,4}})?"
    rf"|\d{{2,4}}[-/ ]{_MONTH}|{spellings.NUMBERED} ?\d\d?[-/, ]+\d{{4}}|\d{{4}}[-/, ]*{spellings.NUMBERED} ?\d\d?"
)
_TIME_OF_DAY = r"[ t,_]+\d\d?[:h]\d\d[^;\t|,]*"
_INTERVAL_END = r"(?: +(?:-|\x{2013}|to) +|/)[a-z0-9][^;\t|]{3,}"
_SHAPE = rf"{spellings.WEEKDAY}?(?:(?:{_DATE})(?:{_TIME_OF_DAY}|{_INTERVAL_END})?|\d{{8}}{_TIME_OF_DAY})"
_ISO = r"[12]\d{3}-\d\d-\d\d(?:[t ]\d\d:\d\d(?::\d\d)?)?"

COMPACT = r"(?:1[89]|2[01])\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d(?:[0-2]\d(?:[0-5]\d){0,2})?)?(?:\.0)?"
YEAR = r"(?:1[6-9]|2[01])\d\d(?:\.0)?"
SERIAL = r"\d{5}(?:[.,]\d+(?:e0)?)?"
PAIR = r"\d{1,4}\pZ?[-/. \x{2013}]\pZ?\d{1,4}|\d{4,6}"  # a year with a week or a quarter, as `date_order` says
EPOCH = r"1\d{9}(?:\d{3})?"


@dataclass
class Written:
    """Times as the file has them, one for each row, and the zone after each (`zones[zone_of[row]]`, "" for none).

    With a `step`, the times are the ends of intervals of that many seconds. `numbers` are there if the file does not
    write those ends, but counts each day's intervals from 1.
    """

    times: Times
    zones: list[str]
    zone_of: Ints
    day_first: bool = False
    step: int = 0
    numbers: Ints | None = None


def _lower(cells: Cells) -> Cells:
    if pc.all(pc.string_is_ascii(cells)).as_py() is False:
        cells = pc.replace_substring_regex(pc.utf8_normalize(cells, "NFKD"), r"\p{Mn}", "")
    return pc.utf8_lower(cells)


def looks_like_date(cells: Cells) -> Mask:
    """By shape alone, so that 2021-02-30 counts and is refused later by name. Bare digits do not count."""
    return matches(_lower(cells), _SHAPE)


def fits_format(cells: Cells, date_format: str) -> Mask:
    return np.asarray(~np.isnat(_by_format(cells, date_format).values))


def _by_format(cells: Cells, date_format: str) -> pd.DatetimeIndex:
    try:
        texts = pd.Index(cells.to_pylist(), dtype=object)
        return pd.DatetimeIndex(pd.to_datetime(texts, format=date_format, errors="coerce", utc="%z" in date_format))
    except (ValueError, re.error) as error:
        raise InputError(f"The date format {quoted(date_format)} cannot be used: {error}") from None


def read_dates(table: Table, options: ReadOptions, notes: list[str], seconds: Ints | None = None) -> Written:
    """`seconds` since midnight, from another column, are added to the dates."""
    later = (np.zeros(len(table.lines), dtype=np.int64) if seconds is None else seconds).astype("m8[s]")
    if written := _read_unambiguous(table, options, notes):
        written.times = written.times + later
        return written
    return _read_spelled(table, options, notes, later)


def _read_unambiguous(table: Table, options: ReadOptions, notes: list[str]) -> Written | None:
    cells = table.columns[table.time]
    unzoned = np.zeros(len(cells), dtype=np.int64)
    if options.date_format not in (None, "serial"):
        index = _by_format(cells, options.date_format or "")
        require(table, ~np.isnat(index.values), f"does not fit the date format {quoted(options.date_format or '')}")
        return Written(index.tz_localize(None).to_numpy("M8[s]"), ["utc" if index.tz else ""], unzoned)
    if options.date_format == "serial" or matches(cells, SERIAL).all():
        require(table, matches(cells, r"\d{1,6}(?:[.,]\d+(?:e0)?)?"), "is not a spreadsheet's day number")
        days = np.array(pc.cast(pc.replace_substring(cells, ",", "."), pa.float64()))
        times = np.datetime64("1899-12-30", "s") + np.rint(days * 1440).astype("m8[m]")
        notes.append(f"{table.place}: dates are read as spreadsheet day numbers; the first is {times[0]}.")
        return Written(times, [""], unzoned)
    if matches(cells, EPOCH).all() and not matches(cells, COMPACT).all():
        seconds = np.array(pc.cast(pc.utf8_slice_codeunits(cells, 0, 10), pa.int64()))
        notes.append(f"{table.place}: times are read as Unix time.")
        return Written(seconds.astype("M8[s]"), ["utc"], unzoned)
    if matches(cells, r"2[1-9](?:0[1-9]|1[0-2])\d\d").all():  # as a year and month these would be past 2100
        message = (
            f"{quoted(cells[0].as_py())} may be a day. Say so with {option('date_format', '%y%m%d')}, or use %Y%m."
        )
        raise table.error(0, table.time, message)
    if matches(cells, _ISO).all():
        try:
            return Written(np.array(pc.cast(cells, pa.timestamp("s"))), [""], unzoned)
        except pa.ArrowInvalid:
            pass  # the general way names the faulty line, and knows 24:00
    return None


def require(table: Table, valid: Mask, problem: str) -> None:
    if not valid.all():
        row = int(valid.argmin())
        raise table.error(row, table.time, f"{quoted(table.columns[table.time][row].as_py())} {problem}.")


def _distinct(cells: Cells) -> tuple[list[str], Ints]:
    encoded = cells.dictionary_encode()
    return encoded.dictionary.to_pylist(), np.array(encoded.indices, dtype=np.int64)


def _read_spelled(table: Table, options: ReadOptions, notes: list[str], later: NDArray[np.timedelta64]) -> Written:
    """Each distinct day and time of day is parsed once, which keeps long hourly files quick."""
    cells = _lower(table.columns[table.time])
    for hint, pattern, replacement in (
        (r" (?:-|\x{2013}|to) ", r" +(?:-|\x{2013}|to) +[^(]*", " "),  # an interval is known by its start
        (r"^\d{4}-.*/\d{4}-", r"/\d{4}-.*", ""),
        (r"^\d{10}", r"^(\d{8})(\d\d)$", r"\1 \2:00"),
        (r"^\d{12}", r"^(\d{8})(\d\d)(\d\d)(?:00)?$", r"\1 \2:\3"),
    ):
        if pc.any(pc.match_substring_regex(cells, hint)).as_py():
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    marked = pc.replace_substring_regex(cells, r"[ t,_]+(\d\d?[:h]\d\d)", "\x1f\\1", max_replacements=1)
    parts = pc.split_pattern(pc.binary_join_element_wise(marked, "00:00", "\x1f"), "\x1f")
    day_texts, day_of = _distinct(pc.list_element(parts, 0))
    clock_texts, clock_of = _distinct(pc.list_element(parts, 1))

    clocks = [spellings.clock_reading(text.strip()) for text in clock_texts]
    require(table, np.array([clock is not None for clock in clocks])[clock_of], "has no valid time of day")
    seconds = np.array([clock[0] for clock in clocks if clock], dtype="m8[s]")[clock_of] + later
    zones, zone_of = np.unique([clock[1] for clock in clocks if clock], return_inverse=True)

    readings = [spellings.day_readings(text.strip()) for text in day_texts]
    fix = f"If it is one, give its format, such as {option('date_format', '%y%m%d')}"
    if matches(cells, PAIR).all():
        fix += ". For weeks use --date-order yw, or wy if the week comes first"
    require(table, np.array([bool(reading) for reading in readings])[day_of], f"is not a date. {fix}")
    monthly = np.array([not reading.keys() - {"month", "my", "ym"} for reading in readings])[day_of]
    require(table, monthly == (monthly.mean() > 0.5), "is not written like the other dates: days and months are mixed")

    orders = _orders(table, readings, day_of, options)
    days = {order: [_under(order, reading) for reading in readings] for order in orders}
    times = {order: _as_days(days[order], day_of) + seconds for order in orders}
    order = _settle(table, times, readings, options)
    if any(day[0] < 100 for day in days[order]):
        first, last = (time.astype("M8[Y]") for time in (times[order].min(), times[order].max()))
        notes.append(f"{table.place}: two-digit years are read as {first} to {last}.")
    return Written(times[order], zones.tolist(), zone_of[clock_of], day_first=order == "dmy")


def _under(order: str, reading: dict[str, spellings.Day]) -> spellings.Day:
    return reading.get("day") or reading.get("month") or reading[order]


def _orders(table: Table, readings: list[dict[str, spellings.Day]], day_of: Ints, options: ReadOptions) -> list[str]:
    """The orders under which every row is a date."""
    certain = np.array(["day" in reading or "month" in reading for reading in readings])
    if certain.all():
        return ["ymd"]
    fits = {
        order: (certain | np.array([order in reading for reading in readings]))[day_of]
        for order in ("dmy", "mdy", "ymd", "my", "ym")
    }
    headed = re.search(r"(dd|mm|yy)\W?(?:yy)?\W?(dd|mm)\W?(dd|yy)", table.names[table.time].lower())
    order: str | None = options.date_order or (headed and "".join(part[0] for part in headed.groups()))
    if order in fits:
        require(table, fits[order], f"is not a date in the order {order}")
        return [order]
    possible = [order for order, rows in fits.items() if rows.all()]
    if not possible:
        best = max(fits, key=lambda order: int(fits[order].sum()))
        require(table, fits[best], f"is not a date in the order {best}, which the other rows have")
    return possible


def _as_days(days: list[spellings.Day], day_of: Ints) -> Times:
    year, month, day = np.array(days, dtype=np.int64)[day_of].T
    if (short := year < 100).any():
        # A sorted column shows where a century turns, so it can reach back further than a fixed pivot does.
        running = np.unwrap(year, period=100)
        steps = np.diff(running)
        if short.all() and ((steps >= 0).all() or (steps <= 0).all()):
            year = running + (spellings.LATEST_SHORT_YEAR - running.max()) // 100 * 100
        else:
            year = np.where(short, year + np.where(year + 2000 > spellings.LATEST_SHORT_YEAR, 1900, 2000), year)
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    return np.asarray(months.astype("M8[D]") + (day - 1).astype("m8[D]"), dtype="M8[s]")


def _settle(
    table: Table, times: dict[str, Times], readings: list[dict[str, spellings.Day]], options: ReadOptions
) -> str:
    """The one order left, or the only one that gives an even series of more than twelve times."""
    first, *others = times
    if first in ("my", "ym") and not options.date_order and not any("month" in reading for reading in readings):
        row, fix = 0, option("date_order", first)
        meaning = (
            f"may be a month and year, or a day with no year. If it is {times[first][0].astype('M8[M]')}, use {fix}"
        )
    else:
        differs = np.any([times[order] != times[first] for order in times], axis=0)
        if not differs.any():
            return first
        ranked = sorted((regularity(times[order]), order) for order in times)
        if len(np.unique(times[first])) > 12 and ranked[-1][0] >= 0.9 and ranked[-2][0] <= 0.5:
            return ranked[-1][1]
        row = int(differs.argmax())
        choices = [f"for {times[order][row].astype('M8[D]')} use --date-order {order}" for order in others]
        meaning = (
            f"is ambiguous, and no other row settles it. For {times[first][row].astype('M8[D]')} "
            f"use {option('date_order', first)}; {'; '.join(choices)}"
        )
    raise table.error(row, table.time, f"{quoted(table.columns[table.time][row].as_py())} {meaning}.")
