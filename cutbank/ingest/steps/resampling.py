"""Rows to periods: one for one, several combined into one, or 24 hours side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cutbank.errors import InputError
from cutbank.ingest import periods
from cutbank.ingest.grid import Ints, Mask, Times, quoted
from cutbank.ingest.periods import DAY, HOUR, SECONDS
from cutbank.ingest.series import Series

# The most weekdays that a period can lack and still be whole. Markets have closed for four days of a week.
_HOLIDAYS = {"week": 4, "month": 7}
_RESAMPLE = 'resample = "compound" (returns), "sum" (amounts), "mean" (rates) or "last" (prices and levels)'


def times_for(series: Series, frequency: str) -> Times:
    """Hours are counted in UTC, where none repeats. Longer periods follow the local calendar."""
    return series.instants if frequency == "hour" else series.local


def _check_not_coarser(series: Series, frequency: str, name: str) -> None:
    if len(series.local) >= 3:
        step = periods.typical_step(series.instants)
        if (
            step > 1.5 * SECONDS[frequency]
            and np.diff(periods.numbered(times_for(series, frequency), frequency)).min() > 1
        ):
            found = periods.detect_frequency(series.instants, series.local)
            spacing = f"one row a {found.replace('_', ' ')}" if found else f"rows about {step / DAY:.3g} days apart"
            raise InputError(f'{name}: has {spacing}, but the project has frequency = "{frequency}" under [data].')


def _without_weekends(series: Series, frequency: str, name: str) -> Series:
    if frequency != "business_day":
        return series
    weekend = periods.weekdays(series.local) >= 5
    if (used := weekend & series.frame.notna().any(axis=1).to_numpy()).any():
        last = series.local[used][-1].astype("M8[D]")
        raise InputError(
            f'{name}: has values on weekends, the last on {last}, but frequency is "business_day". '
            f'Under [data], set frequency = "day", or leave old rows out with since = "{last + 1}".'
        )
    return Series(series.frame[~weekend], series.local[~weekend])


def one_for_one(series: Series, frequency: str, name: str) -> pd.DataFrame:
    """The same rows, indexed by period number."""
    series = _without_weekends(series, frequency, name)
    _check_not_coarser(series, frequency, name)
    numbers = periods.numbered(times_for(series, frequency), frequency)
    if not np.diff(numbers).all():
        period = periods.labels(numbers[1:][np.diff(numbers) == 0][:1], frequency)[0]
        fold = ", or fold = true to keep 24 hours side by side" if frequency == "day" else ""
        raise InputError(
            f"{name}: has several rows in the {frequency.replace('_', ' ')} {period}. "
            f"Say how to combine them under [data]: {_RESAMPLE}{fold}. Or change frequency."
        )
    return series.frame.set_axis(numbers)


def resample(
    series: Series, frequency: str, methods: Mapping[str, str], coverage: float, name: str, notes: list[str]
) -> pd.DataFrame:
    """One row for each period number. A column is NaN in a period that it does not cover from start to end."""
    series = _without_weekends(series, frequency, name)
    _check_not_coarser(series, frequency, name)
    found = periods.detect_frequency(series.instants, series.local)
    if found == frequency or (found and SECONDS[found] == SECONDS[frequency]):
        return one_for_one(series, frequency, name)
    times = times_for(series, frequency)
    numbers = periods.numbered(times, frequency)
    groups = series.frame.set_axis(numbers).groupby(level=0)
    counts = groups.count()
    index = counts.index.to_numpy()
    begin = periods.starts(index, frequency)
    end = begin + DAY if frequency == "business_day" else periods.starts(index + 1, frequency)

    columns = {}
    for column, method in methods.items():
        values = series.frame[column].set_axis(numbers)
        if method == "compound":
            if values.min() < -1:
                raise InputError(
                    f"{name}: {quoted(column)} has a return of {values.min():g}, which cannot be compounded. "
                    "If the values are percent, set percent = true under [data]."
                )
            combined = (1 + values).groupby(level=0).prod() - 1
        else:
            combined = groups[column].agg(method)
        known = values.notna().to_numpy()
        if len(times) < 2 or not known.any():
            whole = np.zeros(len(index), dtype=bool)
        elif found == "business_day":
            whole = _whole_in_business_days(times, known, numbers, begin, end, frequency, method)
        else:
            whole = _whole_in_steps(series, times, found, known, numbers, begin, end, method, coverage)
        columns[column] = combined.where(whole)
    result = pd.DataFrame(columns)
    _note_left_out(index[(result.isna() & (counts > 0)).any(axis=1).to_numpy()], frequency, name, notes)
    if found is None and set(methods.values()) == {"sum"} and result.isna().all(axis=None):
        notes[-1:] = [
            " ".join([*notes[-1:], "If each row is a sale or a trade, set transactions = true under [data]."])
        ]
    return result


def _edges(numbers: Ints) -> tuple[Ints, Ints]:
    """The first and last row of each period."""
    first = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
    return first, np.append(first[1:], len(numbers)) - 1


def _whole_in_business_days(
    times: Times, known: Mask, numbers: Ints, begin: Times, end: Times, frequency: str, method: str
) -> Mask:
    """A few absent weekdays are holidays. At the ends of the data that cannot be known, so none may be absent there."""
    days = periods.numbered(times, "business_day")
    opening, closing = periods.numbered(begin, "business_day"), periods.numbered(end, "business_day") - 1
    first, _ = _edges(numbers)
    newest = np.maximum.reduceat(np.where(known, days, days[0] - 99), first)
    finished = (days[known][-1] >= closing) & (newest >= closing - _HOLIDAYS["week"])
    if method == "last":
        return np.asarray(finished)
    count = np.add.reduceat(known.astype(np.int64), first)
    started = days[known][0] <= opening
    return np.asarray(finished & started & (closing - opening + 1 - count <= _HOLIDAYS[frequency]) & (count > 0))


def _whole_in_steps(
    series: Series,
    times: Times,
    found: str | None,
    known: Mask,
    numbers: Ints,
    begin: Times,
    end: Times,
    method: str,
    coverage: float,
) -> Mask:
    """Count the steps that fit in each period, in UTC, so that a day of 23 or 25 hours comes out right."""
    first, last = _edges(numbers)
    if found in ("day", "week"):
        instants, step = times.astype("M8[D]").astype("M8[s]"), np.timedelta64(SECONDS[found], "s")
    else:
        instants, step = series.instants, np.timedelta64(periods.typical_step(series.instants), "s")
        begin, end = begin - (times - instants)[first], end - (times - instants)[last]
    if method == "last":
        return np.asarray(known[last] & (instants[last] + step >= end))
    expected = (instants[first] - begin) // step - (instants[first] - end) // step
    count = np.add.reduceat(known.astype(np.int64), first)
    inside = (instants[known][0] - step < begin) & (instants[known][-1] + step >= end)
    return np.asarray(inside & (count >= expected * (coverage if method == "mean" else 1)))


def fold(series: Series, name: str, notes: list[str]) -> pd.DataFrame:
    """One row for each local day, with columns name_00 to name_23.

    The hour that the clocks repeat is the mean of its two values, and the one they skip is the mean of its neighbours.
    """
    hours = periods.numbered(series.local, "hour")
    steps = np.diff(series.instants).astype(np.int64)
    if len(steps) and steps.min() < HOUR:
        raise InputError(f'{name}: has several rows an hour. Beside fold, set resample = "mean" or "sum".')
    if len(steps) > 1 and steps.min() > HOUR:
        raise InputError(f"{name}: fold needs one row an hour, and these rows are {steps.min() / HOUR:g} hours apart.")
    values = series.frame.to_numpy()
    jumps = np.flatnonzero((steps == HOUR) & (np.diff(hours) == 2))
    filled = pd.DataFrame(
        np.vstack([values, (values[jumps] + values[jumps + 1]) / 2]), np.append(hours, hours[jumps] + 1)
    )
    hourly = filled.groupby(level=0).mean()
    days, day_of = np.unique(periods.numbered(hourly.index.to_numpy().astype("M8[h]"), "day"), return_inverse=True)
    cube = np.full((len(days), values.shape[1], 24), np.nan)
    cube[day_of, :, hourly.index.to_numpy() % 24] = hourly.to_numpy()

    # Hours before a column's first value or after its last are yet to come, unlike a hole in the middle.
    unfinished = np.zeros(len(days), dtype=bool)
    for column in cube.transpose(1, 0, 2):
        if len(known := np.flatnonzero(~np.isnan(column.ravel()))):
            for day in [known[0] // 24] * bool(known[0] % 24) + [known[-1] // 24] * bool(known[-1] % 24 < 23):
                column[day] = np.nan
                unfinished[day] = True
    _note_left_out(days[unfinished], "day", name, notes)
    holes = days[(np.isnan(cube).any(axis=2) & ~np.isnan(cube).all(axis=2)).any(axis=1)]
    if len(holes):
        notes.append(
            f"{name}: hours are missing in {some_periods(holes, 'day')}. "
            "If the clocks changed then, set timezone under [data]."
        )
    names = [f"{column}_{hour:02}" for column in series.frame.columns for hour in range(24)]
    return pd.DataFrame(cube.reshape(len(days), len(names)), days, names)


def some_periods(numbers: Ints, frequency: str) -> str:
    if len(numbers) <= 4:
        return ", ".join(periods.labels(numbers, frequency))
    first, last = periods.labels(numbers[[0, -1]], frequency)
    return f"{len(numbers)} periods from {first} to {last}"


def _note_left_out(numbers: Ints, frequency: str, name: str, notes: list[str]) -> None:
    if len(numbers):
        notes.append(f"{name}: left out, as unfinished or incomplete: {some_periods(numbers, frequency)}.")
