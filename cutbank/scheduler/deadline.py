"""When the next decision is overdue."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from cutbank.config.cron import Cron
from cutbank.config.project import Config
from cutbank.scheduler import logs
from cutbank.trainer.calendar import start_of

_LENGTHS = {"hour": timedelta(hours=1), "day": timedelta(1), "business_day": timedelta(1), "week": timedelta(7)}


def lateness(config: Config, period: str | None, state: str, decided_at: str | None) -> dict[str, object]:
    """The `deadline` and whether it is past, as `status` gives them."""
    limit = deadline(config, period, state, decided_at)
    return {"deadline": limit and logs.timestamp(limit), "overdue": limit is not None and datetime.now(UTC) > limit}


def deadline(config: Config, period: str | None, state: str, decided_at: str | None) -> datetime | None:
    """The first scheduled time once the period's data are expected, plus the grace; None if no decision is to come.

    `period` and `state` are the next turn's, and `decided_at` is the time of the last decision. A project that waits
    for data has until the first scheduled time after that decision, however old its periods are.
    """
    if period is None or state == "ended":
        return None
    schedule = config.schedule
    try:
        start = start_of(period, config.data.frequency)
        length = _LENGTHS.get(config.data.frequency)
        end = start + length if length else (start + timedelta(31)).replace(day=1)
        local = (end + timedelta(seconds=schedule.data_delay)).replace(tzinfo=ZoneInfo(schedule.timezone))
        expected = local.astimezone(UTC) - timedelta(seconds=1)  # a run at that very time counts
        if state == "waiting" and decided_at:
            expected = max(expected, datetime.fromisoformat(decided_at))
        return Cron(schedule.cron, schedule.timezone).after(expected) + timedelta(seconds=schedule.grace)
    except (OverflowError, ValueError):  # periods that only count, at either end of the calendar
        return None
