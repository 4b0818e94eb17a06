"""Why a decision differs from the one before: the old inputs give way to the new ones, one cause at a time."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from cutbank.config.project import Config, parse_config
from cutbank.errors import InputError, SolverError
from cutbank.scheduler.cycle.learning import filter_belief
from cutbank.scheduler.cycle.loop import Progress, Stop
from cutbank.scheduler.cycle.model_files import as_it_was
from cutbank.scheduler.cycle.recall import Recalled, logged_decision, recall
from cutbank.store.projects import Records
from cutbank.store.records import LoggedDecision
from cutbank.trainer.calendar import shift

CAUSES = ("state", "calendar", "observation", "forecasts", "fit_or_model")


@dataclass(frozen=True)
class Explanation:
    """For each headline figure and variable, `before` plus its part in all the `causes` is `after`.

    A cause after which nothing could be decided is `merged` into the next one. `gap` is the widest of the decisions
    that were compared: a change that is worth less than that may be chance.
    """

    period: str
    previous: str
    before: dict[str, float]
    after: dict[str, float]
    causes: dict[str, dict[str, float]]
    merged: tuple[str, ...]
    gap: float | None

    def summary(self) -> dict[str, Any]:
        """What `explain --json` prints."""
        return dict(vars(self))


def explain(
    config: Config, records: Records | None, period: str, run_code: bool, progress: Progress | None, stop: Stop | None
) -> Explanation:
    new = logged_decision(records, period)
    assert records is not None
    if (old := records.decisions.last(shift(period, -1, config.data.frequency))) is None:
        raise InputError(f"{period} is the first decision, so there is none to compare it with")
    with ExitStack() as stack:
        both = []
        for logged in (old, new):
            then = parse_config(logged.configuration, config.folder, f"the configuration stored with {logged.period}")
            then = stack.enter_context(as_it_was(then, logged.details["files"], records.model_files, run_code))
            both.append(recall(records, logged, then))
        steps, reached, merged = list(_steps(*both)), dict[str, LoggedDecision](), []
        for cause, inputs in steps[:-1]:
            try:
                reached[cause] = inputs.decide(config.training.settings(config.seed), progress, stop)
            except (InputError, SolverError):
                merged.append(cause)
    reached[steps[-1][0]] = new
    names = [name for name in _figures(new) if all(name in _figures(each) for each in (old, *reached.values()))]
    causes, last = {cause: dict.fromkeys(names, 0.0) for cause in CAUSES}, _figures(old)
    for cause, decision in reached.items():
        now = _figures(decision)
        causes[cause], last = {name: now[name] - last[name] for name in names}, now
    gaps = [each.gap for each in (old, *reached.values()) if each.gap is not None]
    ends = ({name: _figures(each)[name] for name in names} for each in (old, new))
    return Explanation(period, old.period, next(ends), next(ends), causes, tuple(merged), max(gaps, default=None))


def _figures(decision: LoggedDecision) -> dict[str, float]:
    return {**decision.headlines, **decision.values}


def _steps(old: Recalled, new: Recalled) -> Iterator[tuple[str, Recalled]]:
    """The inputs after each cause that changes any. The last are the new decision's own."""
    period, inputs = new.situation.period, replace(old, incoming=new.logged.incoming)
    if old.logged.incoming != new.logged.incoming:
        yield "state", inputs
    still_ahead = {coming: given for coming, given in old.situation.forecasts.items() if coming > period}
    inputs = replace(inputs, situation=replace(old.situation, period=period, forecasts=still_ahead))
    yield "calendar", inputs
    seen = replace(new.situation, forecasts=still_ahead)
    known = set(old.fitted.process.fit.names) <= set(new.data.observations.variables(new.data.revision))
    belief = filter_belief(old.fitted, new.data, old.logged.belief) if known else old.belief
    yield "observation", (inputs := replace(inputs, situation=seen, belief=belief))
    if still_ahead != new.situation.forecasts:
        yield "forecasts", replace(inputs, situation=new.situation)
    was, now = ((each.fit_id, each.configuration, each.details["files"]) for each in (old.logged, new.logged))
    if was != now:
        yield "fit_or_model", new
