"""Files and frames of forecasts into the store, all or nothing. They are read by `[data]`, like observations."""

import logging
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import compress
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from cutbank.config.project import Config
from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, Recipe, limits, prepare
from cutbank.ingest.files import Source, name_of
from cutbank.ingest.grid import key, name_matches
from cutbank.ingest.options import FileSteps, Steps
from cutbank.ingest.reading import first_table, read_series
from cutbank.scheduler.cycle.as_of import DataAsOf
from cutbank.scheduler.cycle.due import FREQUENCY, next_turn
from cutbank.scheduler.cycle.loop import writing
from cutbank.scheduler.cycle.plausibility import described, implausible_among
from cutbank.store.forecasts import ByPeriod
from cutbank.store.projects import Records
from cutbank.trainer.calendar import parse_period, shift
from cutbank.trainer.modelling.names import suggestion

MEMBER = "member"
_log = logging.getLogger("cutbank")


@dataclass(frozen=True)
class ForecastIntake:
    """What was stored as `issued`, in values. `members` is the size of the largest ensemble, or 1."""

    issued: str
    new: int
    unchanged: int
    first: str
    last: str
    variables: tuple[str, ...]
    members: int


def store_forecasts(
    config: Config,
    records: Records,
    sources: Sequence[Source],
    options: ReadOptions | None = None,
    *,
    issued: str | None = None,
    before_commit: Callable[[], object] = lambda: None,
) -> ForecastIntake:
    """Store the values for `issued` and later periods. By default it is the next period to decide."""
    frequency, place = config.data.frequency, ", ".join(map(name_of, sources))
    if not sources:
        raise InputError("No file was given.")
    with writing(records):
        issued = next_turn(config, records).period if issued is None else parse_period(issued, frequency)
        if issued is None:
            raise InputError("there is no next period to decide yet: ingest observations first, or give --issued")
        given = _read(config, sources, options, (*records.observations.variables(), *config.process.known))
        forecasts = {period: given[period] for period in sorted(given) if period >= issued}
        if not forecasts:
            raise InputError(
                f"{place}: holds no value for {issued} or later. For a forecast that was made earlier, give --issued"
            )
        if len(forecasts) < len(given):
            _log.info(
                "Left out, as past by %s: the periods from %s to %s.", issued, min(given), max(given.keys() - forecasts)
            )
        _warn_if_implausible(config, records, issued, forecasts)
        with records.transaction():
            new = records.forecasts.add(issued, forecasts, place)
            if records.memos.get(FREQUENCY) is None:
                records.memos.set(FREQUENCY, frequency.encode())
            before_commit()
    sizes = [len(members) for variables in forecasts.values() for members in variables.values()]
    names = tuple(dict.fromkeys(name for variables in forecasts.values() for name in variables))
    return ForecastIntake(issued, new, sum(sizes) - new, min(forecasts), max(forecasts), names, max(sizes))


def _read(config: Config, sources: Sequence[Source], options: ReadOptions | None, names: Sequence[str]) -> ByPeriod:
    spelling, found = {key(name): name for name in names}, ByPeriod()
    for source in sources:
        place = name_of(source)
        with _rereadable(source) as readable:
            recipe = _recipe(config.data, place, readable, options, names)
            frames = dict(_by_member(readable, recipe))
        for member, frame in frames.items():
            for column, series in frame.items():
                if (name := spelling.get(key(str(column)))) is None:
                    raise InputError(
                        f"{place}: {column!r} is neither an observed variable nor `known` under [process]"
                        f"{suggestion(str(column), names)}. Choose the columns with --columns"
                    )
                for period, value in series.dropna().items():
                    members = found.setdefault(str(period), {}).setdefault(name, {})
                    if members.setdefault(member, value) != value or ("" in members and len(members) > 1):
                        raise InputError(
                            f"{place}: another file gives another forecast of {name!r} for {period}. "
                            "Store them one at a time, the newer last"
                        )
    return found


def _recipe(data: Recipe, name: str, source: Source, options: ReadOptions | None, names: Sequence[str]) -> Recipe:
    """The file's steps under `[data]`. A forecast may hold only some columns, and under the project's own names."""
    flags = options.model_dump(exclude_unset=True, exclude_none=True) if options else {}
    common, parts = {field: getattr(data, field) for field in Steps.model_fields}, PurePath(name).parts
    offered = [common | each.model_dump(exclude_unset=True, exclude={"files"}) for each in data.sources]
    named = (name_matches(each.files, "/".join(parts[-1 - each.files.count("/") :])) for each in data.sources)
    steps = next(compress(offered, named), common)
    headings = first_table(source, Steps.model_validate(steps | flags), [])[0].names
    if steps is common:  # the file's name must not decide which day a value is for
        makers = [each for each in offered if any(_makes(each, heading) for heading in headings)]
        if len({each["shift"] for each in makers}) > 1:
            raise InputError(f"{name}: [data] shifts its columns differently. Give each source's in a file of its own")
        steps = makers[0] if len(makers) == 1 else common | {"shift": (makers or [common])[0]["shift"]}
    if steps["fold"] and {*map(key, headings)} & {*map(key, names)}:  # these are the project's own rows already
        steps |= {"fold": False, "shift": 0, "rename": {}, "resample": None}
    stem = PurePath(name.removesuffix(".gz")).stem
    steps["rename"] = {old: new.replace("{file}", stem) for old, new in steps["rename"].items()}
    steps["columns"] = steps["columns"] and (*steps["columns"], *names, *steps["rename"].values())
    # With a source whose files are not given, the reader does not ask for every column that the steps name.
    apart = (FileSteps(files="*"), FileSteps(files="observations"))
    return Recipe(**steps | flags, frequency=data.frequency, subtract=data.subtract, sources=apart)


def _makes(steps: Mapping[str, Any], heading: str) -> bool:
    """Whether a source's steps name this column, as it is read or as it is stored."""
    patterns = [*(steps["columns"] or ()), *steps["rename"], *steps["rename"].values()]
    return any(name_matches(pattern, heading) for pattern in patterns if pattern != "*")


def _by_member(source: Source, recipe: Recipe) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each member's rows by period, or all rows under no name."""
    notes: list[str] = []
    table, _ = first_table(source, recipe, [])
    if (at := table.find(MEMBER)) is None:
        prepared = prepare([source], recipe)
        notes += prepared.notes
        yield "", prepared.frame
    else:
        decimal = _decimal_mark(source, recipe, notes) if recipe.series_column is None else None
        cells = pd.concat(
            [pd.Series(column.to_pylist(), dtype=object) for column in table.columns], axis=1, keys=table.names
        )
        labels = cells.iloc[:, at].map(lambda cell: f"{cell:.15g}" if isinstance(cell, float) else (cell or "").strip())
        rows = cells.iloc[:, [column for column in range(len(table.names)) if column != at]]
        found = {"decimal": decimal or ("." if table.plain_csv else None), "timezone": table.zone}
        settled = {field: getattr(recipe, field) or value for field, value in found.items()}
        own = recipe.model_copy(update=settled | {"time_column": table.names[table.time] or None})
        for label, part in rows.groupby(labels, sort=False):
            try:
                yield str(label), prepare([part.reset_index(drop=True)], own).frame
            except InputError as error:
                raise InputError(str(error).replace("DataFrame", f"{table.place}, member {label}", 1)) from None
    for note in dict.fromkeys(notes):
        _log.info("%s", note)


def _decimal_mark(source: Source, recipe: Recipe, notes: list[str]) -> str | None:
    """Read all members at once, which names a fault by its line. One member's rows may not show the decimal mark."""

    def read(mark: str | None, told: list[str]) -> pd.DataFrame:
        options = recipe.model_copy(update={"series_column": MEMBER, "decimal": mark})
        return read_series(
            source, options, told, hourly=recipe.fold or recipe.frequency == "hour", some_columns=True
        ).frame

    whole = read(recipe.decimal, notes)
    for mark in () if recipe.decimal else ".,":
        with suppress(InputError):
            if read(mark, []).equals(whole):
                return mark
    return recipe.decimal


@contextmanager
def _rereadable(source: Source) -> Iterator[Source]:
    """Standard input can be read only once."""
    if not (isinstance(source, str) and source == "-"):
        yield source
        return
    with tempfile.TemporaryDirectory(prefix="cutbank-") as folder:
        path = Path(folder) / "standard input"
        path.write_bytes(sys.stdin.buffer.read(limits.MAX_BYTES + 1))
        try:
            yield path
        except InputError as error:
            raise InputError(str(error).replace(str(path), path.name)) from None


def _warn_if_implausible(config: Config, records: Records, issued: str, forecasts: ByPeriod) -> None:
    largest: dict[str, float] = {}
    for variables in forecasts.values():
        for name, members in variables.items():
            largest[name] = max(largest.get(name, 0.0), *members.values(), key=abs)
    data = DataAsOf(records.observations, config.data.frequency, issued, records.observations.revision())
    if found := implausible_among(largest, data, shift(issued, -1, data.frequency)):
        _log.warning("The forecast is implausible: %s. To replace it, store another.", described(found))
