"""One source to one tidy time series."""

import difflib
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cutbank.errors import InputError
from cutbank.ingest import limits
from cutbank.ingest.files import Source, contents, name_of
from cutbank.ingest.grid import Floats, Ints, Table, Times, key, listing, name_matches, quoted
from cutbank.ingest.layouts.blocks import find_table
from cutbank.ingest.numbers import Numbers
from cutbank.ingest.options import ReadOptions, option
from cutbank.ingest.periods import detect_frequency
from cutbank.ingest.timing.clocks import place_in_time
from cutbank.ingest.timing.dates import Written, read_dates
from cutbank.ingest.timing.time_column import as_text, join_time_parts, month_columns, no_time_column, restates_time


@dataclass(frozen=True)
class Reading:
    """A source as it was understood.

    `frame` is float64 with NaN for missing, oldest first, on a unique naive DatetimeIndex that is UTC where the zone
    is known. `frequency` is hour, day, business_day, week, month or None. `notes` tell the user what was decided.
    """

    frame: pd.DataFrame
    frequency: str | None
    notes: list[str]


@dataclass
class Series:
    """Values on sorted, distinct instants (the index of `frame`), with the local time of each row."""

    frame: pd.DataFrame
    local: Times
    percent_signs: set[str] = field(default_factory=set)  # columns that are fractions already
    zoned: bool = False

    @property
    def instants(self) -> Times:
        return self.frame.index.to_numpy("M8[s]")


def read(source: Source, options: ReadOptions | None = None) -> Reading:
    """Read a path, "-" for standard input, a DataFrame, or a database URL with `options.query`.

    Raises InputError, naming the line and column, for what is faulty or can be read in two ways.
    """
    notes: list[str] = []
    series = read_series(source, options or ReadOptions(), notes)
    frame = series.frame.rename_axis("time_utc" if series.zoned else "time")
    return Reading(frame, detect_frequency(series.instants, series.local), notes)


def read_series(
    source: Source, options: ReadOptions, notes: list[str], *, hourly: bool = False, some_columns: bool = False
) -> Series:
    """With `some_columns`, one of the wanted columns is enough, as the rest may be in other files."""
    for content in contents(source, options, notes):
        if table := find_table(content, options, notes):
            break
    else:
        raise no_time_column(name_of(source))
    if months := month_columns(table):
        return _read_month_grid(table, months, options, notes, some_columns)

    used = {table.time} | join_time_parts(table)
    written = read_dates(table, options, notes)
    table.plain_csv &= not written.day_first  # where days come first, points often mark thousands
    groups = _groups(table, options.series_column, used)
    numbers = Numbers(table, options, notes)
    chosen = _choose_columns(table, numbers, used, options, notes, some_columns)
    values = np.column_stack([numbers.read(at) for at in chosen])
    _check_widths(table, max(chosen))
    signs = [name for at, name in chosen.items() if at in numbers.percent]
    if signs:
        notes.append(f"{table.place}: percent signs in {listing(signs)} are read as fractions: 5% is 0.05.")

    parts = []
    for label, rows in groups.items():
        names = {name: label if len(chosen) == 1 and label else f"{label} {name}".strip() for name in chosen.values()}
        part = _in_order(table, written, rows, values[rows], list(names.values()), options, notes, hourly)
        part.percent_signs = {names[name] for name in signs}
        parts.append(part)
    if len(parts) == 1:
        return parts[0]
    local = pd.concat([pd.Series(part.local, part.frame.index) for part in parts])
    local = local[~local.index.duplicated()].sort_index()
    limits.check_shape(table.place, rows=len(local), columns=len(parts) * len(chosen))
    frame = pd.concat([part.frame.reindex(local.index) for part in parts], axis=1)
    signed = set().union(*(part.percent_signs for part in parts))
    return Series(frame, local.to_numpy("M8[s]"), signed, parts[0].zoned)


def _groups(table: Table, series_column: str | None, used: set[int]) -> dict[str, Ints]:
    """The rows of each series in a long table, or all rows under no name."""
    if series_column is None:
        return {"": np.arange(len(table.lines))}
    at = table.find(series_column)
    if at is None:
        raise no_such_column(table.place, series_column, table.names)
    used.add(at)
    labels = pd.Series(as_text(table.columns[at]).to_pylist())
    if (labels == "").any():
        raise table.error(int((labels == "").argmax()), at, "the name of the series is empty.")
    limits.check_shape(table.place, columns=labels.nunique())
    return {str(label): np.asarray(rows) for label, rows in labels.groupby(labels).indices.items()}


def no_such_column(place: str, wanted: str, names: list[str]) -> InputError:
    by_key = {key(name): name for name in names if name}
    close = [name for name in by_key if key(wanted) in name] or difflib.get_close_matches(key(wanted), by_key, 1)
    hint = f" Did you mean {quoted(by_key[close[0]])}?" if close else ""
    return InputError(f"{place}: no column {quoted(wanted)}.{hint} The columns are {listing(by_key.values(), 30)}.")


def _pick(place: str, names: dict[int, str], wanted: tuple[str, ...], some_columns: bool) -> dict[int, str]:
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


def _choose_columns(
    table: Table, numbers: Numbers, used: set[int], options: ReadOptions, notes: list[str], some_columns: bool
) -> dict[int, str]:
    names = {at: name for at, name in enumerate(table.names) if at not in used}
    if options.columns is not None:
        wanted = tuple(name for name in options.columns if key(name) != key(table.names[table.time]))
        return _pick(table.place, names, wanted or options.columns, some_columns)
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


def _check_widths(table: Table, last: int) -> None:
    """In a row that lacks cells, nobody can tell which are lacking."""
    if table.widths is not None and (short := (table.widths <= last) & (table.widths > table.time + 1)).any():
        row = int(short.argmax())
        message = "the row ends before this column, so it is cut short or has lost a cell."
        raise table.error(row, int(table.widths[row]), message)


def _read_month_grid(
    table: Table, months: dict[int, int], options: ReadOptions, notes: list[str], some_columns: bool
) -> Series:
    name = _pick(table.place, {0: "value"}, options.columns or ("value",), some_columns)[0]
    numbers = Numbers(table, options, notes)
    values = np.column_stack([numbers.read(at) for at in months.values()])
    years = read_dates(table, options.model_copy(update={"date_format": None}), notes)
    if table.widths is not None:  # the newest year may stop early
        table.widths = np.where(years.times == years.times.max(), len(table.names), table.widths)
        _check_widths(table, max(months.values()))
    times = years.times.astype("M8[M]")[:, None] + _month_offsets(table, list(months), options).astype("m8[M]")
    rows = np.repeat(np.arange(len(values)), len(months))
    order = np.argsort(times.ravel(), kind="stable")
    flat = values.reshape(-1, 1)[order]
    series = _distinct(table, rows[order], times.ravel()[order].astype("M8[s]"), flat, [name], notes, zoned=True)
    known = np.flatnonzero(series[name].notna())
    if not len(known):
        raise InputError(f"{table.place}: the grid of years and months has no values.")
    series = series.iloc[known[0] : known[-1] + 1]
    others = [title for at, title in enumerate(table.names) if at != table.time and at not in months.values()]
    without = f", without {listing(others)}" if others else ""
    notes.append(f"{table.place}: read years by months as one series, {quoted(name)}{without}.")
    return Series(series, series.index.to_numpy("M8[s]"), {name} if numbers.percent else set())


def _month_offsets(table: Table, months: list[int], options: ReadOptions) -> Ints:
    """Months since January of a row's year. Water and fiscal years run across New Year."""
    offsets: Ints = np.array(months) - 1
    steps = np.diff(offsets)
    if not (steps % 12 == 1).all() or (steps > 0).all():
        return offsets
    if options.grid_year is None:
        raise InputError(
            f"{table.place}: each row runs across New Year. If a row is named after the year it ends in, as water "
            f"years are, use {option('grid_year', 'end')}; otherwise --grid-year start."
        )
    return np.asarray(offsets[0] + np.arange(len(months)) - (12 if options.grid_year == "end" else 0))


def _in_order(
    table: Table,
    written: Written,
    rows: Ints,
    values: Floats,
    names: list[str],
    options: ReadOptions,
    notes: list[str],
    hourly: bool,
) -> Series:
    has_values = np.asarray(~np.isnan(values).all(axis=1))
    clock = place_in_time(table, written, rows, has_values, options.timezone, hourly=hourly)
    if clock.zoned and (note := f"{table.place}: times are given in UTC.") not in notes:
        notes.append(note)
    real = np.flatnonzero(~np.isnat(clock.instants))
    order = real[np.argsort(clock.instants[real], kind="stable")]
    if not len(order):
        raise table.error(int(rows[0]), table.time, "the clocks skipped this hour, and there is no other row.")
    instants = clock.instants[order]
    frame = _distinct(table, rows[order], instants, values[order], names, notes, zoned=clock.zoned)
    return Series(
        frame, clock.local[order][np.diff(instants, prepend=instants[:1] - 1).astype(bool)], zoned=clock.zoned
    )


def _distinct(
    table: Table, rows: Ints, instants: Times, values: Floats, names: list[str], notes: list[str], *, zoned: bool
) -> pd.DataFrame:
    """One row for each of the sorted instants. Exact copies are dropped; rows that disagree are an error."""
    again = np.flatnonzero(instants[1:] == instants[:-1]) + 1
    same = ((values[again] == values[again - 1]) | (np.isnan(values[again]) & np.isnan(values[again - 1]))).all(axis=1)
    if not same.all():
        at = int(again[same.argmin()])
        fix = ""
        if len(again) >= len(instants) / 3:
            fix = f" If a column says which series each row is of, name it with {option('series_column', 'NAME')}."
        if not zoned and (instants != instants.astype("M8[D]")).any():
            fix += f" If the clocks went back then, name the zone, such as {option('timezone', 'Europe/Berlin')}."
        text = quoted(table.columns[table.time][int(rows[at])].as_py())
        message = f"{text} is also on {table.unit} {table.lines[rows[at - 1]]}, with other values.{fix}"
        raise table.error(int(rows[at]), table.time, message)
    if len(again):
        first = f"{table.unit} {table.lines[rows[again[0]]]}"
        notes.append(f"{table.place}: left out exact copies of other rows: {len(again)}, the first on {first}.")
    index = pd.DatetimeIndex(np.delete(instants, again), name="time")
    return pd.DataFrame(np.delete(values, again, axis=0), index, names)
