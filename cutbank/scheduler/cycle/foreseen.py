"""What a period's plan is told of the periods to come: forecasts issued by then, and known columns' usual values."""

from dataclasses import replace
from datetime import date

import numpy as np

from cutbank.errors import InputError
from cutbank.scheduler.cycle.as_of import DataAsOf
from cutbank.store.projects import Records
from cutbank.trainer import calendar
from cutbank.trainer.modelling.names import suggestion
from cutbank.trainer.planning.forecasts import mean_of
from cutbank.trainer.planning.model import Forecasts, Situation
from cutbank.trainer.processes.specs import ProcessSpec


def foreseen(situation: Situation, records: Records, data: DataAsOf, spec: ProcessSpec, batch: int) -> Situation:
    """The situation with the forecasts issued by its period, of those stored up to `batch`.

    Only a known column may take today's value from a forecast, and only if none was observed.
    """
    forecasts = records.forecasts.current(situation.period, batch) if batch else {}
    usual, last_year = _usual(data, spec, forecasts), dict[int, dict[str, float]]()
    for name in (name for name in spec.known if name not in usual[0]):
        raise InputError(
            f"[process] known lists {name!r}, which has no observation or forecast by {data.period}"
            f"{suggestion(name, data.columns())}"
        )
    if spec.known:
        new_year = calendar.period_of(date(calendar.start_of(data.period, data.frequency).year, 1, 1), data.frequency)
        before = calendar.shift(new_year, -1, data.frequency)
        last_year = _usual(DataAsOf(records.observations, data.frequency, before, data.revision), spec, {})
    today = forecasts.pop(situation.period, {})
    observation = {name: mean_of(today[name]) for name in spec.known if name in today} | dict(situation.observation)
    return replace(situation, observation=observation, forecasts=forecasts, usual=usual, last_year=last_year)


def _usual(data: DataAsOf, spec: ProcessSpec, forecasts: Forecasts) -> dict[int, dict[str, float]]:
    """By season, each known column's latest observation of that season, or else of any, or else its last forecast."""
    if not spec.known:
        return {}
    frequency, latest = data.frequency, dict[str, float]()
    for period in sorted(forecasts):
        latest |= {name: mean_of(members) for name, members in forecasts[period].items() if name in spec.known}
    first = calendar.shift(data.period, -calendar.cycle_length(spec.seasons, frequency), frequency)
    history = data.history(spec.known, first)
    if np.isnan(history.values).all(axis=0).any():
        history = data.history(spec.known)
    by_season: dict[int, dict[str, float]] = {at: {} for at in range(calendar.season_count(spec.seasons, frequency))}
    for period, row in zip(history.periods, history.values.tolist(), strict=True):
        seen = {name: value for name, value in zip(spec.known, row, strict=True) if not np.isnan(value)}
        by_season[calendar.season_of(period, spec.seasons, frequency)] |= seen
        latest |= seen
    return {season: latest | own for season, own in by_season.items()}
