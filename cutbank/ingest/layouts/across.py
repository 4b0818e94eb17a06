"""Hours, days, weeks or quarters that run across the page, turned into one row for each."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cutbank.errors import InputError
from cutbank.ingest.grid import (
    Cells,
    Grid,
    Ints,
    Mask,
    Table,
    Times,
    as_mask,
    as_text,
    listing,
    matches,
    quoted,
    text_cells,
)
from cutbank.ingest.numbers import MISSING_MARKS, SENTINELS, Numbers, looks_like_number
from cutbank.ingest.options import ReadOptions, option
from cutbank.ingest.timing import dates
from cutbank.ingest.timing.date_parts import find_parts, join_date
from cutbank.ingest.timing.day_parts import CLOCK_OR_RANGE, HOUR_RANGE
from cutbank.ingest.timing.headings import names_time, part_named

_TOP_ROWS = 50
_SERIES = "series"


@dataclass
class Headings:
    """Columns whose headings count through a day or a month. `part` is the part of a time that the labels are."""

    part: str
    labels: dict[int, str]
    of_year: bool = False


def hours_run(names: list[str], *, any_prefix: bool = False) -> Headings | None:
    """Headings such as 1 to 24, HE1 to HE24, 1 to 48, 00:00 to 23:30, or 00-01 to 23-00."""
    if len(names) < 23:
        return None
    clocks = matches(text_cells(names), rf"(?:{CLOCK_OR_RANGE}|{HOUR_RANGE})(?: #\d+)?")
    if clocks.sum() >= 23:
        return Headings("time", {at: names[at].partition(" #")[0] for at in np.flatnonzero(clocks).tolist()})
    for prefix, numbers in _numbered(names).items():
        if any_prefix or prefix in ("", "h") or part_named(prefix) in ("hour", "period"):
            labels, last = {at: str(number) for at, number in numbers.items()}, max(numbers.values())
            if 23 <= last <= 25:
                return Headings("hour", labels)
            if last in (46, 48, 50, 92, 96, 100) and min(numbers.values()) == 1:
                return Headings("period", labels)
    return None


def _days_run(names: list[str]) -> Headings | None:
    for numbers in _numbered(names).values():
        if list(numbers.values()) == list(range(1, len(numbers) + 1)) and 28 <= len(numbers) <= 31:
            return Headings("day", {at: str(number) for at, number in numbers.items()})
    return None


def _year_run(table: Table, parts: dict[str, int]) -> Headings | None:
    """The quarters, weeks or days of a table with a row for each year."""
    if parts or not matches(table.columns[table.time], dates.YEAR).all():
        return None
    for prefix, numbers in _numbered(table.names).items():
        part = {4: "quarter", 52: "week", 53: "week", 365: "day", 366: "day"}.get(max(numbers.values()))
        if part and (prefix == part[0] or part_named(prefix) == part or (prefix == "" and part != "quarter")):
            return Headings(part, {at: str(number) for at, number in numbers.items()}, of_year=True)
    return None


def _numbered(names: list[str]) -> dict[str, dict[int, int]]:
    """By the text before the number, the columns that count up from 0 or 1. One may come twice, as in 3A and 3B."""
    found: dict[str, dict[int, int]] = {}
    for at, name in enumerate(names):
        if parts := re.fullmatch(r"([^\d#]*?)[ _]?(\d{1,3})(?:\.0)?[abxh*]?(?: #\d+)?", name.lower()):
            found.setdefault(parts[1], {})[at] = int(parts[2])
    return {
        prefix: numbers
        for prefix, numbers in found.items()
        if prefix != "column" and min(numbers.values()) <= 1 and len(set(numbers.values())) >= max(numbers.values()) - 1
    }


def dated_by_title(grid: Grid, options: ReadOptions) -> tuple[Grid, ReadOptions] | None:
    """A report of one day gives the date once, above its hours. This is that grid with the date on each row."""
    if options.time_column or options.time_parts:
        return None
    used = np.flatnonzero(grid.filled()).tolist()
    first = next((at for at, row in enumerate(used[:-1][:_TOP_ROWS]) if _heads_hours(grid.row(row))), None)
    if first is None:
        return None
    header = grid.row(used[first])
    below = (text_cells(grid.row(row)) for row in used[first + 1 :][:_TOP_ROWS])
    values = next((cells for cells in below if looks_like_number(cells[1:]).any()), None)
    if values is None or dates.looks_like_date(values).any():
        return None
    if matches(values[:1], r"\d{4,}(?:[.,]\d+(?:e0)?)?" if hours_run(header) else r".*\d{3}.*")[0]:  # a date in digits
        return None
    rows = [(int(grid.lines[used[first]]), ["date", *header])]
    title: list[str] = []
    day = ""
    for row in used:
        cells = grid.row(row)
        if row >= used[first] and cells[: len(header)] == header:
            day, title = _date_in(title, grid.where(row), options), []
        elif day and looks_like_number(text_cells(cells[1:])).sum() > (len(header) > 22):
            rows.append((int(grid.lines[row]), [day, *cells]))
        else:
            title += cells
    dated = Grid.from_rows(grid.place, rows, grid.unit)
    dated.plain_csv = grid.plain_csv
    return dated, options.model_copy(update={"across": "hours"}) if hours_run(header) else options


def _heads_hours(cells: list[str]) -> bool:
    run = hours_run(cells)
    if run is None and (len(cells) < 2 or part_named(cells[0]) != "hour"):
        return False
    others = [cell for at, cell in enumerate(cells) if at not in (run.labels if run else (0,))]
    if any((names_time(cell) or part_named(cell)) and part_named(cell) != "hour" for cell in others):
        return False
    others_cells = text_cells(others)
    return not (dates.looks_like_date(others_cells) | looks_like_number(others_cells)).any()


def _date_in(title: list[str], where: str, options: ReadOptions) -> str:
    """A cell that is only a date counts before one inside a sentence, such as the day of issue."""
    inside = [word.strip(",:;()") for cell in title for word in cell.split()]
    for texts in (title, inside):
        cells = text_cells(texts)
        days = dates.looks_like_date(cells) & matches(cells, r"[^:]*\d\D+\d[^:]*(?:[ t]00:00:00)?")
        if options.date_format not in (None, "serial"):
            days |= dates.fits_format(cells, options.date_format or "")
        if len(found := list(dict.fromkeys(cells.filter(days).to_pylist()))) == 1:
            return str(found[0])
        if found:
            raise InputError(
                f"{where}: these are the hours of one day, and the lines above give several: {listing(found)}. "
                "Leave out the lines of the others with --skip-rows or --skip-matching."
            )
    raise InputError(f"{where}: these are hours, but no column and no line above gives their date. Add one.")


def turned(table: Table, options: ReadOptions, notes: list[str], *, hourly: bool) -> tuple[Table, ReadOptions] | None:
    """The table with a row for each value, and the options that read it. None if it is to stay as it is.

    Numbered columns may also be so many series, so they are turned only if they can be nothing else, or on request.
    """
    parts = find_parts(table, options)
    if run := _year_run(table, parts):
        return _long(table, run, parts, options, notes)
    if len(table.names) < 23 and options.across is None:
        return None
    if options.across == "days":
        run = _days_run(table.names)
    else:
        run = hours_run(table.names, any_prefix=options.across == "hours")
    if options.across is None:
        times = table.columns[table.time]
        if run is None or parts.keys() & {"hour", "time"} or matches(times, r".*[ t](?:0?[1-9]|[12]\d):\d\d.*").any():
            if "month" in parts and "day" not in parts and _days_run(table.names):
                notes.append(f"{table.place}: if the numbered columns are days, use {option('across', 'days')}.")
            return None
        repeats = not parts and options.series_column is None and len(pc.unique(times)) < len(times)
        if not (hourly or repeats):
            notes.append(
                f"{table.place}: each numbered column is read as a series. If they are the hours of the day, "
                f"use {option('across', 'hours')}."
            )
            return None
    if run is None:
        raise InputError(
            f"{table.place}: found no headings that count through the {options.across}, such as "
            f"{'1 to 31' if options.across == 'days' else '1 to 24'}. The columns are {listing(table.names, 30)}."
        )
    return _long(table, run, parts, options, notes)


def _long(
    table: Table, run: Headings, parts: dict[str, int], options: ReadOptions, notes: list[str]
) -> tuple[Table, ReadOptions]:
    used = {table.time} | join_date(table, parts, options, notes)
    labels = _labels(
        table, [at for at in range(len(table.names)) if at not in used | run.labels.keys()], options, notes
    )
    rows = np.repeat(np.arange(len(table.lines)), len(run.labels))
    columns = np.tile(np.arange(len(run.labels)), len(table.lines))
    values = _stacked([table.columns[at] for at in run.labels]).take(columns * len(table.lines) + rows)
    counts = text_cells(list(run.labels.values())).take(columns)
    update: dict[str, object] = {
        "columns": None,
        "time_parts": None,
        "series_column": None if labels is None else _SERIES,
    }
    if run.part == "day" or len(used) > 1:
        update["date_format"] = None
    if run.part == "day" and not run.of_year:
        months = dates.read_dates(table, options, notes).times.astype("M8[M]")[rows]
        times, kept = days_of_months(table, rows, months, np.array(pc.cast(counts, pa.int64())), values, options)
        long = {"date": times, "value": values}
    else:
        kept = ~is_missing(values, options)
        long = {table.names[table.time] or "date": table.columns[table.time].take(rows), "value": values}
        # The numbers that are left may not reach 24, so the heading must say where they begin.
        hours = "hour beginning" if "0" in run.labels.values() else "hour ending"
        heading = {"time": "time of day", "hour": hours}.get(run.part, run.part)
        long[heading] = counts
        update["time_parts"] = {run.part: heading}
    if labels is not None:
        long[_SERIES] = labels.take(rows)
    if not kept.any():
        raise InputError(f"{table.place}: the numbered columns have no values.")
    notes.append(
        f"{table.place}: read the numbered columns as {'times of day' if run.part == 'time' else run.part + 's'}."
    )
    cells = [column.filter(kept) for column in long.values()]
    result = Table(table.place, list(long), cells, table.lines[rows][kept], table.unit, 0, table.prose, table.plain_csv)
    return result, options.model_copy(update=update)


def _labels(table: Table, others: list[int], options: ReadOptions, notes: list[str]) -> Cells | None:
    """The name of each row's series, from the columns of text that tell a day's rows apart."""
    numbers = Numbers(table, options, [])
    text = [at for at in others if numbers.is_text(at)]
    if options.series_column is not None:
        if (at := table.locate(options.series_column)) is None:
            raise InputError(f"{table.place}: has no column {quoted(options.series_column)} to name the series.")
        naming = [at]
    else:
        days = table.columns[table.time]
        varied = (pc.binary_join_element_wise(days, table.columns[at], "\x1f") for at in text)
        naming = [at for at, both in zip(text, varied, strict=True) if len(pc.unique(both)) > len(pc.unique(days))]
        naming = naming or text[:1] * (len(text) == 1)
    if unused := [table.names[at] for at in others if at not in naming]:
        notes.append(f"{table.place}: left out, as not among the numbered columns: {listing(unused)}.")
    return pc.binary_join_element_wise(*(as_text(table.columns[at]) for at in naming), " ") if naming else None


def _stacked(columns: list[Cells]) -> Cells:
    """As text, in which typed numbers have an exponent so that no point is taken for a thousands mark."""
    return pa.concat_arrays(
        [
            text_cells([f"{value:.17e}" for value in cells.to_pylist()]) if pa.types.is_floating(cells.type) else cells
            for cells in columns
        ]
    )


def is_missing(values: Cells, options: ReadOptions) -> Mask:
    marks = text_cells([*MISSING_MARKS, *(mark.strip().lower() for mark in options.missing)])
    return as_mask(pc.is_in(pc.utf8_lower(values), marks))


def days_of_months(
    table: Table, rows: Ints, months: Times, days: Ints, values: Cells, options: ReadOptions
) -> tuple[Cells, Mask]:
    """The date of each cell of a calendar, and which cells are of use. One for the 30th of February must be empty."""
    times = months.astype("M8[D]") + (days - 1).astype("m8[D]")
    real, filled = times.astype("M8[M]") == months, ~is_missing(values, options)
    sentinels = "|".join(f"{value:.10g}".replace(".", "[.,]") for value in SENTINELS)
    if (faulty := ~real & filled & ~matches(values, f"(?:{sentinels})[.,]?0*(?:e0)?")).any():
        at = int(faulty.argmax())
        text = quoted(values[at].as_py())
        raise InputError(
            f"{table.place}, {table.unit} {table.lines[rows[at]]}: {months[at]} has no day {days[at]}, but its cell "
            f"holds {text}. If that means no value, say so with {option('missing', text[1:-1])}."
        )
    return text_cells(np.datetime_as_string(times).tolist()), real & filled
