"""From files to a model's series, by the steps of a recipe."""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
import pandas as pd

from cutbank.errors import InputError
from cutbank.ingest import memory as kept_rows
from cutbank.ingest import periods, resampling
from cutbank.ingest.files import Source, name_of
from cutbank.ingest.grid import key, listing, name_matches, quoted
from cutbank.ingest.joining import disagreement, join, revise
from cutbank.ingest.options import FileSteps, ReadOptions, Recipe, Steps
from cutbank.ingest.reading import Series, no_such_column, read_series


@dataclass(frozen=True)
class Prepared:
    """Observations ready to store.

    `frame` has float columns on ISO period text, oldest first; NaN means that these files give no value.
    `memory` is to be stored with them and passed to the next `prepare`, unless it is None.
    """

    frame: pd.DataFrame
    notes: list[str]
    memory: bytes | None = None


@dataclass
class _Stream:
    """The rows of files that share their steps and their columns, renamed and with percent scaled."""

    name: str
    steps: Steps
    series: Series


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
    fresh = _read_streams(sources, recipe, flags, notes)
    remembers = memory is not None and any(_looks_back(stream.steps, recipe) for stream in fresh.values())
    earlier = _recall(memory or b"", recipe, notes) if remembers else {}

    streams = dict(earlier)
    for address, stream in fresh.items():
        series = stream.series
        if address in earlier:
            prices = _chosen(stream.steps.prices, series)
            series = revise(earlier[address].series, series, prices, stream.name, notes)
        streams[address] = _Stream(stream.name, stream.steps, series)
    frame = _combine(streams, fresh, recipe, notes, can_wait=memory is not None)
    if earlier:
        frame = _news(frame, _combine(earlier, {}, recipe, [], can_wait=True), fresh, recipe)

    frame = frame.dropna(how="all").dropna(axis=1, how="all")
    if frame.empty and not remembers:
        raise InputError(" ".join([f"{', '.join(map(name_of, sources))}: no period has a value.", *notes[-1:]]))
    labels = pd.Index(periods.labels(frame.index.to_numpy(dtype=np.int64), recipe.frequency), name="period")
    kept = {address: stream.series for address, stream in streams.items() if _looks_back(stream.steps, recipe)}
    return Prepared(frame.set_axis(labels), list(dict.fromkeys(notes)), kept_rows.pack(kept) if remembers else None)


def _looks_back(steps: Steps, recipe: Recipe) -> bool:
    return bool(steps.prices or steps.resample or steps.fold or recipe.subtract)


def _steps(recipe: Recipe, source: FileSteps | None, flags: dict[str, object]) -> Steps:
    settings = {name: getattr(recipe, name) for name in Steps.model_fields}
    if source is not None:
        settings |= source.model_dump(exclude_unset=True, exclude={"files"})
    return Steps.model_validate(settings | flags)


def _source_for(name: str, recipe: Recipe) -> FileSteps | None:
    path = PurePath(name)
    for source in recipe.sources:
        if any(name_matches(source.files, text) for text in (path.name, path.as_posix())) or name_matches(
            "*/" + source.files, path.as_posix()
        ):
            return source
    if recipe.sources:
        raise InputError(
            f"{name}: matches no source in cutbank.toml ({listing(source.files for source in recipe.sources)}). "
            'Add a [[data.sources]] table for it; files = "*" matches anything.'
        )
    return None


def _meaning(steps: Steps, source: FileSteps | None) -> list[object]:
    """What kept rows depend on. If any of it is edited, they no longer mean the same."""
    return [
        source and source.files,
        steps.percent,
        steps.prices,
        steps.rename,
        steps.table,
        steps.sheet,
        steps.timezone,
    ]


def _read_streams(
    sources: list[Source], recipe: Recipe, flags: dict[str, object], notes: list[str]
) -> dict[str, _Stream]:
    """Streams by an address that stays the same from call to call."""
    files: dict[str, list[_Stream]] = {}
    seen: dict[int, list[str]] = {}
    spelling: dict[str, str] = {}
    for item in sources:
        name = name_of(item)
        source = _source_for(name, recipe)
        steps = _steps(recipe, source, flags)
        hourly = steps.fold or recipe.frequency == "hour"
        series = read_series(item, steps, notes, hourly=hourly, some_columns=True)
        names = seen.setdefault(id(source), [])
        names += series.frame.columns
        series = _renamed_and_scaled(series, steps, name, spelling, notes)
        names += [*series.frame.columns, *(spelling.get(key(new), new) for new in steps.rename.values())]
        # The risk-free rate is a stream of its own, so that it can come with any file.
        for columns in _split_off(list(series.frame.columns), recipe.subtract):
            address = json.dumps([_meaning(_steps(recipe, source, {}), source), sorted(map(key, columns))])
            files.setdefault(address, []).append(_Stream(name, steps, Series(series.frame[columns], series.local)))
    _check_names(recipe, flags, seen, ", ".join(map(name_of, sources)))
    return {
        address: _Stream(
            parts[0].name if len(parts) == 1 else f"{parts[0].name} and {len(parts) - 1} more",
            parts[0].steps,
            join([(part.name, part.series) for part in parts]),
        )
        for address, parts in files.items()
    }


def _split_off(columns: list[str], rate: str | None) -> list[list[str]]:
    own = [name for name in columns if rate and key(name) == key(rate)]
    return [part for part in ([name for name in columns if name not in own], own) if part]


def _renamed_and_scaled(series: Series, steps: Steps, name: str, spelling: dict[str, str], notes: list[str]) -> Series:
    frame, stem = series.frame.copy(), PurePath(name).name.partition(".")[0]
    names = []
    for old in frame.columns:
        new = next((new for pattern, new in steps.rename.items() if name_matches(pattern, old)), old)
        new = new.replace("{file}", stem).strip()
        if key(new) in map(key, names) if steps.rename else False:
            raise InputError(f"{name}: rename gives two columns the name {quoted(new)}.")
        names.append(spelling.setdefault(key(new), new))
        if (_is_chosen(steps.percent, old) or _is_chosen(steps.percent, new)) and old not in series.percent_signs:
            frame[old] /= 100
    frame.columns = pd.Index(names)
    if empty := list(frame.columns[frame.isna().all()]):
        notes.append(f"{name}: no values in {listing(empty)}.")
    rows = series.local >= np.datetime64(steps.since or "0001-01-01", "s")
    if not rows.any():
        raise InputError(f"{name}: has no rows since {steps.since}, which [data] asks for.")
    return Series(frame[rows], series.local[rows])


def _is_chosen(choice: bool | tuple[str, ...], column: str) -> bool:
    return choice if isinstance(choice, bool) else any(name_matches(pattern, column) for pattern in choice)


def _chosen(choice: bool | tuple[str, ...], series: Series) -> list[str]:
    return [column for column in series.frame.columns if _is_chosen(choice, column)]


def _check_names(recipe: Recipe, flags: dict[str, object], seen: dict[int, list[str]], place: str) -> None:
    """A misspelt name must not leave a column unscaled. Names that may be in files not given now are let be."""
    everything = [name for names in seen.values() for name in names]
    levels: list[tuple[Steps, list[str]]] = [
        (source, seen[id(source)]) for source in recipe.sources if id(source) in seen
    ]
    if len(levels) == len(recipe.sources) and {key(name) for name in everything} != {key(recipe.subtract or "")}:
        levels.append((recipe, everything))
    if "columns" in flags:
        levels = [(Steps.model_validate({"columns": flags["columns"]}), everything)]
    for steps, names in levels:
        keys = set(map(key, names))
        for setting in (steps.columns, steps.rename, steps.percent, steps.prices, steps.resample):
            for pattern in setting if isinstance(setting, tuple | dict) else ():
                known = key(pattern) in keys or any(name_matches(pattern, name) for name in names)
                if not known and key(pattern) != key(recipe.subtract or ""):
                    raise no_such_column(place, pattern, names)


def _recall(memory: bytes, recipe: Recipe, notes: list[str]) -> dict[str, _Stream]:
    sources: tuple[FileSteps | None, ...] = recipe.sources or (None,)
    current = {
        json.dumps(_meaning(steps, source)): steps for source in sources for steps in [_steps(recipe, source, {})]
    }
    streams = {}
    for address, series in kept_rows.unpack(memory).items():
        if steps := current.get(json.dumps(json.loads(address)[0])):
            streams[address] = _Stream("earlier files", steps, series)
        else:
            notes.append("[data] was edited, so the raw rows of earlier files are not used with these.")
    return streams


def _by_period(stream: _Stream, frequency: str, notes: list[str]) -> pd.DataFrame:
    """One stream's values, indexed by period number."""
    steps, series, name = stream.steps, stream.series, stream.name
    names = {
        column: [column, *(old for old, new in steps.rename.items() if key(new) == key(column))]
        for column in series.frame
    }
    prices = [str(column) for column in names if any(_is_chosen(steps.prices, str(alias)) for alias in names[column])]
    if steps.resample:
        methods = {str(column): _method(steps, str(column), str(column) in prices, name) for column in series.frame}
        frame = resampling.resample(series, "hour" if steps.fold else frequency, methods, steps.coverage, name, notes)
        if steps.fold:
            hours = periods.starts(frame.index.to_numpy(), "hour")
            ahead = (series.local - series.instants)[np.searchsorted(series.instants, hours)]
            series = Series(frame.set_axis(pd.DatetimeIndex(hours)), hours + ahead)
    elif not steps.fold:
        frame = resampling.one_for_one(series, frequency, name)
    if steps.fold:
        return resampling.fold(series, name, notes)
    for column in prices:
        frame[column] = _returns(frame[column], frequency, name)
    if prices and len(frame) == 1:
        notes.append(f"{name}: a return needs two prices, so the first period has none.")
    return frame


def _method(steps: Steps, column: str, is_price: bool, name: str) -> str:
    if is_price:
        return "last"  # the return between last prices is the compounded return
    if not isinstance(steps.resample, dict):
        return str(steps.resample)
    for pattern, method in steps.resample.items():
        if name_matches(pattern, column):
            return method
    raise InputError(f'{name}: resample has no method for {quoted(column)}. Add one; "*" stands for all other columns.')


def _returns(prices: pd.Series, frequency: str, name: str) -> pd.Series:
    """Simple returns. None is made across a gap, other than a few days on which a market may have been closed."""
    known = prices.dropna()
    if (known <= 0).any():
        period = periods.labels(known.index[known <= 0].to_numpy()[:1], frequency)[0]
        raise InputError(
            f"{name}: {quoted(str(prices.name))} is {known[known <= 0].iloc[0]:g} in {period}, which is no price to "
            "make a return from. If the values are returns already, remove prices from [data]."
        )
    longest = {"day": 7, "business_day": 5}.get(frequency, 1)
    return (known / known.shift() - 1).where(known.index.to_series().diff() <= longest).reindex(prices.index)


def _combine(
    streams: dict[str, _Stream], fresh: dict[str, _Stream], recipe: Recipe, notes: list[str], *, can_wait: bool
) -> pd.DataFrame:
    """All streams side by side, less the risk-free rate."""
    frame, origin = pd.DataFrame(index=pd.Index([], dtype=np.int64)), {}
    for address in sorted(streams, key=lambda address: address in fresh):
        stream = streams[address]
        part = _by_period(stream, recipe.frequency, notes if address in fresh else [])
        part.columns = pd.Index(
            [next((old for old in frame if key(str(old)) == key(new)), new) for new in part.columns]
            if len(frame.columns)
            else part.columns
        )
        shared = [column for column in part.columns if column in frame.columns]
        for column in shared:
            before = origin.get(column)
            if address in fresh and before is not None:
                other = before[1].reindex(part.index)
                if (clash := part[column].notna() & other.notna() & (part[column] != other)).any():
                    period = periods.labels(part.index[clash].to_numpy()[:1], recipe.frequency)[0]
                    raise disagreement(before[0], stream.name, column, period)
        if address in fresh:
            origin |= {column: (stream.name, part[column]) for column in part.columns}
        order = [*frame.columns, *(column for column in part.columns if column not in frame.columns)]
        frame = part.combine_first(frame)[order] if shared else pd.concat([frame, part], axis=1)
    frame = frame.sort_index()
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


def _news(frame: pd.DataFrame, before: pd.DataFrame, fresh: dict[str, _Stream], recipe: Recipe) -> pd.DataFrame:
    """The cells that the new files speak of, and those that they change. The rest was reported by earlier calls."""
    before = before.rename(columns={old: new for old in before for new in frame if key(str(old)) == key(str(new))})
    news = frame.ne(before.reindex_like(frame))
    for stream in fresh.values():
        times = stream.series.instants if recipe.frequency == "hour" else stream.series.local
        own = set(map(key, stream.series.frame.columns))
        columns = [name for name in frame.columns if key(name[:-3] if stream.steps.fold else name) in own]
        news.loc[frame.index.isin(periods.numbered(times, recipe.frequency)), columns] = True
    return frame.where(news)
