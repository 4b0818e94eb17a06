"""Tables with no time in them, such as a list of plants or a matrix of limits."""

import os
import re

import numpy as np
import pandas as pd

from cutbank.errors import InputError
from cutbank.ingest.files import contents
from cutbank.ingest.grid import Grid, Table, matches, quoted, text_cells
from cutbank.ingest.layouts.blocks import is_remark, is_unit_row
from cutbank.ingest.numbers import Numbers, looks_like_number
from cutbank.ingest.options import ReadOptions
from cutbank.ingest.timing.time_column import as_text


def read_table(path: str | os.PathLike[str], options: ReadOptions | None = None) -> pd.DataFrame:
    """A table of floats with a header, indexed by the text of its first column.

    A column of remarks, with words and no number, is left out. Every other cell must hold a number.
    """
    options = (options or ReadOptions()).model_copy(update={"sentinels": False})
    content = next(contents(path, options, []), None)
    if content is None:
        raise InputError(f"{path}: the workbook has no sheet to read.")
    table = content if isinstance(content, Table) else _table(content)
    table.name_columns()
    numbers = Numbers(table, options, [])
    columns = {}
    for at, name in enumerate(table.names[1:], 1):
        if numbers.is_text(at) and not looks_like_number(table.columns[at]).any():
            continue
        if at in table.repeated:
            raise InputError(
                f"{table.place}, column {at + 1}: the name {quoted(name.rpartition(' #')[0])} is used twice."
            )
        columns[name] = numbers.read(at)
        if np.isnan(columns[name]).any():
            raise table.error(int(np.isnan(columns[name]).argmax()), at, "the number is missing.")
    return pd.DataFrame(columns, pd.Index(as_text(table.columns[0]).to_pylist(), name=table.names[0] or None))


def _table(grid: Grid) -> Table:
    rows = {row: grid.row(row) for row in np.flatnonzero(grid.filled()).tolist()}
    rows = {row: cells for row, cells in rows.items() if not is_remark(cells)}
    extents = {row: max(at + 1 for at, cell in enumerate(cells) if cell) for row, cells in rows.items()}
    numeric = [row for row, cells in rows.items() if looks_like_number(text_cells(cells[1:])).any()]
    if not numeric:
        raise InputError(f"{grid.place}: found no table with a header, labels in its first column and numbers.")
    width = int(np.median([extents[row] for row in numeric]))
    header = next(row for row in rows if sum(map(bool, rows[row][1:])) >= width - 1 or row == numeric[-1])
    if any(re.search(r"^-?\d+[.,]\d+(e0)?$", cell) for cell in rows[header][1:]):
        raise InputError(f"{grid.where(header)}: these are numbers, where a header of names is needed.")
    body = [row for row in rows if row > header]
    if body and body[0] not in numeric and is_unit_row(rows[body[0]][1:]):
        del body[0]
    while body and (extents[body[-1]] == 1 or re.fullmatch(r"(?i)(total|sum)s?:?", rows[body[-1]][0])):
        if re.fullmatch(r"\S+", rows[body[-1]][0]) and extents[body[-1]] == 1:
            break  # a label whose numbers are lost, not a sentence
        del body[-1]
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
