"""Rows that are single sales or trades: telling them from copies, and adding them up."""

import re

import numpy as np
import pandas as pd

from cutbank.errors import InputError
from cutbank.ingest import limits, periods
from cutbank.ingest.grid import Floats, Ints, Table, Times, as_text, listing, matches, quoted
from cutbank.ingest.layouts.skipping import TOTAL
from cutbank.ingest.numbers import Numbers
from cutbank.ingest.options import ReadOptions, Steps, option
from cutbank.ingest.series import Series
from cutbank.ingest.timing.clocks import Clock
from cutbank.ingest.timing.dates import looks_like_date
from cutbank.ingest.timing.headings import words
from cutbank.ingest.timing.time_column import restates_time

_IDENTIFIER = re.compile(r"(order|invoice|receipt|transaction|ticket|trade|deal)( ?(id|no|nr|number))?|(\w+ )?id")


def are_transactions(
    table: Table, numbers: Numbers, placed: list[tuple[Ints, Clock]], used: set[int], options: ReadOptions
) -> bool:
    """Whether to add up the rows, given as each series' sorted rows and times. Raises if the file leaves it open."""
    resample = options.resample if isinstance(options, Steps) else None
    methods = set(resample.values()) if isinstance(resample, dict) else {resample}
    if options.transactions and not methods <= {"sum", None}:
        raise InputError(f'{table.place}: transactions are added up, so under [data] they need resample = "sum".')
    added = options.transactions
    if added is None:
        added = _look_like_transactions(table, numbers, placed, used, sums=methods == {"sum"})
    if added:
        _check_no_totals(table, numbers)
    return added


def _look_like_transactions(
    table: Table, numbers: Numbers, placed: list[tuple[Ints, Clock]], used: set[int], *, sums: bool
) -> bool:
    rows = np.concatenate([rows for rows, _ in placed])
    instants = np.concatenate([clock.instants for _, clock in placed])
    again = np.concatenate([np.append(False, clock.instants[1:] == clock.instants[:-1]) for _, clock in placed])
    if not (again.any() or sums):
        return False
    on_grid = _fill_a_grid(np.unique(instants))
    if not again.any() and (on_grid or (instants == instants.astype("M8[D]")).all()):
        return False

    others = [at for at in range(len(table.names)) if at not in used]
    others = [at for at in others if _names_identifier(table.names[at]) or not restates_time(table, at)]
    cells = pd.DataFrame({at: np.array(as_text(table.columns[at]).dictionary_encode().indices)[rows] for at in others})
    cells["time"] = np.cumsum(~again)
    copies = cells.duplicated().to_numpy()
    different, single = again & ~copies, cells[~copies]
    text = [at for at in others if numbers.is_text(at) and not looks_like_date(table.columns[at][:1])[0]]
    labels = [*text, *(at for at in others if _names_identifier(table.names[at]))]
    identified = len(single) > 1 and any(single[at].is_unique for at in labels)
    count = int((~again).sum())
    # In a long table the same few names come back at each time.
    long = count > 1 and any(
        not single.duplicated(["time", at]).any() and len(single) >= 0.8 * count * single[at].nunique() for at in text
    )
    # Two downloads end to end may disagree as well, but there a time comes twice at most, and far apart.
    adjacent = again & (np.abs(np.diff(rows, prepend=rows[0])) == 1)
    per_time = cells["time"].value_counts()
    mingled = adjacent[different].all() or per_time.max() > 2
    often = again.mean() >= 0.2 and different.sum() >= max(2, (per_time > 1).sum() / 2)
    frequent = often and mingled and not long and not on_grid

    if sums and (identified or frequent) and not (identified and copies.any()):
        return True
    values = [at for at in others if at not in labels]
    only_labels_differ = different.any() and (cells.duplicated(["time", *values]) == again).all()
    if sums and copies.any() and (identified or ((adjacent & copies).any() and not on_grid and not long)):
        row, problem = int(copies.argmax()), "is the same as another row in every cell"
    elif only_labels_differ and (identified or frequent or (sums and not long and not on_grid)):
        row, problem = int(different.argmax()), "has the time and the values of another row, but not its text"
    else:
        return False
    raise InputError(
        f"{table.place}, {table.unit} {table.lines[rows[row]]}: {problem}. If each row is a sale or a trade, add them "
        "up with --transactions (transactions = true under [data]). If such rows are copies, use --no-transactions."
    )


def _fill_a_grid(times: Times) -> bool:
    """Whether sorted, distinct times come at even steps of less than a day, as a meter's do."""
    if len(times) < 3 or (step := periods.typical_step(times)) >= periods.DAY:
        return False
    even = (np.diff(times).astype(np.int64) % step == 0).all()
    return bool(even and periods.regularity(times) >= 0.9)


def _names_identifier(name: str) -> bool:
    return _IDENTIFIER.fullmatch(" ".join(words(name))) is not None


def _check_no_totals(table: Table, numbers: Numbers) -> None:
    for at, cells in enumerate(table.columns):
        if at != table.time and numbers.is_text(at) and (found := matches(cells, f"(?:dai?l?y )?(?:{TOTAL}):?")).any():
            text = cells[int(found.argmax())].as_py()
            if not found.all():
                fix = option("skip_matching", text)
                message = f"{quoted(text)} would be added to the rows that it sums. Leave such rows out with {fix}."
                raise table.error(int(found.argmax()), at, message)


def without_identifiers(table: Table, chosen: dict[int, str], notes: list[str]) -> dict[int, str]:
    """Order numbers are not amounts."""
    kept = {at: name for at, name in chosen.items() if not _names_identifier(name)} or chosen
    if left := [name for at, name in chosen.items() if at not in kept]:
        notes.append(f"{table.place}: left out, as identifiers: {listing(left)}.")
    return kept


def summed(times: Times, values: Floats, names: list[str]) -> pd.DataFrame:
    """One row for each of the sorted times. A sum with a missing value in it is missing."""
    distinct, first = np.unique(times, return_index=True)
    return pd.DataFrame(np.add.reduceat(values, first), pd.DatetimeIndex(distinct, name="time"), names)


def totals(table: Table, series: Series, notes: list[str], *, hourly: bool) -> Series:
    """A total for each day, or hour, from the first transaction to the last. One with no transactions has 0."""
    days = series.local.astype("M8[D]")
    if (unknown := series.frame.isna().any(axis=1).to_numpy()).any():
        notes.append(f"{table.place}: a total is missing wherever one of its values is, first on {days[unknown][0]}.")
    coarse = len(days) > 1 and (days == series.local).all() and (hourly or _weekly_or_monthly(days))
    if coarse or _fill_a_grid(series.instants):
        notes.append(f"{table.place}: added up the rows that have the same time.")
        return series
    unit, word = ("h", "hour") if hourly else ("D", "day")
    times = (series.instants if hourly else series.local).astype(f"M8[{unit}]")
    order = np.argsort(times, kind="stable")
    frame = summed(times[order].astype("M8[s]"), series.frame.to_numpy()[order], list(series.frame.columns))
    limits.check_shape(table.place, rows=int(np.ptp(times.astype(np.int64))), columns=frame.shape[1])
    every = np.arange(times.min(), times.max() + 1).astype("M8[s]")
    empty = f" {word.title()}s with none count as 0: {len(every) - len(frame)}." if len(every) > len(frame) else ""
    notes.append(
        f"{table.place}: added up {len(table.lines)} transactions by the {word}, "
        f"taking the first and the last {word} as whole.{empty}"
    )
    frame = frame.reindex(pd.DatetimeIndex(every, name="time"), fill_value=0.0)
    if not hourly:
        return Series(frame, every, series.percent_signs, totals=True)
    ahead = (series.local - series.instants)[np.searchsorted(series.instants, every).clip(max=len(times) - 1)]
    return Series(frame, every + ahead, series.percent_signs, series.zoned, totals=True)


def _weekly_or_monthly(days: Times) -> bool:
    firsts = [(each == each.astype("M8[M]")).all() for each in (days, days + 1)]
    return any(firsts) or len(np.unique(periods.weekdays(days))) == 1
