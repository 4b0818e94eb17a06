"""Files sorted into streams: the rows that share their steps and their columns, renamed and with percent scaled."""

import json
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from cutbank.errors import InputError
from cutbank.ingest.columns import no_such_column
from cutbank.ingest.files import Source, name_of
from cutbank.ingest.grid import key, listing, name_matches, quoted
from cutbank.ingest.options import FileSteps, Recipe, Steps
from cutbank.ingest.periods import weekdays
from cutbank.ingest.reading import read_series
from cutbank.ingest.series import Series
from cutbank.ingest.steps import memory
from cutbank.ingest.steps.joining import join


@dataclass
class Stream:
    name: str  # for messages
    steps: Steps
    series: Series
    totals: bool = False  # of transactions, so that each day's row is known to be whole

    @property
    def prices(self) -> list[str]:
        return [column for column in self.series.frame.columns if _is_chosen(self.steps.prices, column)]


@dataclass
class _Names:
    """The column names met in some files, before and after renaming."""

    read: list[str]
    renamed: list[str]


def read_streams(
    sources: list[Source], recipe: Recipe, flags: dict[str, object], notes: list[str]
) -> dict[str, Stream]:
    """Streams by an address that stays the same from one call to the next. `flags` override the recipe."""
    files: dict[str, list[Stream]] = {}
    seen: dict[str | None, _Names] = {}
    spellings: dict[str, str] = {}
    for item in sources:
        name = name_of(item)
        source = _source_for(name, recipe)
        steps = _steps(recipe, source, flags)
        series = read_series(item, steps, notes, hourly=steps.fold or recipe.frequency == "hour", some_columns=True)
        totals = series.totals
        if totals and recipe.frequency == "business_day":
            kept = (weekdays(series.local) < 5) | (series.frame != 0).any(axis=1).to_numpy()
            series = replace(series, frame=series.frame[kept], local=series.local[kept])
        names = seen.setdefault(source.files if source else None, _Names([], []))
        names.read.extend(series.frame.columns)
        series = _renamed_and_scaled(series, steps, name, spellings, notes)
        names.renamed.extend(series.frame.columns)
        # The risk-free rate is a stream of its own, so that it can come with any file.
        rate = [column for column in series.frame.columns if key(column) == key(recipe.subtract or "")]
        for columns in filter(None, ([column for column in series.frame.columns if column not in rate], rate)):
            address = json.dumps([_meaning(recipe, source), sorted(map(key, columns))])
            files.setdefault(address, []).append(
                Stream(name, steps, Series(series.frame[columns], series.local), totals)
            )
    _check_names(recipe, flags, seen, ", ".join(map(name_of, sources)))
    return {
        address: Stream(
            parts[0].name if len(parts) == 1 else f"{parts[0].name} and {len(parts) - 1} more",
            parts[0].steps,
            join([(part.name, part.series) for part in parts]),
            all(part.totals for part in parts),
        )
        for address, parts in files.items()
    }


def recall_streams(content: bytes, recipe: Recipe, notes: list[str]) -> dict[str, Stream]:
    """The streams of earlier calls that still mean what they meant then."""
    current = {json.dumps(_meaning(recipe, source)): source for source in recipe.sources or (None,)}
    streams = {}
    for address, series in memory.unpack(content).items():
        if (meaning := json.dumps(json.loads(address)[0])) in current:
            streams[address] = Stream("earlier files", _steps(recipe, current[meaning], {}), series)
        else:
            notes.append("[data] was edited, so the raw rows of earlier files are not used with these.")
    return streams


def _steps(recipe: Recipe, source: FileSteps | None, flags: dict[str, object]) -> Steps:
    settings = {name: getattr(recipe, name) for name in Steps.model_fields}
    if source is not None:
        settings |= source.model_dump(exclude_unset=True, exclude={"files"})
    return Steps.model_validate(settings | flags)


def _meaning(recipe: Recipe, source: FileSteps | None) -> list[object]:
    """What kept rows depend on. Stored addresses hold this list, so it must stay as it is for any recipe."""
    steps = _steps(recipe, source, {})
    return [
        source and source.files,
        steps.percent,
        steps.prices,
        steps.rename,
        steps.table,
        steps.sheet,
        steps.timezone,
        *([steps.times] if steps.times else []),
    ]


def _source_for(name: str, recipe: Recipe) -> FileSteps | None:
    path = PurePath(name)
    for source in recipe.sources:
        tail = "/".join(path.parts[-1 - source.files.count("/") :])
        if name_matches(source.files, tail):
            return source
    if recipe.sources:
        raise InputError(
            f"{name}: matches no source in cutbank.toml ({listing(source.files for source in recipe.sources)}). "
            'Add a [[data.sources]] table for it; files = "*" matches anything.'
        )
    return None


def _is_chosen(choice: bool | tuple[str, ...], column: str) -> bool:
    return choice if isinstance(choice, bool) else any(name_matches(pattern, column) for pattern in choice)


def _renamed_and_scaled(series: Series, steps: Steps, name: str, spellings: dict[str, str], notes: list[str]) -> Series:
    """`spellings` keeps the first spelling of each name, so that files which differ in letter case agree."""
    stem = PurePath(name.removesuffix(".gz")).stem
    names, divisors = {}, []
    for old in series.frame.columns:
        renamed = (new.replace("{file}", stem) for pattern, new in steps.rename.items() if name_matches(pattern, old))
        new = next(renamed, old).strip()
        if key(new) in names:
            raise InputError(f"{name}: two columns would have the name {quoted(new)}. Check rename under [data].")
        names[key(new)] = spellings.setdefault(key(new), new)
        divisors.append(100.0 if _is_chosen(steps.percent, new) and old not in series.percent_signs else 1.0)
    frame = pd.DataFrame(series.frame.to_numpy() / divisors, series.frame.index, list(names.values()))
    if empty := list(frame.columns[frame.isna().all()]):
        notes.append(f"{name}: no values in {listing(empty)}.")
    rows = series.local >= np.datetime64(steps.since or "0001-01-01", "s")
    if not rows.any():
        raise InputError(f"{name}: has no rows since {steps.since}, which [data] asks for.")
    return Series(frame[rows], series.local[rows])


def _check_names(recipe: Recipe, flags: dict[str, object], seen: dict[str | None, _Names], place: str) -> None:
    """A misspelt name must not leave a column unscaled. Names that may be in files not given now are let be."""
    everything = _Names(
        [name for names in seen.values() for name in names.read],
        [name for names in seen.values() for name in names.renamed],
    )
    rate = key(recipe.subtract or "")
    levels: list[tuple[Steps, _Names]] = [(each, seen[each.files]) for each in recipe.sources if each.files in seen]
    if len(levels) == len(recipe.sources) and set(map(key, everything.renamed)) != {rate}:
        levels.append((recipe, everything))
    if "columns" in flags:  # the user picks fewer columns than the recipe names, on purpose
        levels = [(Steps.model_validate({"columns": flags["columns"]}), everything)]
    for steps, met in levels:
        for settings, names in (
            ((steps.columns, steps.rename), met.read),
            ((steps.percent, steps.prices, steps.resample), met.renamed),
        ):
            keys = {rate, *map(key, names)}
            for pattern in (pattern for each in settings if isinstance(each, tuple | dict) for pattern in each):
                if key(pattern) not in keys and not any(name_matches(pattern, name) for name in names):
                    raise no_such_column(place, pattern, names)
