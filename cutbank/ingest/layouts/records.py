"""Tables whose rows are things, such as plants and lines, with names and numbers side by side."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from cutbank.errors import InputError
from cutbank.ingest.files import contents
from cutbank.ingest.grid import UNSAVED, Grid, Table, quoted, text_cells
from cutbank.ingest.layouts.skipping import is_unit_row
from cutbank.ingest.layouts.static import ModelNumbers, is_comment, without_flags
from cutbank.ingest.numbers import UNSAVED_FIX, looks_like_number
from cutbank.ingest.options import ReadOptions
from cutbank.sheets import Sheet

_OPTIONS = ReadOptions(sentinels=False)
_log = logging.getLogger("cutbank")


def read_sheets(path: Path, decimal: str | None = None) -> list[Sheet]:
    """The table of a text file, or one for each visible sheet of a workbook that has any. See `read_model_table`."""
    try:
        found = list(contents(path, _OPTIONS, []))
    except InputError as error:
        raise InputError(without_flags(str(error))) from None
    if not all(isinstance(each, Grid) for each in found):
        raise InputError(f"{path}: save the table as a CSV file, or as a sheet of a workbook.")
    grids = (each for each in found if isinstance(each, Grid))
    return [sheet for grid in grids for sheet in _sheet(grid, grid.title or path.stem, decimal)]


def _sheet(grid: Grid, title: str, decimal: str | None) -> Iterator[Sheet]:
    rows = {row: grid.row(row) for row in np.flatnonzero(grid.filled()).tolist()}
    for row, cells in list(rows.items()):
        if next(filter(None, cells))[0] in "#/`~%":
            numeric = bool(looks_like_number(text_cells(cells[1:])).any())
            if cells[0].startswith("%") or is_comment(cells, has_numbers=numeric):
                del rows[row]
    if not rows:
        return
    filled = {row: sum(map(bool, cells)) for row, cells in rows.items()}
    header = next(row for row in rows if filled[row] >= min(max(filled.values()), 2))
    body = [row for row in rows if row > header]
    if body and is_unit_row(rows[body[0]]) and not looks_like_number(text_cells(rows[body[0]])).any():
        units = rows[body.pop(0)]
        rows[header] = [_with_unit(name, "".join(units[at : at + 1])) for at, name in enumerate(rows[header])]
    used = [at for at, heading in enumerate(rows[header]) if heading]
    for row in body:
        if stray := [at for at, cell in enumerate(rows[row]) if cell and at not in used]:
            raise InputError(f"{grid.where(row)}, column {stray[0] + 1}: {quoted(rows[row][stray[0]])} has no heading.")
        if UNSAVED in rows[row]:
            raise InputError(f"{grid.where(row)}, column {rows[row].index(UNSAVED) + 1}: {UNSAVED_FIX}")
    columns = [grid.column(at, np.array(body, np.int64)) for at in used]
    table = Table(grid.place, [rows[header][at] for at in used], columns, grid.lines[body], grid.unit, time=-1)
    only_numbers = [pc.if_else(looks_like_number(cells), cells, "") for cells in columns] if body else columns
    notes: list[str] = []
    reader = ModelNumbers(replace(table, columns=only_numbers, plain_csv=grid.plain_csv), _OPTIONS, notes, decimal)

    @cache
    def numbers(at: int) -> list[float]:
        said, values = len(notes), reader.read(at).tolist() if body else []
        for note in notes[said:]:
            _log.info("%s", note)
        return values

    texts = list(zip(*(cells.to_pylist() for cells in columns), strict=True))
    yield Sheet(title, table.names, texts, [grid.where(row) for row in (header, *body)], numbers)


def _with_unit(heading: str, unit: str) -> str:
    unit = unit.strip("()[]-")
    return f"{heading} ({unit})" if unit and heading and heading[-1] not in ")]" else heading
