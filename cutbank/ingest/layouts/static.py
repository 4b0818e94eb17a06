"""Tables with no time in them, such as a list of plants or a matrix of limits."""

import logging
import os
import re

import numpy as np
import pandas as pd

from cutbank.errors import InputError
from cutbank.ingest.files import contents
from cutbank.ingest.grid import Grid, Table, as_text, listing, matches, quoted, text_cells
from cutbank.ingest.layouts.skipping import is_remark, is_unit_row, names_summary, without_skipped
from cutbank.ingest.numbers import MARK_NAMES, Numbers, looks_like_number
from cutbank.ingest.options import ReadOptions

_log = logging.getLogger("cutbank")


def read_table(path: str | os.PathLike[str], options: ReadOptions | None = None) -> pd.DataFrame:
    """A table of floats with a header, indexed by the text of its first column.

    A column of remarks, with words and no number, is left out. Every other cell must hold a number. Rows and columns
    that are left out are noted on the logger "cutbank".
    """
    options = (options or ReadOptions()).model_copy(update={"sentinels": False})
    notes: list[str] = []
    table = _find(path, options, notes)
    frame = _numbers(table, Numbers(table, options, notes), notes, blanks=False)
    _report(notes)
    return frame


def read_model_table(path: str | os.PathLike[str], decimal: str | None = None, *, as_1_0: bool = False) -> pd.DataFrame:
    """As `read_table`, with NaN for an empty cell: the model knows which cells it needs.

    A project's `decimal` is set for its time series, so here it settles only numbers that would else be refused. No
    other reading option reaches a model's tables, and no message suggests one. To replay its decisions, `as_1_0` takes
    the rows that release 1.0.0 took: none that begins with #, and totals unless they come last.
    """
    options = ReadOptions(sentinels=False)
    notes: list[str] = []
    try:
        table = _find(path, options, notes, as_1_0)
    except InputError as error:
        raise InputError(without_flags(str(error))) from None
    notes[:] = map(without_flags, notes)
    frame = _numbers(table, ModelNumbers(table, options, notes, decimal), notes, blanks=True, summaries=as_1_0)
    _report(notes)
    return frame


def without_flags(message: str) -> str:
    return re.sub(r"(?<=\. )[A-Z][^.]* --[a-z].*", "Save the table as a CSV file in UTF-8.", message)


class ModelNumbers(Numbers):
    def __init__(self, table: Table, options: ReadOptions, notes: list[str], decimal: str | None) -> None:
        super().__init__(table, options, notes)
        self._decimal = decimal

    def _fix_for_text(self, text: str) -> str:
        return "Write a number, or leave the cell empty if the model does not use it."

    def _notes_on_points(self, text: str) -> list[str]:
        note = (
            f"{self.table.place}: points are read as decimal. If they mark thousands, write the numbers without them."
        )
        return [] if self._decimal == "." else [note]

    def _settle(self, row: int, position: int, written: str) -> str:
        if self._decimal is not None:
            note = f"{self.table.place}: read with a decimal {MARK_NAMES[self._decimal]}, as [data] says."
            self.notes += [] if note in self.notes else [note]
            return self._decimal
        text, other = self._text(row, position), "," if written == "." else "."
        message = (
            f"{quoted(text)} is ambiguous, and nothing else in the file settles it. For {text.replace(written, '')} "
            f'write it so, or set decimal = "{MARK_NAMES[other]}" under [data]; '
            f'for {text.replace(",", ".")} write {text}0, or set decimal = "{MARK_NAMES[written]}".'
        )
        raise self.table.error(row, position, message)


def _report(notes: list[str]) -> None:
    for note in notes:
        _log.info("%s", note)


def _find(path: str | os.PathLike[str], options: ReadOptions, notes: list[str], as_1_0: bool = False) -> Table:
    content = next(contents(path, options, notes), None)
    if content is None:
        raise InputError(f"{path}: the workbook has no sheet to read.")
    content = without_skipped(content, options, notes)
    table = content if isinstance(content, Table) else _table(content, notes, as_1_0)
    table.name_columns()
    return table


def _numbers(
    table: Table, numbers: Numbers, notes: list[str], *, blanks: bool, summaries: bool = False
) -> pd.DataFrame:
    columns, remarks = {}, []
    for at, name in enumerate(table.names[1:], 1):
        if numbers.is_text(at) and not looks_like_number(table.columns[at]).any():
            remarks.append(name)
        elif at in table.repeated:
            raise InputError(
                f"{table.place}, column {at + 1}: the name {quoted(name.rpartition(' #')[0])} is used twice."
            )
        elif not (re.fullmatch(r"column_\d+", name) and matches(as_text(table.columns[at]), "").all()):
            columns[at] = numbers.read(at)
    if remarks:
        notes.append(f"{table.place}: left out, as not numbers: {listing(remarks)}.")
    labels = pd.Index(as_text(table.columns[0]).to_pylist(), name=table.names[0] or None)
    frame = pd.DataFrame(columns, labels)
    kept = np.ones(len(frame), dtype=bool) if summaries else _without_summaries(table, frame, notes)
    for at, values in columns.items():
        if not blanks and (empty := np.isnan(values) & kept).any():
            raise table.error(int(empty.argmax()), at, "the number is missing.")
    return frame[kept].set_axis([table.names[at] for at in columns], axis=1)


def _without_summaries(table: Table, frame: pd.DataFrame, notes: list[str]) -> np.ndarray:
    """Which rows are data. A summary needs both the label and the numbers of one: "Total Gas" may be a plant."""
    kept, values, since = np.ones(len(frame), dtype=bool), frame.to_numpy(), 0
    for row, label in enumerate(frame.index):
        where = f"{table.place}, {table.unit} {table.lines[row]}"
        named, last = names_summary(label) or not label, row == len(frame) - 1
        if not row or not (named or last):
            continue
        groups = [group for group in (values[:row][kept[:row]], values[since:row]) if len(group)]
        if named and any(_sums_up(values[row], group) for group in groups):
            kept[row], since = False, row + 1
            notes.append(f"{where}: left out {quoted(label)}, which sums up the rows above it.")
        elif named and label and re.search(r"(?i)\b(total|sum)", label):
            notes.append(f"{where}: {quoted(label)} is not the sum of the rows above it, so it is read like them.")
        elif row > 1 and (values[row] != 0).sum() > 1 and np.allclose(values[row], groups[0].sum(axis=0)):
            notes.append(f"{where}: {quoted(label)} is the sum of the rows above it. If it is their total, remove it.")
    return kept


def _sums_up(row: np.ndarray, above: np.ndarray) -> bool:
    """Whether half the numbers are their columns' sums, or all are one statistic, as a printed table rounds them."""
    filled, frame = np.nan_to_num(row) != 0, pd.DataFrame(above)
    if filled.any() and np.isclose(row, frame.sum(), rtol=1e-3)[filled].mean() >= (0.5 if len(above) > 1 else 1):
        return True
    statistics = (frame.mean(), frame.min(), frame.max())
    return (
        len(above) > 1
        and filled.sum() > 1
        and any(np.isclose(row, each, rtol=1e-2)[filled].all() for each in statistics)
    )


def _table(grid: Grid, notes: list[str], as_1_0: bool) -> Table:
    def leave_out(row: int, kind: str) -> None:
        notes.append(f"{grid.where(row)}: left out as {kind}: {quoted(' '.join(filter(None, grid.row(row))))}.")

    rows = {row: grid.row(row) for row in np.flatnonzero(grid.filled()).tolist()}
    numeric = [row for row, cells in rows.items() if looks_like_number(text_cells(cells[1:])).any()]
    remarks = [
        row
        for row, cells in rows.items()
        if (is_remark(cells) if as_1_0 else is_comment(cells, has_numbers=row in numeric))
    ]
    rows = {row: cells for row, cells in rows.items() if row not in remarks}
    extents = {row: max(at + 1 for at, cell in enumerate(cells) if cell) for row, cells in rows.items()}
    for row in sorted({*remarks} & {*numeric}):
        leave_out(row, "a comment")
    numeric = [row for row in numeric if row in rows]
    if not numeric:
        raise InputError(f"{grid.place}: found no table with a header, labels in its first column and numbers.")
    width = int(np.median([extents[row] for row in numeric]))
    header = next(row for row in rows if sum(map(bool, rows[row][1:])) >= width - 1 or row == numeric[-1])
    while (below := header + 1) in rows and below not in numeric and extents[below] > extents[header]:
        header = below  # the row above only names a group of columns
    if any(re.search(r"^-?\d+[.,]\d+(e0)?$", cell) for cell in rows[header][1:]):
        raise InputError(f"{grid.where(header)}: these are numbers, where a header of names is needed.")
    for row in numeric:
        if row < header:
            leave_out(row, "a title")
    body = [row for row in rows if row > header]
    if body and body[0] not in numeric and is_unit_row(rows[body[0]][1:]):
        del body[0]
    while body and (extents[body[-1]] == 1 or re.fullmatch(r"(?i)(total|sum)s?:?", rows[body[-1]][0])):
        if re.fullmatch(r"\S+", rows[body[-1]][0]) and extents[body[-1]] == 1:
            break  # a label whose numbers are lost, not a sentence
        leave_out(body.pop(), "a footer")
    if not body:
        raise InputError(f"{grid.place}: has a header but no rows.")
    width = extents[header]
    for row in body:
        if extents[row] > width:
            raise InputError(f"{grid.where(row)}, column {extents[row]}: has more cells than the header.")
    columns = [grid.column(at, np.array(body)) for at in range(width)]
    first = next(at for at in range(width) if rows[header][at] or not matches(columns[at], "").all())
    names = rows[header][first:width]
    return Table(grid.place, names, columns[first:], grid.lines[body], grid.unit, plain_csv=grid.plain_csv)


def is_comment(cells: list[str], *, has_numbers: bool) -> bool:
    """Units are numbered "#2", under the heading "#"."""
    first, *rest = filter(None, cells)
    if first == "#":
        return has_numbers or len(rest) < 2 or any(" " in cell for cell in rest)
    return is_remark(cells) and not (has_numbers and re.match(r"#\d", first))
