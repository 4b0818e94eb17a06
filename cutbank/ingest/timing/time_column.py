"""Which column holds the time, and how a time spread over several columns is put together."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cutbank.errors import InputError
from cutbank.ingest.grid import Cells, Grid, Mask, Table, as_mask, key, matches, quoted, text_cells
from cutbank.ingest.numbers import looks_like_number
from cutbank.ingest.options import ReadOptions, option
from cutbank.ingest.timing import dates, spellings

_YEAR = ("year", "yr", "yyyy", "jahr", "ano", "año", "année", "anno", "jaar", "år")
_MONTH = ("month", "mo", "mm", "mon", "monat", "mes", "mês", "mois", "mese", "maand", "period")
_DAY = ("day", "dy", "dd", "tag", "dia", "día", "jour", "giorno", "dag")
_HOUR = ("hour", "hr", "hh", "he", "hour ending", "hour_ending", "stunde", "hora", "heure", "ora", "uur")
_TIME_WORDS = {"date", "dates", "time", "datetime", "timestamp", "week", "datum", "data", "fecha", "zeit", "dato", "ds"}
_TIME_WORDS |= {"mtu", "hour", "yyyymm", "yyyymmdd", *_YEAR, *_MONTH, *_DAY} - {"mm", "mo", "mon"}

_DIGITS = r"\d{4,14}(?:[.,]\d+(?:e0)?)?"
_SAMPLE_ROWS, _SAMPLE_CELLS = 1000, 50_000


def names_time(text: str) -> bool:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())
    return len(words) <= 5 and not text.endswith(":") and not _TIME_WORDS.isdisjoint(words)


def dated_rows(cells: Cells, options: ReadOptions) -> Mask:
    """The rows whose time cell has the shape of this column's times."""
    spelled, digits = dates.looks_like_date(cells), matches(cells, _DIGITS)
    if options.date_format not in (None, "serial"):
        return spelled | dates.fits_format(cells, options.date_format or "")
    if options.date_order in ("my", "ym"):
        spelled |= matches(cells, r"\d\d?[-/.]\d\d(?:\d\d)?")
    return spelled | digits if digits.sum() >= spelled.sum() else spelled


def find_time_column(grid: Grid, options: ReadOptions) -> int | None:
    """Spelled dates are recognised anywhere. Bare numbers need the first place or a heading such as Date."""
    count = min(len(grid), _SAMPLE_ROWS, max(60, int(np.searchsorted(grid.starts, _SAMPLE_CELLS))))
    cells = grid.cells[: grid.starts[count]]
    row_of = np.repeat(np.arange(count), grid.widths[:count])
    column_of = np.arange(len(cells)) - grid.starts[row_of]
    filled = as_mask(pc.not_equal(cells, ""))
    if not filled.any():
        return None
    if options.time_column is not None:
        return _named(grid, cells, column_of, options.time_column)

    numeric = looks_like_number(cells)
    spelled = dates.looks_like_date(cells)
    if options.date_format not in (None, "serial"):
        spelled |= dates.fits_format(cells, options.date_format or "")
    if options.date_order in ("my", "ym"):
        spelled |= matches(cells, r"\d\d?[-/]\d\d")
    # A date with no number beside it is more likely part of a title.
    weight = np.where(np.bincount(row_of, numeric)[row_of] > numeric, 1.0, 1e-4)
    width = int(column_of.max()) + 1
    words: list[list[str]] = [[] for _ in range(width)]
    wordy = filled & ~numeric & ~spelled & (row_of < row_of[np.argmax(weight == 1)] + 100)
    for column, text in zip(column_of[wordy].tolist(), cells.filter(wordy).to_pylist(), strict=True):
        words[column].append(text)
    headed = np.array([any(map(names_time, set(texts))) for texts in words])
    leading = np.arange(width) == column_of[filled].min()
    numbers = np.bincount(column_of, numeric, width)

    def tally(found: Mask) -> np.ndarray:
        return np.bincount(column_of, weight * found, width)

    def bare(pattern: str) -> np.ndarray:
        found = matches(cells, pattern)
        return np.where(2 * np.bincount(column_of, found, width) > numbers, tally(found), 0)

    compact = bare(dates.COMPACT)
    counts = (
        tally(spelled),
        compact * (headed | leading),
        bare(dates.YEAR) * (headed | leading),
        bare(f"{dates.SERIAL}|{dates.EPOCH}") * (headed | (leading & (options.date_format == "serial"))),
        compact * (compact >= np.maximum(numbers - 1, 3)),
    )
    best = max(float(kind.max()) for kind in counts)
    if best == 0 or (best < 1 and np.bincount(row_of, spelled).max() > 1 and numeric.any()):
        return None
    chosen = next(kind for kind in counts if kind.max() >= best / 2)
    candidates = np.flatnonzero(chosen >= chosen.max() / 2).tolist()
    variety = {at: len(pc.unique(cells.filter(column_of == at))) for at in candidates}

    def preference(at: int) -> tuple[bool, bool, bool]:
        heading = " ".join(words[at]).lower()
        is_end = re.search(r"(?<![a-z])(end|to|until|bis)(?![a-z])", heading) is not None
        return 2 * variety[at] <= max(variety.values()), is_end, "utc" not in heading

    return int(min(candidates, key=preference))


def _named(grid: Grid, cells: Cells, column_of: np.ndarray, wanted: str) -> int:
    if wanted.isdecimal() and 1 <= int(wanted) <= column_of.max() + 1:
        return int(wanted) - 1
    for at, text in enumerate(cells.to_pylist()):
        if key(text) == key(wanted):
            return int(column_of[at])
    raise InputError(f"{grid.place}: has no column {quoted(wanted)} to take the time from.")


def as_text(cells: Cells) -> Cells:
    """A typed column as text, with whole numbers written out in full."""
    if not pa.types.is_floating(cells.type):
        return cells
    return text_cells([repr(value).removesuffix(".0") if value == value else "" for value in cells.to_pylist()])


def restates_time(table: Table, at: int) -> bool:
    """Whether a column of numbers only says again when a row is, or counts the rows."""
    name = table.names[at]
    counter = re.fullmatch(r"column_\d+|unnamed: \d+|#|index|row|no\.?|id", key(name))
    if not counter and not names_time(name):
        return False
    cells = as_text(table.columns[at])
    if counter:
        counts = pc.cast(cells, pa.int64()).to_numpy() if matches(cells, r"\d{1,9}").all() else []
        return len(counts) > 2 and bool((np.diff(counts) == 1).all()) and counts[0] <= 1
    if key(name) in ("year", "month", "day", "hour", "week"):
        return bool(matches(cells, r"\d{1,8}").all())
    if re.match(r"(?i)date|time|hour", name) is None:
        return False
    return bool(matches(cells, f"{dates.SERIAL}|{dates.COMPACT}|{dates.EPOCH}").all())


def month_columns(table: Table) -> dict[int, int]:
    """For a year-by-month grid, the column of each month from 1 to 12. Empty for any other table."""
    if not matches(table.columns[table.time], dates.YEAR).all():
        return {}
    months = {at: spellings.month_number(name) for at, name in enumerate(table.names) if at != table.time}
    if not any(months.values()):
        found = {at: re.fullmatch(r"m?(0?[1-9]|1[0-2])", key(table.names[at])) for at in months}
        months = {at: int(number[1]) for at, number in found.items() if number}
        if sorted(filter(None, months.values())) != list(range(1, 13)):
            return {}
    columns = {month: at for at, month in months.items() if month}
    return columns if len(columns) > 1 else {}


def join_time_parts(table: Table) -> set[int]:
    """Complete the time column from columns of months, days and hours. Returns the columns that were used up."""
    used = set()
    cells = table.columns[table.time]

    def take(names: tuple[str, ...]) -> tuple[int, Cells] | None:
        at = table.find(*names)
        if at is None or at == table.time:
            return None
        used.add(at)
        return at, pc.replace_substring_regex(as_text(table.columns[at]), r"\.0$", "")

    if matches(cells, dates.YEAR).all():
        for names in (_MONTH, _DAY):
            if not (part := take(names)):
                break
            cells = pc.binary_join_element_wise(pc.replace_substring_regex(cells, r"\.0$", ""), part[1], "-")
        if not used:
            return used
    if matches(cells, r".*\d:\d\d.*").any():
        table.columns[table.time] = cells
        return used

    clock = r"\d\d?:\d\d(?::\d\d)? ?(?:[ap]m)?"
    for at, column in enumerate(table.columns):
        if at != table.time and pa.types.is_string(column.type) and matches(column[:1], f"{clock}(?: ?- ?{clock})?")[0]:
            if (blank := matches(column, "")).any():
                raise table.error(int(blank.argmax()), at, "the time of day is empty.")
            used.add(at)
            table.names[table.time] += " " + table.names[at]  # either heading may name the zone
            cells = pc.binary_join_element_wise(cells, pc.replace_substring_regex(column, r" ?-.*", ""), " ")
            break
    else:
        if hours := take(_HOUR):
            minutes = take(("minute", "minutes"))
            minute = pc.utf8_lpad(minutes[1], 2, "0") if minutes else "00"
            cells = pc.binary_join_element_wise(
                cells, pc.binary_join_element_wise(_hours(table, *hours), minute, ":"), " "
            )
    table.columns[table.time] = cells
    return used


def _hours(table: Table, at: int, cells: Cells) -> Cells:
    """Hours count from 0 by their start, or from 1 to 24 by their end."""
    if not (whole := matches(cells, r"[01]?\d|2[0-4]")).all():
        row = int(whole.argmin())
        raise table.error(row, at, f"{quoted(cells[row].as_py())} is not an hour from 0 to 24.")
    hours = np.array(pc.cast(cells, pa.int64()))
    by_end = hours.max() == 24 or key(table.names[at]) in ("he", "hour ending", "hour_ending")
    if by_end == (hours.min() == 0):
        raise table.error(0, at, "hours may count from 0 or from 1 here. Give whole days, or write them as 13:00.")
    return pc.cast(pa.array(hours - by_end), pa.string())


def no_time_column(place: str) -> InputError:
    return InputError(
        f"{place}: found no rows with a date and a value. If there are some, name the column of dates with "
        f"{option('time_column', '1')}, and their spelling with --date-format or the separator with --separator."
    )
