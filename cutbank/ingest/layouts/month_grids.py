"""Grids with a column for each month, and a row for each year or for each day of the month."""

import re

import numpy as np

from cutbank.errors import InputError
from cutbank.ingest.columns import check_widths, pick, rows_by_series
from cutbank.ingest.grid import Grid, Ints, Table, key, listing, matches, quoted, text_cells
from cutbank.ingest.layouts.across import days_of_months
from cutbank.ingest.layouts.skipping import is_remark, names_summary
from cutbank.ingest.numbers import Numbers, looks_like_number
from cutbank.ingest.options import ReadOptions, option
from cutbank.ingest.series import Series, distinct, side_by_side
from cutbank.ingest.timing import dates, spellings
from cutbank.ingest.timing.headings import names_time, part_named

_TOP_ROWS = 50
_YEAR_ALONE = r"(?<![\d/.-])(?:1[89]|20)\d\d(?![/.-]?\d)"


def month_columns(table: Table) -> dict[int, int]:
    """For a year-by-month grid, the column of each month from 1 to 12. Empty for any other table."""
    if not matches(table.columns[table.time], dates.YEAR).all():
        return {}
    months = {at: spellings.month_number(name) for at, name in enumerate(table.names) if at != table.time}
    if not any(months.values()):
        # Under a heading that spans the months, as in "Flow Jan".
        split = {at: table.names[at].rpartition(" ") for at in months}
        named = {at: number for at, parts in split.items() if (number := spellings.month_number(parts[2]))}
        if len(named) >= 11 and len({split[at][0] for at in named}) == 1:
            months = {at: named.get(at) or spellings.month_number(table.names[at]) for at in months}
    if not any(months.values()):
        found = {at: re.fullmatch(r"m?(0?[1-9]|1[0-2])", key(table.names[at])) for at in months}
        months = {at: int(number[1]) for at, number in found.items() if number}
        # A 13th column may be the year's total, but a 15th shows that these are weeks or days.
        if sorted(filter(None, months.values())) != list(range(1, 13)) or table.find("15") is not None:
            return {}
    columns = {month: at for at, month in months.items() if month}
    return columns if len(columns) > 1 else {}


def read_years_by_months(
    table: Table, months: dict[int, int], options: ReadOptions, notes: list[str], some_columns: bool
) -> Series:
    """One series, or one for each name in `series_column`."""
    used = {table.time, *months.values()}
    groups = rows_by_series(table, options.series_column, used, fill_down=True)
    labels = list(groups)
    names = dict(enumerate(label or "value" for label in labels))
    names = pick(table.place, names, options.columns, some_columns) if options.columns else names
    numbers = Numbers(table, options, notes)
    values = np.column_stack([numbers.read(at) for at in months.values()])
    years = dates.read_dates(table, options.model_copy(update={"date_format": None}), notes).times
    if table.widths is not None:  # the newest year may stop early
        table.widths = np.where(years == years.max(), len(table.names), table.widths)
        check_widths(table, max(months.values()))
    times = years.astype("M8[M]")[:, None] + _month_offsets(table.place, list(months), options).astype("m8[M]")
    parts = []
    for at, name in names.items():
        rows = groups[labels[at]]
        order = np.argsort(times[rows].ravel(), kind="stable")
        instants, flat = times[rows].ravel()[order].astype("M8[s]"), values[rows].reshape(-1, 1)[order]
        frame = distinct(table, np.repeat(rows, len(months))[order], instants, flat, [name], notes, "")
        parts.append(Series(frame, frame.index.to_numpy("M8[s]"), {name} if numbers.percent else set()))
    series = side_by_side(table.place, parts)
    known = np.flatnonzero(series.frame.notna().any(axis=1))
    if not len(known):
        raise InputError(f"{table.place}: the grid of years and months has no values.")
    others = [title for at, title in enumerate(table.names) if at not in used]
    without = f", without {listing(others)}" if others else ""
    count = "one" if len(names) == 1 else len(names)
    notes.append(f"{table.place}: read years by months as {count} series, {listing(names.values())}{without}.")
    span = slice(known[0], known[-1] + 1)
    return Series(series.frame.iloc[span], series.local[span], series.percent_signs)


def _month_offsets(place: str, months: list[int], options: ReadOptions) -> Ints:
    """Months since January of a row's year. Water and fiscal years run across New Year."""
    offsets: Ints = np.array(months) - 1
    steps = np.diff(offsets)
    if not (steps % 12 == 1).all() or (steps > 0).all():
        return offsets
    if options.grid_year is None:
        raise InputError(
            f"{place}: each row runs across New Year. If a row is named after the year it ends in, as water "
            f"years are, use {option('grid_year', 'end')}; otherwise --grid-year start."
        )
    return np.asarray(offsets[0] + np.arange(len(months)) - (12 if options.grid_year == "end" else 0))


def days_by_months(grid: Grid, options: ReadOptions, notes: list[str]) -> Table | None:
    """A yearbook's page as a row for each date. The year is in a column, or in the title above each page."""
    if options.time_column or options.time_parts:
        return None
    first = next((row for row in range(min(len(grid) - 1, _TOP_ROWS)) if _heads_days(grid, row)), None)
    if first is None:
        return None
    header = grid.row(first)
    columns = {at: month for at, cell in enumerate(header) if (month := spellings.month_number(cell))}
    offsets = _month_offsets(grid.place, list(columns.values()), options)
    parts = {part_named(cell): at for at, cell in enumerate(header) if at not in columns}
    day_at, year_at = parts.get("day", min(columns) - 1), parts.get("year")
    found: list[tuple[int, int, int]] = []  # row, year, day
    title: list[str] = []
    year, prose, summaries = 0, [], []
    for row in np.flatnonzero(grid.filled()).tolist():
        cells = grid.row(row) + [""] * len(header)
        if row >= first and [cells[at] for at in columns] == [header[at] for at in columns]:
            year = year if year_at is not None else _year_in([*title, " ".join(cells[: day_at + 1])], grid.where(row))
            title = []
        elif row > first and re.fullmatch(r"0?[1-9]|[12]\d|3[01]", cells[day_at]):
            if year_at is not None and (cells[year_at] or not year):
                year = _year_in([cells[year_at]], grid.where(row))
            found.append((row, year, int(cells[day_at])))
        elif (
            row > first
            and not is_remark(cells)
            and looks_like_number(text_cells([cells[at] for at in columns])).sum() > 1
        ):
            if not any(map(names_summary, cells[: day_at + 1])):
                raise InputError(
                    f"{grid.where(row)}, column {day_at + 1}: {quoted(cells[day_at])} is not a day of the month. "
                    "If the row is no data, leave it out with --skip-matching or --skip-footer."
                )
            summaries.append(row)
        else:
            title.append(" ".join(cells))
            prose.append(title[-1])
    if not found:
        return None
    if summaries:
        notes.append(f"{grid.where(summaries[0])}: left out as a summary, with {len(summaries) - 1} more such rows.")
    rows, years, days = np.repeat(np.array(found), len(columns), axis=0).T
    months = ((years - 1970) * 12 + np.tile(offsets, len(found))).astype("M8[M]")
    places = grid.starts[rows] + np.tile(list(columns), len(found))
    values = grid.cells.take(np.where(places < grid.starts[rows + 1], places, len(grid.cells) - 1))
    table = Table(grid.place, ["date", "value"], [], grid.lines[rows], grid.unit, 0, " ".join(prose), grid.plain_csv)
    times, kept = days_of_months(table, np.arange(len(rows)), months, days, values, options)
    if not kept.any():
        raise InputError(f"{grid.place}: the grid of days and months has no values.")
    table.columns, table.lines = [times.filter(kept), values.filter(kept)], table.lines[kept]
    notes.append(f'{grid.place}: read days by months as one series, "value".')
    return table


def _heads_days(grid: Grid, row: int) -> bool:
    cells = grid.row(row)[:40]
    months = [at for at, cell in enumerate(cells) if spellings.month_number(cell)]
    if len(months) < 2:
        return False
    others = [cell for at, cell in enumerate(cells) if at not in months]
    if "day" in map(part_named, others):
        return not any(names_time(cell) and part_named(cell) not in ("day", "year") for cell in others)
    if months[0] == 0:
        return False
    below = grid.column(months[0] - 1, np.arange(row + 1, min(row + 45, len(grid)))).to_pylist()
    counts = [int(cell) for cell in below if cell.isdecimal()]
    return counts[:31] == list(range(1, 32)) and counts[31:32] != [32]


def _year_in(lines: list[str], where: str) -> int:
    """The year of the nearest line that names just one."""
    for line in reversed(lines):
        if len(years := set(re.findall(_YEAR_ALONE, line))) == 1:
            return int(years.pop())
    raise InputError(
        f"{where}: this is a grid of days by months, and nothing says which year it is. "
        "Write the year on a line above the months."
    )
