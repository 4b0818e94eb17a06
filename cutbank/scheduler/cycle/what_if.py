"""The latest decision again, at another state or observation."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace

from cutbank.config.project import Config
from cutbank.errors import InputError
from cutbank.scheduler.cycle.decided import Decided
from cutbank.scheduler.cycle.loop import Progress, Stop
from cutbank.scheduler.cycle.recall import logged_decision, recall
from cutbank.store.projects import Records
from cutbank.trainer.modelling.names import listing, suggestion

_log = logging.getLogger("cutbank")


def ask(
    config: Config, records: Records | None, values: Mapping[str, float], progress: Progress | None, stop: Stop | None
) -> Decided:
    """A name that is both a state and a column of the data means the state, and `observed[NAME]` the column."""
    logged = logged_decision(records)
    assert records is not None
    today = recall(records, logged, config)
    states = today.planner.model.initial_state
    columns = (*today.fitted.process.fit.names, *today.planner.known)
    incoming, observed = {}, {}
    for name, value in values.items():
        column = name.removeprefix("observed[")[:-1] if name.startswith("observed[") else name
        if not math.isfinite(value):
            raise InputError(f"{name} must be a finite number, not {value}")
        if name in states:
            incoming[name] = float(value)
        elif column in columns:
            observed[column] = float(value)
        else:
            raise InputError(
                f"{name!r} is neither a state ({listing(states)}) nor an observation ({listing(columns)})"
                + suggestion(name, [*states, *columns])
            )
    if replace(today.data, revision=records.observations.revision()).row(logged.period) != today.data.row(
        logged.period
    ):
        _log.warning("The data of %s have changed since its decision, whose own are used unless given.", logged.period)
    today.planner.check_state(logged.period, incoming)
    today = replace(today.observing(observed) if observed else today, incoming=incoming)
    return Decided.of(today.decide(config.training.settings(config.seed), progress, stop))
