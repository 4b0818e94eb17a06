"""From what the store holds to a period's problem: model, fit, belief and state."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from cutbank.config.project import Config
from cutbank.ingest.decoding import read_bytes
from cutbank.ingest.layouts.records import read_sheets
from cutbank.ingest.layouts.static import read_model_table
from cutbank.models import build_model
from cutbank.scheduler.cycle.as_of import DataAsOf
from cutbank.scheduler.cycle.foreseen import foreseen
from cutbank.scheduler.cycle.learning import Fitted, filter_belief, keep_fitted, load_fit, log_likelihood, process_spec
from cutbank.scheduler.cycle.model_files import code_files
from cutbank.scheduler.cycle.plausibility import Implausible, implausible_in
from cutbank.store.projects import Records
from cutbank.store.records import LoggedDecision
from cutbank.trainer.arrays import Floats
from cutbank.trainer.calendar import season_of, shift, steps_between
from cutbank.trainer.planning.forecasts import mean_of
from cutbank.trainer.planning.model import Situation
from cutbank.trainer.planning.plan import Plan, Planner
from cutbank.trainer.risk.specs import parse_risk

_log = logging.getLogger("cutbank")


@dataclass(frozen=True, eq=False)
class PeriodInputs:
    """All that a period's decision rests on.

    `recorded` is the part of the state that came from recorded actuals, and `files` are the model's own, by name.
    `batch` is the latest batch of forecasts that was stored, or 0.
    """

    revision: int
    fitted: Fitted
    belief: Floats
    situation: Situation
    recorded: Mapping[str, float]
    planner: Planner
    plan: Plan
    files: Mapping[str, bytes]
    batch: int = 0
    log_likelihood: float | None = None


def make_planner(
    config: Config, columns: Sequence[str], files: dict[str, bytes] | None = None, *, as_1_0: bool = False
) -> Planner:
    """The planner of a configuration, with the model's file or tables read now. Their contents are put in `files`."""

    def kept(path: Path) -> Path:
        if files is not None:
            files[path.name] = read_bytes(path)
        return path

    if files is not None:
        files |= code_files(config)
    known = config.process.known
    model = build_model(
        config.model,
        folder=config.folder,
        columns=[*columns, *(name for name in known if name not in columns)],
        read_table=lambda path: read_model_table(kept(path), config.data.decimal, as_1_0=as_1_0),
        read_sheets=lambda path: read_sheets(kept(path), config.data.decimal),
        frequency=config.data.frequency,
        known=known,
    )
    measure, regimes = (
        spec if spec is None else parse_risk(spec) for spec in (config.risk.measure, config.risk.regimes)
    )
    return Planner(
        model, config.data.frequency, config.model.horizon, measure, regimes, known, config.process.slack_cost
    )


def situation_of(
    data: DataAsOf, before: LoggedDecision | None, recorded: Mapping[str, float], planner: Planner
) -> Situation:
    """A period's situation: the state that the decision `before` it left, with what was `recorded` laid over it."""
    left = before.outgoing if before else planner.model.initial_state
    previous = before.period if before else shift(data.period, -1, data.frequency)
    state = {**left, **recorded} if before or recorded else None
    return Situation(data.period, data.row(data.period), state, data.row(previous))


class InputsBuilder:
    """Prepares period after period. It keeps the model and the fit between them, so make a new one to see edits."""

    def __init__(self, config: Config, records: Records) -> None:
        self._config, self._records = config, records
        self._fitted = load_fit(records)
        self._planners: dict[tuple[str, ...], Planner] = {}
        self._files: dict[str, bytes] = {}

    def build(self, period: str, *, refit: bool = False) -> PeriodInputs:
        """For a period with data. A refit that is due or asked for is stored, so this needs the lease."""
        data = self._data(period)
        planner, fitted, belief = self._learn(data, refit)
        situation, recorded, batch = self._situation(data, planner)
        plan = planner.plan(fitted.process, belief, situation)
        earlier = self._records.beliefs.latest(shift(period, -1, data.frequency), fitted.id)
        density = log_likelihood(fitted, data, earlier)
        return PeriodInputs(
            data.revision, fitted, belief, situation, recorded, planner, plan, self._files, batch, density
        )

    def implausible(self, period: str) -> list[Implausible]:
        """The period's implausible values, of the variables that a decision rests on. Nothing is stored."""
        data = self._data(period)
        planner, columns = self._planner(data)
        return implausible_in(data, planner.model.reads or columns, self._fitted.process if self._fitted else None)

    def build_ahead(self, period: str, latest: str, *, refit: bool = False) -> PeriodInputs:
        """For a period still without data, as if it brought its stored forecast, or else the mean from `latest`."""
        data = self._data(latest)
        planner, fitted, belief = self._learn(data, refit)
        process, steps = fitted.process, steps_between(latest, period, data.frequency)
        forecast = process.mean_forecast(latest, steps, belief, data.row(latest))[-1]
        blank, recorded, batch = self._situation(self._data(period), planner)
        stored = self._records.forecasts.current(period, batch).get(period, {}) if batch else {}
        told = {name: mean_of(stored[name]) for name in process.fit.names if name in stored}
        for step in range(1, steps + 1):
            belief = process.update(belief, shift(latest, step, data.frequency), told if step == steps else {})
        source = "your forecast" if told else "the process's mean"
        rest = ", and the process's mean for the rest" if 0 < len(told) < len(forecast) else ""
        _log.info("%s has no data yet, so this is a preview on %s%s.", period, source, rest)
        usual = blank.usual.get(season_of(period, process.fit.spec.seasons, data.frequency), {})
        observation = {**usual, **blank.observation, **dict(zip(process.fit.names, forecast.tolist(), strict=True))}
        situation = replace(blank, observation=observation | told)
        plan = planner.plan(process, belief, situation)
        return PeriodInputs(data.revision, fitted, belief, situation, recorded, planner, plan, self._files, batch)

    def _data(self, period: str) -> DataAsOf:
        observations = self._records.observations
        return DataAsOf(observations, self._config.data.frequency, period, observations.revision())

    def _planner(self, data: DataAsOf) -> tuple[Planner, tuple[str, ...]]:
        fit = self._fitted.process.fit if self._fitted else None
        columns = data.columns(fit.names if fit and fit.last <= data.period else ())
        if columns not in self._planners:
            self._files = {}
            self._planners = {columns: make_planner(self._config, columns, self._files)}
        return self._planners[columns], columns

    def _learn(self, data: DataAsOf, refit: bool) -> tuple[Planner, Fitted, Floats]:
        planner, columns = self._planner(data)
        names = planner.random(columns)
        lags = partial(planner.allows_lags, data.period, names)
        fitted = keep_fitted(self._config, self._records, data, names, self._fitted, asked=refit, lags=lags)
        self._fitted = fitted
        return planner, fitted, filter_belief(fitted, data, self._records.beliefs.latest(data.period, fitted.id))

    def _situation(self, data: DataAsOf, planner: Planner) -> tuple[Situation, dict[str, float], int]:
        yesterday = shift(data.period, -1, data.frequency)
        before = self._records.decisions.last(yesterday)
        actuals = self._records.actuals.between(before.period if before else None, yesterday)
        recorded = {name: value for actual in actuals.values() for name, value in actual.state.items()}
        situation, batch = situation_of(data, before, recorded, planner), self._records.forecasts.batch()
        return foreseen(situation, self._records, data, process_spec(self._config), batch), recorded, batch
