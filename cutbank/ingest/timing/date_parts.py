"""A date put together from columns of years, quarters, months, weeks and days."""

import datetime
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cutbank.errors import InputError
from cutbank.ingest.grid import Cells, Ints, Table, Times, as_text, listing, matches, quoted, text_cells
from cutbank.ingest.options import ReadOptions, option, parts_option
from cutbank.ingest.timing import dates, spellings
from cutbank.ingest.timing.headings import part_named, units_named, words

_LETTERS = {"m": "month", "d": "day", "w": "week", "q": "quarter"}
_OF_A_YEAR = ("quarter", "month", "week", "day")


def find_parts(table: Table, options: ReadOptions) -> dict[str, int]:
    """The column of each part of the time, as `time_parts` gives them, or else as the headings do."""
    if options.time_parts is not None:
        return {part: _column(table, part, wanted) for part, wanted in options.time_parts.items()}
    parts: dict[str, int] = {}
    series = table.locate(options.series_column) if options.series_column else None
    for at, name in enumerate(table.names):
        if at not in (table.time, series) and (part := part_named(name)):
            parts.setdefault(part, at)
    return parts


def _column(table: Table, part: str, wanted: str) -> int:
    at = table.locate(wanted)
    if at is None:
        raise InputError(
            f"{table.place}: has no column {quoted(wanted)} to take the {part} from. "
            f"The columns are {listing(table.names, 30)}."
        )
    return at


def whole_numbers(cells: Cells) -> Ints:
    """The cells as counts, and -1 for any that is not one."""
    cells = pc.replace_substring(pc.utf8_normalize(as_text(cells), "NFKC"), ",", ".")
    numeric = matches(cells, r"\d{1,9}(?:\.0*)?|\d(?:\.\d+)?e\+?0?\d")
    values = np.array(pc.cast(pc.if_else(numeric, cells, "-1"), pa.float64()))
    return np.where(values % 1 == 0, values, -1).astype(np.int64)


def join_date(table: Table, parts: dict[str, int], options: ReadOptions, notes: list[str]) -> set[int]:
    """Rewrite the time column as whole dates. Returns the other columns that went into them.

    An hour that is recognised on the way is added to `parts`.
    """
    told = options.time_parts is not None
    if not (matches(table.columns[table.time], dates.YEAR).all() or (told and "year" in parts)):
        _spell_weeks_or_quarters(table, options, notes)
        return set()
    years = _years(table, whole_numbers(table.columns[table.time]), notes)
    chosen = {part: parts[part] for part in _OF_A_YEAR if part in parts}
    if not told:
        chosen = _finest(table, parts, years, notes)
    if not chosen:
        if told:
            table.columns[table.time] = _text(years)
        return set()
    counts = {part: _counts(table, part, at) for part, at in chosen.items()}
    if "month" in counts:
        pieces = [years, counts["month"], *([counts["day"]] if "day" in counts else [])]
        cells = pc.binary_join_element_wise(*(pc.utf8_lpad(_text(piece), 2, "0") for piece in pieces), "-")
    elif "week" in counts:
        cells = _weeks(table, chosen["week"], years, counts["week"], notes)
        if "day" in counts:
            cells = pc.binary_join_element_wise(cells, _text(counts["day"]), "-")
    elif "day" in counts:
        cells = _days_of_year(table, chosen["day"], years, counts["day"])
    else:
        cells = pc.binary_join_element_wise(_text(years), _text(counts["quarter"]), "-Q")
    table.columns[table.time] = cells
    return set(chosen.values())


def _text(counts: Ints) -> Cells:
    return pc.cast(pa.array(counts), pa.string())


def _years(table: Table, years: Ints, notes: list[str]) -> Ints:
    dates.require(table, (years >= 0) & ((years < 100) | (years >= 1000)) & (years < 3000), "is not a year")
    if (short := years < 100).any():
        years = np.where(short, years + np.where(years + 2000 > spellings.LATEST_SHORT_YEAR, 1900, 2000), years)
        notes.append(f"{table.place}: two-digit years are read as {years.min()} to {years.max()}.")
    return years


def _values(cells: Cells, part: str) -> Ints:
    """Numbers with or without a mark such as Q or Week, or the names of months. -1 for other cells."""
    mark = {"quarter": "[qtk]|qtr|quarter", "month": "m", "week": "k?w|wk|week"}.get(part)
    cells = as_text(cells)
    counts = whole_numbers(pc.replace_substring_regex(cells, f"(?i)^(?:{mark}) ?", "") if mark else cells)
    if part == "month" and (counts < 0).any():
        encoded = cells.dictionary_encode()
        named = np.array([spellings.month_number(text) or -1 for text in encoded.dictionary.to_pylist()])
        counts = np.where(counts < 0, named[np.array(encoded.indices)], counts)
    return counts


def _counts(table: Table, part: str, at: int) -> Ints:
    counts, most = _values(table.columns[at], part), {"quarter": 4, "month": 12, "week": 53, "day": 366}[part]
    if (faulty := (counts < 1) | (counts > most)).any():
        text = as_text(table.columns[at])[int(faulty.argmax())].as_py()
        fix = f" To leave such rows out, use {option('skip_matching', text)}." if re.search(r"[^\W\d]", text) else ""
        raise table.error(int(faulty.argmax()), at, f"{quoted(text)} is not a {part}.{fix}")
    return counts


def _finest(table: Table, parts: dict[str, int], years: Ints, notes: list[str]) -> dict[str, int]:
    """Of the columns beside a year, those that date a row most closely."""
    if "month" in parts:
        months = 100 * years + _values(table.columns[parts["month"]], "month")
        if "day" not in parts and len(np.unique(months)) < len(months):
            guessed = _by_content(table, years)
            if guessed.get("month") == parts["month"] and "day" in guessed:
                return _announced(table, guessed, parts, notes)
        return {part: parts[part] for part in ("month", "day") if part in parts}
    if "day" in parts:
        says_so = {"year", "julian", "doy", "jday", "yday"}.intersection(words(table.names[parts["day"]]))
        if says_so or whole_numbers(table.columns[parts["day"]]).max() > 31:
            return {"day": parts["day"]}
    for part in ("week", "quarter"):
        if part in parts:
            return {part: parts[part]}
    if "period" in parts:
        at = parts.pop("period")
        return {_kind_of_period(table, at, years, notes): at}
    if len(np.unique(years)) < len(years) and (guessed := _by_content(table, years)):
        return _announced(table, guessed, parts, notes)
    return {}


def _announced(table: Table, guessed: dict[str, int], parts: dict[str, int], notes: list[str]) -> dict[str, int]:
    which = ", ".join(f"{quoted(table.names[at])} as the {part}" for part, at in guessed.items())
    notes.append(f"{table.place}: took {which}. If that is wrong, name the columns with --time-parts.")
    if "hour" in guessed:
        parts["hour"] = guessed.pop("hour")
    return guessed


def _kind_of_period(table: Table, at: int, years: Ints, notes: list[str]) -> str:
    """A year's periods may be of any length. They show it by a mark such as Q, or by how far they count."""
    cells = table.columns[at]
    counts = whole_numbers(cells)
    if (counts < 0).any():
        return max(("month", "quarter", "week"), key=lambda part: int((_values(cells, part) > 0).sum()))
    most = int(counts.max())
    if most in (52, 53) or most == 12 or (4 < most < 12 and years.min() == years.max()):
        part = "week" if most > 12 else "month"
        notes.append(f"{table.place}: {quoted(table.names[at])} is read as the {part} of the year.")
        return part
    likely = "quarter" if most <= 4 else "month" if most < 12 else "week"
    raise table.error(
        0,
        at,
        f"the periods of a year count only to {most}, which does not show whether they are quarters, months or weeks. "
        f"If they are {likely}s, use {parts_option({likely: table.names[at]})}.",
    )


def _by_content(table: Table, years: Ints) -> dict[str, int]:
    """Columns next to the year that count as a calendar does, under no heading or one that says nothing."""
    year = table.time

    def counts(at: int, part: str) -> Ints:
        return _values(table.columns[at], part) if 0 <= at < len(table.columns) else np.full(len(years), -1)

    def unheaded(at: int) -> bool:
        return re.fullmatch(r"column_\d+|[mdw]|da", table.names[at].lower()) is not None

    for month, day in ((year + 1, year + 2), (year - 1, year - 2), (year - 2, year - 1)):
        days = _calendar_days(years, counts(month, "month"), counts(day, "day"))
        if days is None:
            continue
        distinct = np.unique(days)
        steps, turns = np.diff(distinct).astype(np.int64), np.diff(distinct.astype("M8[M]")).astype(bool)
        # Stores and items are numbered too, but their counts do not start over just where a month does.
        shown = unheaded(day) or (turns.any() and (steps[turns] <= 4).all() and (steps[turns] == 1).any())
        hour = max(year, month, day) + 1
        hours = counts(hour, "hour")
        hourly = len(distinct) < len(days) and hours.min() in (0, 1) and 23 <= hours.max() <= 25
        daily = not turns.all() and (steps == 1).mean() >= 0.6
        if shown and (daily or (hourly and len(distinct) == 1 and day == year + 2)):
            return {"month": month, "day": day} | ({"hour": hour} if hourly else {})
    for at in (year + 1, year - 1):
        for part, lasts in (("month", (12,)), ("week", (52, 53))):
            values = counts(at, part)
            if values.min() < 1:
                continue
            named = (whole_numbers(table.columns[at]) < 0).all()
            in_turn = values.max() in lasts and (np.abs(np.diff(values)) == 1).mean() >= 0.6
            if named or (unheaded(at) and in_turn):
                return {part: at}
    return {}


def _calendar_days(years: Ints, months: Ints, days: Ints) -> Times | None:
    if months.min() < 1 or months.max() > 12 or days.min() < 1:
        return None
    firsts = ((years - 1970) * 12 + months - 1).astype("M8[M]")
    times: Times = firsts.astype("M8[D]") + (days - 1).astype("m8[D]")
    return times if (times.astype("M8[M]") == firsts).all() else None


def _days_of_year(table: Table, at: int, years: Ints, days: Ints) -> Cells:
    firsts = (years - 1970).astype("M8[Y]")
    times = firsts.astype("M8[D]") + (days - 1).astype("m8[D]")
    if (over := times.astype("M8[Y]") != firsts).any():
        raise table.error(int(over.argmax()), at, f"{years[over.argmax()]} has no day {days[over.argmax()]}.")
    return text_cells(np.datetime_as_string(times).tolist())


def _weeks(table: Table, at: int, years: Ints, weeks: Ints, notes: list[str]) -> Cells:
    """ISO weeks, whose numbers are the project's weekly seasons. No value is made up for a week 53 that is absent."""
    long = [year for year in np.unique(years).tolist() if datetime.date(year, 12, 28).isocalendar().week == 53]
    if (faulty := (weeks < 1) | (weeks > 52 + np.isin(years, long))).any():
        row = int(faulty.argmax())
        message = (
            f"{years[row]} has no ISO week {weeks[row]}, so these weeks are counted in another way. "
            "Date the rows by a column of days, with --time-column."
        )
        raise table.error(row, at, message)
    present = set((100 * years + weeks).tolist())
    lacking = [
        year for year in long if {100 * year + 52, 100 * year + 101} <= present and 100 * year + 53 not in present
    ]
    note = f"{table.place}: weeks are read as ISO weeks, each dated by its Monday."
    if lacking:
        mondays = listing(datetime.date.fromisocalendar(year, 53, 1).isoformat() for year in lacking)
        note += f" The file has no week 53, which leaves gaps: {mondays}. List any that a run must pass in holidays."
    notes.append(note)
    return pc.binary_join_element_wise(_text(years), pc.utf8_lpad(_text(weeks), 2, "0"), "-W")


def _spell_weeks_or_quarters(table: Table, options: ReadOptions, notes: list[str]) -> None:
    """Two numbers in one cell are a year and a month, unless `date_order` or the heading says otherwise."""
    cells, order = table.columns[table.time], options.date_order
    if options.date_format is not None or order in ("dmy", "mdy", "ymd", "my", "ym"):
        return
    if order is None and not matches(cells, r"\d{4}[-/]?\d\d?|\d\d?[-/]\d{4}").all():
        return
    year_first = order[0] == "y" if order else bool(matches(cells, r"\d{4}.*").all())
    if order:
        dates.require(table, matches(cells, dates.PAIR), f"is not a date in the order {order}")
    pattern = r"^(\d{4}|\d\d)\D*(\d\d?)$" if year_first else r"^(\d\d?)\D*(\d{4}|\d\d)$"
    first, second = (whole_numbers(pc.replace_substring_regex(cells, pattern, group)) for group in (r"\1", r"\2"))
    years, counts = (first, second) if year_first else (second, first)
    units = {_LETTERS[order.replace("y", "")]} if order else units_named(table.names[table.time]) - {"year", "period"}
    if units == {"week"} and (order or counts.max() <= 53):
        table.columns[table.time] = _weeks(table, table.time, _years(table, years, notes), counts, notes)
    elif units == {"quarter"} and (order or counts.max() <= 4):
        dates.require(table, (counts >= 1) & (counts <= 4), "is not a year and a quarter")
        table.columns[table.time] = pc.binary_join_element_wise(_text(_years(table, years, notes)), _text(counts), "-Q")
    elif (
        "month" not in units
        and counts.max() == 4
        and (counts[years > years.min()] == 1).any()
        and (counts[years == years.min()].max() == 4)
    ):
        quarters = option("date_order", "yq" if year_first else "qy")
        message = (
            "the count starts over after 4 in each year, so these may be quarters. "
            f"If they are, use {quarters}; for months, --date-order {'ym' if year_first else 'my'}."
        )
        raise table.error(0, table.time, message)
