"""Why no dated rows were found in a file, as far as its cells show."""

import numpy as np

from cutbank.errors import InputError
from cutbank.ingest.grid import UNSAVED, Grid, Table, matches, quoted
from cutbank.ingest.numbers import UNSAVED_FIX
from cutbank.ingest.options import ReadOptions, option
from cutbank.ingest.timing.headings import part_named

_TOP_ROWS, _LEFT_COLUMNS = 60, 12


def no_dated_rows(name: str, content: Grid | Table | None, options: ReadOptions) -> InputError:
    if isinstance(content, Grid) and content.filled().any() and (cause := _cause(content, options)):
        return InputError(cause)
    return InputError(
        f"{name}: found no rows with a date and a value. If there are some, name the column of dates with "
        f"{option('time_column', '1')} or the columns of a split date with --time-parts year=1,month=2,day=3, "
        "and their spelling with --date-format or the separator with --separator."
    )


def _cause(grid: Grid, options: ReadOptions) -> str | None:
    rows = np.arange(min(len(grid), _TOP_ROWS))
    columns = [grid.column(at, rows) for at in range(min(int(grid.widths[rows].max()), _LEFT_COLUMNS))]
    for at, cells in enumerate(columns):
        texts = cells.to_pylist()
        if UNSAVED in texts:
            return f"{grid.where(texts.index(UNSAVED))}, column {at + 1}: {UNSAVED_FIX}"
        pairs = matches(cells, r"\d\d?\pZ?[-/\x{2013}]\pZ?\d\d(?:\d\d)?|\d{4}\pZ[-/\x{2013}]\pZ\d\d?")
        if options.date_order is None and 2 * pairs.sum() >= (~matches(cells, "")).sum() and pairs.any():
            return (
                f"{grid.where(int(pairs.argmax()))}, column {at + 1}: {quoted(texts[pairs.argmax()])} does not show "
                f"what it counts. For a week and a year use {option('date_order', 'wy')}; for a month and a year my, "
                "for a quarter qy; and yw, ym or yq if the year comes first."
            )
    for row in rows.tolist() if options.time_parts is None else ():
        parts = {part: at + 1 for at, cell in enumerate(grid.row(row)[:_LEFT_COLUMNS]) if (part := part_named(cell))}
        if len(parts) > 1 and "year" in parts and matches(columns[parts["year"] - 1][row + 1 :], r"\d\d").any():
            flag = ",".join(f"{part}={at}" for part, at in parts.items())
            return f"{grid.where(row)}: the years below have two digits. Say so with --time-parts {flag}."
        if parts.keys() & {"month", "week", "quarter"} and "year" not in parts and len(parts) > 1:
            return f"{grid.where(row)}: these columns give a time within the year, but none gives the year. Add one."
    return None
