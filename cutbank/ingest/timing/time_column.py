"""Which column holds the time, and which of its rows are dated."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cutbank.errors import InputError
from cutbank.ingest.grid import Cells, Grid, Ints, Mask, Table, as_mask, as_text, key, matches, quoted
from cutbank.ingest.numbers import looks_like_number
from cutbank.ingest.options import ReadOptions
from cutbank.ingest.timing import dates, spellings
from cutbank.ingest.timing.headings import names_time, side_named

_DIGITS = r"\d{4,14}(?:[.,]\d+(?:e0)?)?"
_WITH_A_YEAR = ("wy", "yw", "qy", "yq")
_SAMPLE_ROWS, _SAMPLE_CELLS = 1000, 50_000


def dated_rows(cells: Cells, options: ReadOptions) -> Mask:
    """The rows whose time cell has the shape of this column's times."""
    spelled, digits = dates.looks_like_date(cells), matches(cells, _DIGITS)
    if options.date_format not in (None, "serial"):
        return spelled | dates.fits_format(cells, options.date_format or "")
    if options.date_order in ("my", "ym"):
        spelled |= matches(cells, r"\d\d?[-/.]\d\d(?:\d\d)?")
    if options.date_order in _WITH_A_YEAR:
        return spelled | matches(cells, dates.PAIR)
    if "year" in (options.time_parts or {}):
        digits |= matches(cells, r"\d\d?")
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
    parts = options.time_parts or {}
    if wanted := parts.get("date") or parts.get("year") or options.time_column:
        return _named(grid, cells, column_of, wanted)

    numeric = looks_like_number(cells)
    spelled = dates.looks_like_date(cells)
    if options.date_format not in (None, "serial"):
        spelled |= dates.fits_format(cells, options.date_format or "")
    if options.date_order in ("my", "ym"):
        spelled |= matches(cells, r"\d\d?[-/]\d\d")
    if options.date_order in _WITH_A_YEAR:
        spelled |= matches(cells, dates.PAIR) & ~numeric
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
    if options.date_order in _WITH_A_YEAR or any("week" in map(str.lower, texts) for texts in words):
        compact = np.maximum(compact, bare(r"(?:19|20)\d\d[0-5]\d") * (headed | leading))
    counts = (
        tally(spelled),
        compact * (headed | leading),
        bare(dates.YEAR) * (headed | leading),
        bare(f"{dates.SERIAL}|{dates.EPOCH}") * (headed | (leading & (options.date_format == "serial"))),
        compact * (compact >= np.maximum(numbers - 1, 3)),
    )
    best = max(float(kind.max()) for kind in counts)
    if best < 1 and (years := _unheaded_years(grid, count, np.flatnonzero(bare(dates.YEAR) > 1))) is not None:
        return years
    if best == 0 or (best < 1 and np.bincount(row_of, spelled).max() > 1 and numeric.any()):
        return None
    chosen = next(kind for kind in counts if kind.max() >= best / 2)
    candidates = np.flatnonzero(chosen >= chosen.max() / 2).tolist()
    variety = {at: len(pc.unique(cells.filter(column_of == at))) for at in candidates}

    def preference(at: int) -> tuple[bool, bool, bool]:
        heading = " ".join(words[at]).lower()
        is_end = any(side_named(text) == "end" for text in set(words[at]))
        return 2 * variety[at] <= max(variety.values()), is_end != (options.times == "end"), "utc" not in heading

    return int(min(candidates, key=preference))


def _unheaded_years(grid: Grid, count: int, candidates: Ints) -> int | None:
    """Numbers such as 2021 are years if they go in turn, with months beside them or over a column next to them."""
    for at in candidates.tolist():
        rows = np.flatnonzero(matches(grid.column(at, np.arange(count)), dates.YEAR))
        steps = np.abs(np.diff(np.array(grid.column(at, rows).to_pylist(), dtype=np.float64)))
        if (steps <= 1).mean() < 0.6:
            continue
        above = (grid.column(other, np.arange(rows[0])).to_pylist() for other in (at + 1, max(at - 1, 0)))
        if any(spellings.month_number(text) for texts in above for text in texts):
            return int(at)
        beside = (matches(grid.column(other, rows), r"[0-5]?\d").all() for other in (at - 1, at + 1) if other >= 0)
        if (steps <= 1).all() and (steps == 0).any() and any(beside):
            return int(at)
    return None


def _named(grid: Grid, cells: Cells, column_of: np.ndarray, wanted: str) -> int:
    if wanted.isdecimal() and 1 <= int(wanted) <= column_of.max() + 1:
        return int(wanted) - 1
    for at, text in enumerate(cells.to_pylist()):
        if key(text) == key(wanted):
            return int(column_of[at])
    raise InputError(f"{grid.place}: has no column {quoted(wanted)} to take the time from.")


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
