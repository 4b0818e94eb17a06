"""The times of a cron expression in a time zone.

APScheduler's own cron trigger counts weekdays from Monday, wants both day fields to match, and fires twice in the hour
that clocks repeat. cronsim follows cron in all three.
"""

from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

from cutbank.errors import InputError

_NAMED = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
_FORM = 'give the minute, hour, day of the month, month and weekday, as in "30 2 * * 1-5"'


@dataclass(frozen=True)
class Cron:
    """A time of day that clocks skip comes as they jump, and one that they repeat comes once.

    With `*` for the hour there is no time of day: it comes in every real hour.
    """

    expression: str
    timezone: str = "UTC"

    def after(self, moment: datetime) -> datetime:
        """The first time later than `moment`, in UTC. A bad expression is an InputError."""
        fields = _NAMED.get(self.expression.strip().lower(), self.expression)
        if len(fields.split()) != 5:
            raise InputError(f"{self.expression!r} does not have cron's five fields: {_FORM}")
        try:
            times = CronSim(_by_the_clock(fields), moment.astimezone(ZoneInfo(self.timezone)))
        except CronSimError as error:
            raise InputError(f"{self.expression!r} has a {str(error).lower()}: {_FORM}") from None
        # From the second pass of a repeated hour, the next reading of the clock may lie in the first.
        for time in times:
            if (instant := time.astimezone(UTC)) > moment.astimezone(UTC):
                return instant
        raise InputError(f"{self.expression!r} names a day that never comes")


def _by_the_clock(fields: str) -> str:
    """The same times, with no `*` to lead the minute or hour. After one, cronsim drops and doubles times of day."""
    minute, hour, *days = fields.split()
    if hour in ("*", "*/1"):
        return fields
    return " ".join([minute.replace("*", "0-59"), hour.replace("*", "0-23"), *days])
