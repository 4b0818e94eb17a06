"""A strategy's stored run over history, and what must be unchanged for it to be taken up again."""

import json
import logging
from itertools import count
from typing import Any

from cutbank.config.project import Config
from cutbank.errors import InputError
from cutbank.evidence.baselines import Strategy
from cutbank.scheduler.cycle.as_of import DataAsOf
from cutbank.scheduler.cycle.due import START
from cutbank.scheduler.cycle.inputs import make_planner
from cutbank.scheduler.project import Project
from cutbank.store.projects import Records, Store
from cutbank.trainer.arrays import digest
from cutbank.trainer.calendar import cycle_length, parse_period, period_range, shift
from cutbank.trainer.planning.model import Model, Step

_MODEL = "model"
_USUAL_PERIODS = 24
_log = logging.getLogger("cutbank")


def live_records(project: Project) -> Records:
    """The live project, which must have data."""
    records = project.find()
    if records is None or records.observations.span() is None:
        raise InputError("there are no observations yet: store some with `cutbank ingest FILE`")
    return records


def window(config: Config, live: Records, first: str | None, until: str | None) -> list[str]:
    """The periods with data from `first`, by default the project's start, to `until`, by default the latest."""
    frequency = config.data.frequency
    first, until = (text and parse_period(text, frequency) for text in (first, until))
    stored = live.observations.periods()
    periods = [each for each in stored if each <= (until or each) and config.model.horizon.covers(each)]
    first = first or config.data.start
    if first is None and periods:
        first = (live.memos.get(START) or b"").decode()
        if not first or sum(each >= first for each in periods) < _USUAL_PERIODS // 2:
            first = periods[-max(1, min(_USUAL_PERIODS, len(periods) // 4))]
            _log.info("[data] has no start, so this begins in %s. Choose another period with --from.", first)
    if not (periods := [each for each in periods if each >= (first or each)]):
        ended = f", and the horizon ends in {config.model.end}" if config.model.end else ""
        raise InputError(
            f"no period from {first or 'the start'} to {until or 'the end'} can be decided: "
            f"the data run from {stored[0]} to {stored[-1]}{ended}"
        )
    return periods


def over_history(config: Config, first: str) -> Config:
    """The configuration as it runs from `first`. No data are still to come, and nobody waits to train on."""
    return config.with_overrides({"data.start": first, "data.missing_periods": "skip", "training.at_deadline": None})


def model_at(config: Config, live: Records, period: str) -> Model:
    """The model as the cycle would build it in that period."""
    data = DataAsOf(live.observations, config.data.frequency, period, live.observations.revision())
    return make_planner(config, data.columns()).model


def settings_digest(config: Config) -> str:
    """A hash of the keys that can change a decision, however they are ordered."""
    table: dict[str, Any] = config.with_overrides({"training.threads": None, "data.implausible": None}).stored()
    return digest(json.dumps({key: value for key, value in table.items() if value != {}}, sort_keys=True))


def model_digest(config: Config, model: Model, first: str, until: str) -> str:
    """A hash of every stage in the plans of these periods. It sees an edit to any file that the model reads."""
    frequency, horizon = config.data.frequency, config.model.horizon

    def periods(start: str, later: int, end: str, further: int) -> list[str]:
        return period_range(shift(start, later, frequency), shift(end, further, frequency), frequency)

    cycle = list[str]()
    if horizon.stages is not None:
        ahead = horizon.stages - 1 + model.closes
        middle = periods(first, 1, until, ahead - 1) if ahead > 1 else []
        last = periods(first, ahead, until, ahead) if ahead else []
    elif horizon.end is not None:
        *middle, end = periods(first, 1, horizon.end, model.closes) or [""]
        last = [end] if end else []
    else:
        longest = max((cycle_length(seasons, frequency) for seasons in model.seasons or ()), default=1)
        middle, last = periods(first, 1, until, horizon.dated - 1), []
        cycle = periods(until, horizon.dated, until, longest + horizon.dated - 1)
    steps = [
        Step(each, frequency, first=True, last=(horizon.stages == 1 or each == horizon.end) and not model.closes)
        for each in periods(first, 0, until, 0)
    ]
    steps += [Step(each, frequency) for each in middle] + [Step(each, frequency, last=True) for each in last]
    steps += [Step(each, frequency, cyclic=True) for each in cycle]
    return digest([model.stage(step).address for step in steps], json.dumps(dict(model.initial_state)))


def open_trial(store: Store, live: Records, strategy: Strategy, model: Model, until: str) -> Records:
    """The stored run of this strategy that still holds up to `until`, or else a new one. Outdated ones are kept."""
    config = strategy.config
    stem = f"{config.data.start}-{digest(settings_digest(config), strategy.rule or '')[:10]}"
    for number in count(1):
        trial = store.project(stem if number == 1 else f"{stem}-{number}", "backtest", live, config.stored())
        if _holds(trial, config, model, until):
            break
    if number > 1 and not trial.decisions.count():
        _log.info("The data or the model changed since this was last run, so it starts afresh.")
    return trial


def note_model(trial: Records, config: Config, model: Model, until: str) -> None:
    """Keep the hash of the model that the trial is about to use. It needs the lease."""
    noted = trial.memos.get(_MODEL)
    if noted is None or json.loads(noted)["until"] < until:
        found = model_digest(config, model, str(config.data.start), until)
        trial.memos.set(_MODEL, json.dumps({"until": until, "digest": found}).encode())


def _holds(trial: Records, config: Config, model: Model, until: str) -> bool:
    if (noted := trial.memos.get(_MODEL)) is not None:
        then = json.loads(noted)
        if model_digest(config, model, str(config.data.start), then["until"]) != then["digest"]:
            return False
    decisions = trial.decisions.between(None, until)
    latest = {each.revision: each.period for each in decisions}
    # A period that was passed over for want of data, and has them now, is one that the trial can no longer decide.
    if (last := trial.decisions.last()) is not None and last.period > until:
        latest[max(latest, default=last.revision)] = until
    changes = {period: trial.observations.earliest_change(revision) for revision, period in latest.items()}
    batches = {each.details.get("forecasts", 0): each.period for each in decisions}
    issues = [(period, trial.forecasts.earliest_issue(batch)) for batch, period in batches.items()]
    return all(changed is None or changed > period for period, changed in [*changes.items(), *issues])
