"""From files to a model's series, by the steps of a recipe."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cutbank.errors import InputError
from cutbank.ingest import periods
from cutbank.ingest.files import Source, name_of
from cutbank.ingest.grid import key, listing, name_matches, quoted
from cutbank.ingest.options import ReadOptions, Recipe, Steps
from cutbank.ingest.returns import from_prices
from cutbank.ingest.series import Series
from cutbank.ingest.steps import resampling
from cutbank.ingest.steps.joining import disagreement, revise
from cutbank.ingest.steps.memory import pack
from cutbank.ingest.steps.streams import Stream, read_streams, recall_streams


@dataclass(frozen=True)
class Prepared:
    """Observations ready to store.

    `frame` has float columns on ISO period text, oldest first; NaN means that these files give no value.
    `memory` is to be stored with them and passed to the next `prepare`, unless it is None.
    """

    frame: pd.DataFrame
    notes: list[str]
    memory: bytes | None = None


def prepare(
    sources: Source | Iterable[Source],
    recipe: Recipe,
    options: ReadOptions | None = None,
    *,
    memory: bytes | None = None,
) -> Prepared:
    """Read sources and apply a recipe. What is set in `options` overrides the recipe.

    A return needs the price before it, a week all its days, an excess return the risk-free file. Pass the last call's
    `memory` (b"" the first time) and those may come from earlier calls. With None this call stands alone.
    """
    sources = [sources] if isinstance(sources, str | os.PathLike | pd.DataFrame) else list(sources)
    if not sources:
        raise InputError("No file was given.")
    notes: list[str] = []
    flags = options.model_dump(exclude_unset=True, exclude_none=True) if options else {}
    fresh = read_streams(sources, recipe, flags, notes)
    remembers = memory is not None and any(_looks_back(stream.steps, recipe) for stream in fresh.values())
    earlier = recall_streams(memory or b"", recipe, notes) if remembers else {}

    # Oldest first, so that where two streams have the same column, the one ingested last has the last word.
    streams = {address: stream for address, stream in earlier.items() if address not in fresh}
    for address, stream in fresh.items():
        series = stream.series
        if address in earlier:
            series = revise(earlier[address].series, series, stream.prices, stream.name, notes)
        streams[address] = replace(stream, series=series)
    frame = _combine(streams, set(fresh), recipe, notes, can_wait=remembers)
    if earlier:
        frame = _news(frame, _combine(earlier, set(), recipe, [], can_wait=True), fresh, recipe)

    frame = frame.dropna(how="all").dropna(axis=1, how="all")
    if frame.empty and not remembers:
        raise InputError(" ".join([f"{', '.join(map(name_of, sources))}: no period has a value.", *notes[-1:]]))
    labels = pd.Index(periods.labels(frame.index.to_numpy(dtype=np.int64), recipe.frequency), name="period")
    kept = {address: stream.series for address, stream in streams.items() if _looks_back(stream.steps, recipe)}
    return Prepared(frame.set_axis(labels), list(dict.fromkeys(notes)), pack(kept) if remembers else None)


def _looks_back(steps: Steps, recipe: Recipe) -> bool:
    return bool(steps.prices or steps.resample or steps.fold or recipe.subtract)


def _by_period(stream: Stream, frequency: str, notes: list[str]) -> pd.DataFrame:
    """One stream's values, indexed by period number."""
    steps, series, name = stream.steps, stream.series, stream.name
    if steps.fold:
        if steps.resample:
            hourly = resampling.resample(series, "hour", _methods(stream), steps.coverage, name, notes)
            hours = periods.starts(hourly.index.to_numpy(), "hour")
            ahead = (series.local - series.instants)[np.searchsorted(series.instants, hours)]
            series = Series(hourly.set_axis(pd.DatetimeIndex(hours)), hours + ahead)
        return resampling.fold(series, name, notes)
    if steps.resample and not (stream.totals and frequency in ("hour", "day", "business_day")):
        frame = resampling.resample(series, frequency, _methods(stream), steps.coverage, name, notes)
    else:
        frame = resampling.one_for_one(series, frequency, name)
    for column in stream.prices:
        frame[column] = from_prices(frame[column], frequency, name)
    if stream.prices and len(frame) == 1:
        notes.append(f"{name}: a return needs two prices, so the first period has none.")
    return frame


def _methods(stream: Stream) -> dict[str, str]:
    setting = stream.steps.resample
    patterns = setting if isinstance(setting, dict) else {"*": setting}
    methods = dict.fromkeys(stream.prices, "last")  # the return between last prices is the compounded return
    for column in stream.series.frame.columns.difference(list(methods), sort=False):
        method = next((method for pattern, method in patterns.items() if name_matches(pattern, column)), None)
        if method is None:
            raise InputError(f'{stream.name}: resample has no method for {quoted(column)}. "*" stands for all others.')
        methods[column] = method
    return {column: methods[column] for column in stream.series.frame.columns}


def _combine(
    streams: dict[str, Stream], fresh: set[str], recipe: Recipe, notes: list[str], *, can_wait: bool
) -> pd.DataFrame:
    """All streams side by side, less the risk-free rate."""
    columns: dict[str, pd.Series] = {}
    given_now: dict[str, list[tuple[str, pd.Series]]] = {}
    for address, stream in streams.items():
        part = _by_period(stream, recipe.frequency, notes if address in fresh else [])
        for name, values in part.set_axis(part.index + stream.steps.shift).items():
            column = key(str(name))
            if address in fresh:
                for origin, other in given_now.setdefault(column, []):
                    if (clash := (values - other).fillna(0) != 0).any():
                        period = periods.labels(clash.index[clash].to_numpy()[:1], recipe.frequency)[0]
                        raise disagreement(origin, stream.name, str(name), period)
                given_now[column].append((stream.name, values))
            columns[column] = values.combine_first(columns[column]).rename(str(name)) if column in columns else values
    frame = pd.concat(columns.values(), axis=1).sort_index()
    return frame if recipe.subtract is None else _less_rate(frame, recipe, notes, can_wait=can_wait)


def _less_rate(frame: pd.DataFrame, recipe: Recipe, notes: list[str], *, can_wait: bool) -> pd.DataFrame:
    wanted = recipe.subtract or ""
    name = next((column for column in frame.columns if key(column) == key(wanted)), None)
    if name is None:
        problem = f"[data] subtracts {quoted(wanted)}, which is not among {listing(frame.columns)}."
        if not can_wait:
            raise InputError(f"{problem} Give the file that has it as well.")
        notes.append(f"{problem} These rows wait until a file with it is ingested.")
        return frame.iloc[:0]
    rate, others = frame[name], frame.drop(columns=name)
    if others.columns.empty:
        notes.append(f"Only {quoted(name)} is here so far, with nothing to subtract it from.")
    elif len(lacking := frame.index[rate.isna() & others.notna().any(axis=1)]):
        which = resampling.some_periods(lacking.to_numpy(), recipe.frequency)
        notes.append(f"Left out until {quoted(name)} is known: {which}.")
    return others.sub(rate, axis=0)


def _news(frame: pd.DataFrame, before: pd.DataFrame, fresh: dict[str, Stream], recipe: Recipe) -> pd.DataFrame:
    """The cells that the new files speak of, and those that they change. The rest was returned by earlier calls."""
    names = [key(name) for name in frame.columns]
    news = frame.to_numpy() != before.rename(columns=key).reindex(index=frame.index, columns=names).to_numpy()
    for stream in fresh.values():
        own = set(map(key, stream.series.frame.columns))
        columns = [(name.rpartition("_")[0] if stream.steps.fold else name) in own for name in names]
        rows = (frame.index - stream.steps.shift).isin(
            periods.numbered(resampling.times_for(stream.series, recipe.frequency), recipe.frequency)
        )
        news[np.ix_(rows, np.array(columns, dtype=bool))] = True
    return frame.where(news)
