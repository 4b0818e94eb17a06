"""Files and frames into the store, all or nothing."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cutbank.config.project import Config
from cutbank.ingest import ReadOptions, check_returns, find_gaps, prepare
from cutbank.ingest.files import Source, name_of
from cutbank.ingest.grid import key
from cutbank.ingest.returns import check_against_history
from cutbank.scheduler.cycle.due import FREQUENCY
from cutbank.scheduler.cycle.loop import writing
from cutbank.store.projects import Records
from cutbank.store.records import Change, StoredSeries

_MEMORY = "ingest"
_FEW_ROWS = 24  # more rows than this show their unit by themselves
_HISTORY = 240
_log = logging.getLogger("cutbank")


@dataclass(frozen=True)
class Intake:
    """What an ingest did, in rows: a row is `changed` if a value in it was corrected, and else `new` if it gained one.

    `first` and `last` span the rows given. `gaps` are the runs of periods absent from all that is now stored.
    """

    new: int
    unchanged: int
    changed: int
    first: str | None
    last: str | None
    variables: tuple[str, ...]
    gaps: tuple[tuple[str, str], ...]
    changes: tuple[Change, ...]


def ingest_sources(
    config: Config,
    records: Records,
    sources: Sequence[Source],
    options: ReadOptions | None = None,
    *,
    overwrite: bool = False,
    as_is: bool = False,
    before_commit: Callable[[], object] = lambda: None,
) -> Intake:
    """Read the sources by `[data]` and store them. A stored value changes only with `overwrite`, as a revision."""
    observations, frequency = records.observations, config.data.frequency
    with writing(records):
        memory = records.memos.get(_MEMORY)
        prepared = prepare(sources, config.data, options, memory=memory or b"")
        for note in prepared.notes:
            _log.info("%s", note)
        frame = _as_named(prepared.frame, (*_assets(config), *observations.variables()))
        series = StoredSeries(tuple(frame.index), tuple(frame.columns), frame.to_numpy(dtype=np.float64))
        gained = _rows_gaining(records, series)
        if config.model.kind == "portfolio":
            returns = frame[[name for name in frame.columns if name in (_assets(config) or frame.columns)]]
            check_returns(returns)
            if not as_is and 0 < len(gained) <= _FEW_ROWS:
                check_against_history(returns.loc[sorted(gained)], _history(records, tuple(returns.columns)))
        changes: tuple[Change, ...] = ()
        with records.transaction():
            if series.periods:
                changes = observations.add(series, overwrite=overwrite, source=", ".join(map(name_of, sources))).changes
                if records.memos.get(FREQUENCY) is None:
                    records.memos.set(FREQUENCY, frequency.encode())
            if prepared.memory not in (None, memory):
                records.memos.set(_MEMORY, prepared.memory)
            before_commit()
    changed = {change.period for change in changes}
    _warn_if_behind(records, gained | changed)
    accounted = {*observations.periods()}
    if accounted:
        first, last = min(accounted), max(accounted)
        accounted |= {period for period in config.data.holidays if first < period < last}
    return Intake(
        len(gained - changed),
        len(series.periods) - len(gained | changed),
        len(changed),
        min(series.periods, default=None),
        max(series.periods, default=None),
        series.variables,
        tuple(find_gaps(accounted, frequency)),
        changes,
    )


def _assets(config: Config) -> tuple[str, ...]:
    return (getattr(config.model, "assets", None) or ()) if config.model.kind == "portfolio" else ()


def _history(records: Records, names: tuple[str, ...]) -> pd.DataFrame:
    """The latest stored values of these variables."""
    periods = records.observations.periods()[-_HISTORY:]
    if not periods:
        return pd.DataFrame(columns=list(names), dtype=np.float64)
    return pd.DataFrame(records.observations.read(periods[0], periods[-1], names).values, columns=list(names))


def _as_named(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Columns in the spelling that the project knows: CNSMR is Cnsmr."""
    spelling = {key(name): name for name in names}
    return frame.rename(columns=lambda name: spelling.get(key(name), name))


def _rows_gaining(records: Records, series: StoredSeries) -> set[str]:
    """The periods in which the series has a value that the store lacks."""
    if not series.periods:
        return set()
    stored = records.observations.read(min(series.periods), max(series.periods), series.variables)
    old = pd.DataFrame(stored.values, index=pd.Index(stored.periods, dtype=object)).reindex(list(series.periods))
    gains = (old.isna().to_numpy() & ~np.isnan(series.values)).any(axis=1)
    return {period for period, gain in zip(series.periods, gains, strict=True) if gain}


def _warn_if_behind(records: Records, periods: set[str]) -> None:
    last = records.decisions.last()
    if last is not None and periods and min(periods) <= last.period:
        _log.info("The decisions up to %s stay as they were logged. Later beliefs use the new values.", last.period)
