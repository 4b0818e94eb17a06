"""One source to one tidy time series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cutbank.ingest import transactions
from cutbank.ingest.columns import check_widths, choose_columns, pick, rows_by_series
from cutbank.ingest.files import Source, contents, name_of
from cutbank.ingest.grid import Floats, Grid, Ints, Table, listing, matches
from cutbank.ingest.layouts import across, month_grids
from cutbank.ingest.layouts.blocks import find_table
from cutbank.ingest.layouts.skipping import without_skipped
from cutbank.ingest.layouts.undated import no_dated_rows
from cutbank.ingest.numbers import Numbers
from cutbank.ingest.options import ReadOptions, Steps, option
from cutbank.ingest.periods import detect_frequency
from cutbank.ingest.series import Series, distinct, side_by_side
from cutbank.ingest.timing.clocks import Clock, place_in_time
from cutbank.ingest.timing.dates import YEAR, Written
from cutbank.ingest.timing.stamps import read_times


@dataclass(frozen=True)
class Reading:
    """A source as it was understood.

    `frame` is float64 with NaN for missing, oldest first, on a unique naive DatetimeIndex that is UTC where the zone
    is known. `frequency` is hour, day, business_day, week, month or None. `notes` tell the user what was decided.
    """

    frame: pd.DataFrame
    frequency: str | None
    notes: list[str]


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
    table, options = first_table(source, options, notes)
    if months := month_grids.month_columns(table):
        return month_grids.read_years_by_months(table, months, options, notes, some_columns)
    if (long := across.turned(table, options, notes, hourly=hourly)) is None:
        return _read_rows(table, options, notes, hourly, some_columns)
    series = _read_rows(*long, notes, hourly, some_columns)
    if options.columns is not None:
        names = dict(enumerate(series.frame.columns))
        chosen = pick(table.place, names, options.columns, some_columns)
        series.frame = series.frame.iloc[:, list(chosen)].set_axis(list(chosen.values()), axis=1)
        series.percent_signs = {name for at, name in chosen.items() if names[at] in series.percent_signs}
    return series


def first_table(source: Source, options: ReadOptions, notes: list[str]) -> tuple[Table, ReadOptions]:
    """The table, and the options with what its layout has settled."""
    first = None
    for whole in contents(source, options, notes):
        content, settled = without_skipped(whole, options, notes), options
        if isinstance(content, Grid):
            if table := month_grids.days_by_months(content, options, notes):
                return table, options.model_copy(update={"date_format": None})
            content, settled = across.dated_by_title(content, options) or (content, options)
        if table := find_table(content, settled, notes):
            return table, settled
        first = content if first is None else first
    raise no_dated_rows(name_of(source), first, options)


def _read_rows(table: Table, options: ReadOptions, notes: list[str], hourly: bool, some_columns: bool) -> Series:
    resample = options.resample if isinstance(options, Steps) else None
    written, used = read_times(table, options, notes, hours=hourly and not resample)
    table.plain_csv &= not written.day_first  # where days come first, points often mark thousands
    groups = rows_by_series(table, options.series_column, used)
    numbers = Numbers(table, options, notes)
    chosen = choose_columns(table, numbers, used, options, notes, some_columns)
    values = np.column_stack([numbers.read(at) for at in chosen])
    check_widths(table, max(chosen))
    signs = [name for at, name in chosen.items() if at in numbers.percent]
    if signs:
        notes.append(f"{table.place}: percent signs in {listing(signs)} are read as fractions: 5% is 0.05.")

    placed = {label: _in_order(table, written, rows, values, options, notes, hourly) for label, rows in groups.items()}
    added = transactions.are_transactions(table, numbers, list(placed.values()), used, options)
    if added and options.columns is None:
        kept = transactions.without_identifiers(table, chosen, notes)
        chosen, values = kept, values[:, [at in kept for at in chosen]]
    parts = []
    for label, (rows, clock) in placed.items():
        names = {name: label if len(chosen) == 1 and label else f"{label} {name}".strip() for name in chosen.values()}
        if added:
            frame = transactions.summed(clock.instants, values[rows], list(names.values()))
        else:
            fix = _fix_for_repeats(table, clock)
            frame = distinct(table, rows, clock.instants, values[rows], list(names.values()), notes, fix)
        local = clock.local[np.diff(clock.instants, prepend=clock.instants[:1] - 1).astype(bool)]
        parts.append(Series(frame, local, {names[name] for name in signs if name in names}, clock.zoned))
    if added:
        return transactions.totals(table, side_by_side(table.place, parts, 0.0), notes, hourly=hourly)
    return side_by_side(table.place, parts)


def _in_order(
    table: Table, written: Written, rows: Ints, values: Floats, options: ReadOptions, notes: list[str], hourly: bool
) -> tuple[Ints, Clock]:
    """The rows and their times, oldest first."""
    has_values = np.asarray(~np.isnan(values[rows]).all(axis=1))
    clock = place_in_time(table, written, rows, has_values, options.timezone, hourly=hourly)
    if clock.zoned:
        local = options.timezone or (clock.local != clock.instants)[~np.isnat(clock.instants)].any()
        days = (
            "days follow the local clock"
            if local
            else f"so are days. For a market's own, use {option('timezone', 'ZONE')}"
        )
        notes += [note] if (note := f"{table.place}: times are given in UTC, and {days}.") not in notes else []
    real = np.flatnonzero(~np.isnat(clock.instants))
    order = real[np.argsort(clock.instants[real], kind="stable")]
    if not len(order):
        raise table.error(int(rows[0]), table.time, "the clocks skipped this hour, and there is no other row.")
    return rows[order], Clock(clock.instants[order], clock.local[order], clock.zoned)


def _fix_for_repeats(table: Table, clock: Clock) -> str:
    """What else may make rows of one time differ, by the look of the times."""
    split = " If more of the time is in another column, name the columns with --time-parts, as in"
    if matches(table.columns[table.time][:1], YEAR)[0]:
        return f"{split} year={table.time + 1},month={table.time + 2}."
    fix = " If each row is a sale or a trade, add them up with --transactions (transactions = true under [data])."
    if (clock.instants == clock.instants.astype("M8[D]")).all():
        return f"{fix}{split} date={table.time + 1},hour={table.time + 2}."
    if clock.zoned:
        return fix
    return f" If the clocks went back then, name the zone, such as {option('timezone', 'Europe/Berlin')}.{fix}"
