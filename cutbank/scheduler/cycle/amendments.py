"""What an operator tells a project: the state really reached, periods to go on without, and data to believe."""

import logging
from collections.abc import Mapping
from difflib import get_close_matches

from cutbank.config.project import Config
from cutbank.errors import InputError
from cutbank.scheduler.cycle.due import next_turn
from cutbank.scheduler.cycle.loop import writing
from cutbank.store.projects import Records
from cutbank.store.records import Actual
from cutbank.trainer.calendar import parse_period, period_range, steps_between

_MOST_SKIPPED = 10_000
_log = logging.getLogger("cutbank")


def record_actual(config: Config, records: Records, period: str, values: Mapping[str, float]) -> Actual:
    """Store what a period really ended with. States are where the next period starts; other names are actions."""
    from cutbank.scheduler.cycle.as_of import DataAsOf
    from cutbank.scheduler.cycle.inputs import make_planner

    period = parse_period(period, config.data.frequency)
    if not values:
        raise InputError("there is nothing to record: give NAME=VALUE")
    with writing(records):
        coming, last = next_turn(config, records).period, records.decisions.last()
        if coming is None:
            raise InputError("there are no observations yet: store some with `cutbank ingest FILE`")
        if period >= coming:
            raise InputError(
                f"{period} is not decided yet: only periods before {coming}, the next one, have an outcome"
            )
        data = DataAsOf(records.observations, config.data.frequency, coming, records.observations.revision())
        planner, decision = make_planner(config, data.columns()), records.decisions.get(period)
        states = planner.model.initial_state
        names = list(dict.fromkeys([*states, *(decision.values if decision else ())]))
        for name in values:
            if name not in names:
                near = "".join(f" Did you mean {each!r}?" for each in get_close_matches(name, names, 1))
                raise InputError(
                    f"{name!r} is not a state or a decision of {period}.{near} The states are {', '.join(states)}"
                )
        actual = Actual(
            {name: value for name, value in values.items() if name in states},
            {name: value for name, value in values.items() if name not in states},
        )
        planner.check_state(period, actual.state)
        records.actuals.record(period, actual.state, actual.actions)
    if last is not None and period < last.period:
        _log.warning("This is kept as history only: %s starts from the state of %s.", coming, last.period)
    elif not actual.state:
        _log.warning("No state was given, so %s still starts from the state that was planned.", coming)
    return actual


def skip_periods(config: Config, records: Records, first: str, last: str | None = None) -> list[str]:
    """Have the cycle pass over these periods for good. The state stays as it is across them."""
    frequency = config.data.frequency
    first = parse_period(first, frequency)
    last = first if last is None else parse_period(last, frequency)
    if not 0 <= steps_between(first, last, frequency) < _MOST_SKIPPED:
        raise InputError(f"cannot skip from {first} to {last}: give 1 to {_MOST_SKIPPED:,} periods, the earliest first")
    periods = period_range(first, last, frequency)
    with writing(records), records.transaction():
        decided = records.decisions.last()
        if decided is not None and first <= decided.period:
            raise InputError(f"{first} cannot be skipped: periods are decided up to {decided.period}")
        for period in periods:
            records.decisions.skip(period, "asked for")
    return periods


def accept_period(config: Config, records: Records, period: str) -> list[str]:
    """Let a period be decided on its implausible values as they now stand, and describe them."""
    from cutbank.scheduler.cycle.inputs import InputsBuilder
    from cutbank.scheduler.cycle.plausibility import accept

    period = parse_period(period, config.data.frequency)
    with writing(records):
        if (decided := records.decisions.last()) is not None and period <= decided.period:
            raise InputError(f"there is nothing to accept in {period}: periods are decided up to {decided.period}")
        if not records.observations.read(period, period).periods:
            raise InputError(f"there is nothing to accept in {period}: it has no data yet")
        if found := InputsBuilder(config, records).implausible(period):
            accept(records, period, found)
    return [str(each) for each in found]
