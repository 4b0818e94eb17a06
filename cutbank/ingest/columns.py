"""Which columns of a table hold the values, and which rows belong to which series."""

import difflib

import numpy as np
import pandas as pd

from cutbank.errors import InputError
from cutbank.ingest import limits
from cutbank.ingest.grid import Ints, Table, as_text, key, listing, name_matches, quoted
from cutbank.ingest.numbers import Numbers
from cutbank.ingest.options import ReadOptions
from cutbank.ingest.timing.time_column import restates_time


def rows_by_series(
    table: Table, series_column: str | None, used: set[int], *, fill_down: bool = False
) -> dict[str, Ints]:
    """The rows of each series in a long table, or all under no name. With `fill_down` a name holds until the next."""
    if series_column is None:
        return {"": np.arange(len(table.lines))}
    at = table.locate(series_column)
    if at is None:
        raise no_such_column(table.place, series_column, table.names)
    used.add(at)
    labels = pd.Series(as_text(table.columns[at]).to_pylist())
    if fill_down:
        labels = labels.mask(labels == "").ffill().fillna("")
    if (labels == "").any():
        raise table.error(int((labels == "").argmax()), at, "the name of the series is empty.")
    limits.check_shape(table.place, columns=labels.nunique())
    return {str(label): np.asarray(rows) for label, rows in labels.groupby(labels).indices.items()}


def no_such_column(place: str, wanted: str, names: list[str]) -> InputError:
    by_key = {key(name): name for name in names if name}
    close = [name for name in by_key if key(wanted) in name] or difflib.get_close_matches(key(wanted), by_key, 1)
    hint = f" Did you mean {quoted(by_key[close[0]])}?" if close else ""
    return InputError(f"{place}: no column {quoted(wanted)}.{hint} The columns are {listing(by_key.values(), 30)}.")


def pick(place: str, names: dict[int, str], wanted: tuple[str, ...], some_columns: bool) -> dict[int, str]:
    """Columns in the order asked for. One asked for by its whole name is spelled as it was asked."""
    by_key = {key(name): at for at, name in names.items()}
    chosen: dict[int, str] = {}
    for pattern in wanted:
        if key(pattern) in by_key:
            chosen.setdefault(by_key[key(pattern)], pattern.strip())
        elif "*" in pattern and (found := {at: name for at, name in names.items() if name_matches(pattern, name)}):
            chosen |= {at: name for at, name in found.items() if at not in chosen}
        elif not some_columns:
            raise no_such_column(place, pattern, list(names.values()))
    if not chosen:
        raise no_such_column(place, wanted[0], list(names.values()))
    return chosen


def choose_columns(
    table: Table, numbers: Numbers, used: set[int], options: ReadOptions, notes: list[str], some_columns: bool
) -> dict[int, str]:
    names = {at: name for at, name in enumerate(table.names) if at not in used}
    if options.columns is not None:
        wanted = tuple(name for name in options.columns if key(name) != key(table.names[table.time]))
        return pick(table.place, names, wanted or options.columns, some_columns)
    text = [at for at in names if numbers.is_text(at)]
    chosen = {at: name for at, name in names.items() if at not in text}
    if again := [at for at in chosen if restates_time(table, at)]:
        notes.append(f"{table.place}: left out, as times or row numbers: {listing(names[at] for at in again)}.")
        chosen = {at: name for at, name in chosen.items() if at not in again}
    if not chosen:
        if text:
            numbers.read(text[0])  # names the first cell that is not a number
        raise InputError(f"{table.place}: has dates but no column of numbers. Is --separator needed?")
    if text:
        notes.append(f"{table.place}: left out, as not numbers: {listing(names[at] for at in text)}.")
    for at in sorted(table.repeated & chosen.keys()):
        first = names[at].rpartition(" #")[0]
        raise InputError(
            f"{table.place}, column {at + 1}: the name {quoted(first)} is used twice. "
            f"Choose with --columns, where this one is {quoted(names[at])}."
        )
    return chosen


def check_widths(table: Table, last: int) -> None:
    """In a row that lacks cells, nobody can tell which are lacking."""
    if table.widths is not None and (short := (table.widths <= last) & (table.widths > table.time + 1)).any():
        row = int(short.argmax())
        message = "the row ends before this column, so it is cut short or has lost a cell."
        raise table.error(row, int(table.widths[row]), message)
