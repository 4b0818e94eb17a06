"""Finding the table in a grid: titles, headers, units, footers, and further tables below."""

import re
from dataclasses import dataclass, field

import numpy as np

from cutbank.errors import InputError
from cutbank.ingest.grid import UNSAVED, Grid, Ints, Table, as_text, key, matches, quoted, text_cells
from cutbank.ingest.layouts.headers import HEADER_ROWS, find_header
from cutbank.ingest.layouts.skipping import is_remark, is_unit_row, names_summary
from cutbank.ingest.numbers import MISSING_MARKS, UNSAVED_FIX, looks_like_number
from cutbank.ingest.options import ReadOptions, option
from cutbank.ingest.timing import dates
from cutbank.ingest.timing.headings import names_time
from cutbank.ingest.timing.time_column import dated_rows, find_time_column

_MOST_STRAY_ROWS = 2000


@dataclass(eq=False)
class _Block:
    """One table's dated rows, and the other rows since the table before it."""

    above: list[int]
    runs: list[Ints] = field(default_factory=list)
    below: list[int] = field(default_factory=list)
    summaries: list[int] = field(default_factory=list)
    headed: bool = True  # or else it shares the header of the table before it


def find_table(content: Grid | Table, options: ReadOptions, notes: list[str]) -> Table | None:
    """The wanted table with its time column marked, or None if nothing here is dated."""
    if isinstance(content, Table):
        return _typed_table(content, options)
    grid = content
    time = find_time_column(grid, options)
    if time is None and (row := _row_of_dates(grid)) is not None:
        grid = _transposed(grid, row)
        time = find_time_column(grid, options)
    if time is None:
        return None
    blocks = _Splitter(grid, time, options).blocks()
    if not blocks:
        return None
    block = _choose(grid, blocks, options.table, notes)
    above = next(each.above for each in reversed(blocks[: blocks.index(block) + 1]) if each.headed)
    table = _build(grid, block, above, time, notes)
    table.prose = " ".join(" ".join(grid.row(row)) for row in [*blocks[0].above, *block.above, *blocks[-1].below])
    return table


def _typed_table(table: Table, options: ReadOptions) -> Table | None:
    head = zip(*(as_text(column[:100]).to_pylist() for column in table.columns), strict=True)
    time = find_time_column(Grid.from_rows(table.place, enumerate([table.names, *head])), options)
    if time is None or not len(table.lines):
        return None
    table.time = time
    table.columns[time] = as_text(table.columns[time])
    table.name_columns()
    return table


def _row_of_dates(grid: Grid) -> int | None:
    """Where time runs across the page."""
    for row in range(min(len(grid) - 1, 50)):
        cells = text_cells([cell for cell in grid.row(row)[1:] if cell])
        dated = dates.looks_like_date(cells) | matches(cells, f"{dates.YEAR}|{dates.COMPACT}")
        # Several columns of labels may come before the dates, and a total after them.
        labels = ~dated & ~looks_like_number(cells)
        together = dated.sum() > 1 and (dated | labels).all() and np.ptp(np.flatnonzero(dated)) + 1 == dated.sum()
        below = (text_cells(grid.row(each)) for each in range(row + 1, min(row + 4, len(grid))))
        over_numbers = together and any(2 * looks_like_number(each).sum() >= dated.sum() for each in below)
        if len(cells) > 1 and (dated.mean() > 0.8 or (over_numbers and len(set(cells.to_pylist())) == len(cells))):
            return row
    return None


def _transposed(grid: Grid, first: int) -> Grid:
    """With the columns of labels as the header, on whichever side of the dates they are."""
    body = [row for row in range(first + 1, len(grid)) if not _is_fence_or_units(grid.row(row))]
    rows = np.array([first, *body])
    order = list(range(int(grid.widths[rows].max())))
    if dates.looks_like_date(grid.column(0, rows[:1]))[0]:
        undated = ~dates.looks_like_date(text_cells(grid.row(first)))
        labels = [at for at in np.flatnonzero(undated).tolist() if not looks_like_number(grid.column(at, rows)).any()]
        order = [*reversed(labels), *(at for at in order if at not in labels)]
    return grid.transposed(rows, order)


def _is_fence_or_units(cells: list[str]) -> bool:
    return bool(cells) and (cells[0].startswith(("```", "~~~")) or (not cells[0] and is_unit_row(cells)))


class _Splitter:
    """Tells the rows between dated rows apart: a remark is skipped, a header starts a table, a bad date is an error."""

    def __init__(self, grid: Grid, time: int, options: ReadOptions) -> None:
        self.grid, self.time, self.one_table = grid, time, options.series_column is not None
        self.times = grid.column(time)
        self.dated = dated_rows(self.times, options)
        self.filled = grid.filled()
        if time > 0:
            self.dated &= ~matches(grid.column(0), r"#[^nN].*|#")

    def blocks(self) -> list[_Block]:
        used = np.flatnonzero(self.filled > 0)
        blocks: list[_Block] = []
        between: list[int] = []
        for run in np.split(used, np.flatnonzero(np.diff(self.dated[used])) + 1):
            if not len(run):
                continue
            if not self.dated[run[0]] or self._is_title(run, first=not blocks):
                between += run.tolist()
                if len(between) > _MOST_STRAY_ROWS:
                    raise self._not_a_date(between[0])
                continue
            if blocks:
                between = self._without_summaries(between, blocks[-1])
            if not blocks or self._starts_table(between, blocks[-1], run):
                blocks.append(_Block(between, headed=not blocks or any(map(self._is_header, between))))
                self._check_above(between, run)
            blocks[-1].runs.append(run)
            between = []
        if blocks:
            blocks[-1].below = between
            self._check_below(self._without_summaries(between, _Block([])))
        return blocks

    def _without_summaries(self, rows: list[int], block: _Block) -> list[int]:
        """Totals and means below a table's rows go to its `summaries`."""
        for row in rows:
            text = self.times[row].as_py()
            if text == UNSAVED:
                raise self._not_a_date(row)
            label = text or next(cell for cell in self.grid.row(row) if cell)
            if names_summary(label) and self._has_numbers(row):
                block.summaries.append(row)
        return [row for row in rows if row not in block.summaries[-len(rows) :]]

    def _starts_over(self, last: _Block, run: Ints) -> bool:
        return bool(self.times.take(np.concatenate(last.runs)).index(self.times[int(run[0])]).as_py() >= 0)

    def _values(self, row: int) -> list[str]:
        return [cell for at, cell in enumerate(self.grid.row(row)) if at != self.time and cell]

    def _has_numbers(self, row: int) -> bool:
        return not is_remark(self.grid.row(row)) and bool(looks_like_number(text_cells(self._values(row))).any())

    def _is_title(self, run: Ints, *, first: bool) -> bool:
        """A date alone above the table, as in "Exported, 2024-01-31"."""
        if not first or len(run) > 3 or any(map(self._has_numbers, run)):
            return False
        return bool(self.dated[run[-1] + 1 :].any()) and not all(
            cell.lower() in MISSING_MARKS for row in run for cell in self._values(row) or ["title"]
        )

    def _starts_table(self, between: list[int], last: _Block, run: Ints) -> bool:
        rows = [row for row in between if not is_remark(self.grid.row(row))]
        if not rows:
            after_summary = bool(last.summaries) and last.summaries[-1] > last.runs[-1][-1]
            return after_summary and not self.one_table and self._starts_over(last, run)
        if self.grid.row(rows[-1]) in map(self.grid.row, last.above[-HEADER_ROWS:]) and len(rows) == 1:
            # The header again, as in files joined end to end, unless the times start over too.
            return self._starts_over(last, run)
        headers = [row for row in rows if self._is_header(row)]
        if headers:
            self._check_below([row for row in rows if row < headers[0]])
            return True
        for row in rows:
            if self._values(row) or re.match(r"\d", self.times[row].as_py()):
                raise self._not_a_date(row)
        return self._starts_over(last, run)

    def _is_header(self, row: int) -> bool:
        words = [cell for cell in self._values(row) if cell.lower() not in MISSING_MARKS]
        return bool(words) and not self._has_numbers(row) and not re.match(r"\d", self.times[row].as_py())

    def _check_above(self, above: list[int], run: Ints) -> None:
        """A first row with a broken date must not pass for a header."""
        if above and self._has_numbers(row := above[-1]):
            fractions = any(re.search(r"\d[.,]\d", cell) for cell in self._values(row))
            filled = [cell for cell in self._values(row) if cell.lower() not in MISSING_MARKS]
            only_numbers = looks_like_number(text_cells(filled)).all()
            under_header = len(above) > 1 and self.filled[above[-2]] >= self.filled[run[0]] - 1 > 0
            text = self.times[row].as_py()
            like_data = only_numbers and (fractions or (under_header and self._is_header(above[-2])))
            like_data &= self.grid.unit != "position"  # across the page, a column of codes may label the rows
            if re.match(r"\d", text) or (like_data and not names_time(text)):
                raise self._not_a_date(row)

    def _check_below(self, below: list[int]) -> None:
        """Nor may a last row with a broken date pass for a footer."""
        row = next((row for row in below if not is_remark(self.grid.row(row))), None)
        if row is not None:
            text = self.times[row].as_py()
            broken = re.fullmatch(r"[\d/.: -]{4,}", text) or (re.search(r"\d", text) and self._has_numbers(row))
            adjoins = row > 0 and self.dated[row - 1]
            lost = adjoins and self.filled[row] >= self.filled[row - 1] - 1 and not text.endswith(":")
            labelled = any(map(names_summary, self.grid.row(row)))
            if (broken or (lost and self._has_numbers(row))) and not labelled:
                raise self._not_a_date(row)

    def _not_a_date(self, row: int) -> InputError:
        text = self.times[row].as_py()
        problem = f"{quoted(text)} is not a date like those of the other rows" if text else "the date is empty"
        where = f"{self.grid.where(row)}, column {self.time + 1}"
        if text == UNSAVED:
            return InputError(f"{where}: {UNSAVED_FIX}")
        fix = "--skip-rows or --skip-footer"
        if re.search(r"[^\W\d]", text) and self.grid.unit != "position":
            fix = option("skip_matching", quoted(text)[1:-1])
        return InputError(f"{where}: {problem}. If the row is no data, leave it out with {fix}.")


def _title(grid: Grid, block: _Block) -> str:
    """The line before the header, unless it ends a sentence. Without one, a name at the start of the first row."""
    first = grid.row(int(block.runs[0][0]))[0]
    if len(block.above) < 2 and first[:1].isalpha() and not dates.looks_like_date(text_cells([first]))[0]:
        return first
    if not block.headed and block.above:
        return " ".join(filter(None, grid.row(block.above[-1])))
    title = " ".join(cell for row in block.above[-2:-1] for cell in grid.row(row) if cell)
    return "" if title.endswith(".") else title


def _choose(grid: Grid, blocks: list[_Block], wanted: str | None, notes: list[str]) -> _Block:
    if wanted is None and len(blocks) == 1:
        return blocks[0]
    titles = [_title(grid, block) for block in blocks[:100]]
    choices = "; ".join(
        f"{number} at {grid.unit} {grid.lines[block.runs[0][0]]}" + (f" {quoted(title)}" if title else "")
        for number, (block, title) in enumerate(zip(blocks[:12], titles, strict=False), 1)
    )
    if wanted is None:
        notes.append(f"{grid.place}: took the first of {len(blocks)} tables. Choose with --table: {choices}.")
        return blocks[0]
    if wanted.isdecimal():
        found = blocks[int(wanted) - 1 : int(wanted)]
    else:
        found = [block for block, title in zip(blocks, titles, strict=False) if key(wanted) in key(title)]
    if len(found) != 1:
        problem = "several tables match" if found else "there is no table"
        raise InputError(f"{grid.place}: {problem} {quoted(wanted)}. Choose with {option('table', '1')}: {choices}.")
    return found[0]


def _build(grid: Grid, block: _Block, above: list[int], time: int, notes: list[str]) -> Table:
    rows = np.concatenate(block.runs)
    widths = grid.widths[rows]
    columns = [grid.column(at, rows) for at in range(int(widths.max()))]
    blank = text_cells([""])
    occupied = [at for at, cells in enumerate(columns) if cells[0].as_py() or not cells.unique().equals(blank)]
    usual = int(np.median(widths))
    header = find_header(grid, above, time, [at for at in occupied if at != time and at < usual])
    if header is None:
        notes.append(f"{grid.place}: found no header, so columns are named by their place.")
    known = usual if header is None else max((at + 1 for at, name in enumerate(header) if name), default=0)
    for at in occupied:
        if at != time and at >= (known if header is None else max(known, min(len(header), usual))):
            row = int(rows[(~matches(columns[at], "")).argmax()])
            raise InputError(
                f"{grid.where(row)}, column {at + 1}: has more cells than the {'header' if header else 'other rows'}. "
                "A number with a comma in it needs quotes, or another separator (--separator). "
                "If a title was taken for the header, use --skip-rows."
            )
    names = ((header or []) + [""] * len(columns))[: len(columns)]
    keep = [at for at in range(len(columns)) if names[at] or at in occupied]
    if block.summaries:
        more = f", with {len(block.summaries) - 1} more such rows" if block.summaries[1:] else ""
        text = quoted(" ".join(filter(None, grid.row(block.summaries[0]))))
        notes.append(f"{grid.where(block.summaries[0])}: left out as a summary{more}: {text}.")
    if skipped := [row for row in block.below if any(re.search(r"\d", cell) for cell in grid.row(row)[1:])]:
        notes.append(f"{grid.where(skipped[0])}: left out as a footer: {quoted(' '.join(grid.row(skipped[0])))}.")
    table = Table(grid.place, [names[at] for at in keep], [columns[at] for at in keep], grid.lines[rows], grid.unit)
    table.time, table.plain_csv, table.widths = keep.index(time), grid.plain_csv, np.searchsorted(keep, widths)
    table.places = keep
    table.name_columns()
    return table
