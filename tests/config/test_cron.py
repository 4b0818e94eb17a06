import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from cutbank.config.cron import Cron
from cutbank.errors import InputError
from cutbank.scheduler.service.supervisor import CronTimes


def times(expression, start, days, zone="UTC"):
    """The times that APScheduler is given, waking a moment after each."""
    trigger, now, found = CronTimes(Cron(expression, zone)), datetime.fromisoformat(start).replace(tzinfo=UTC), []
    end = now + timedelta(days)
    while (time := trigger.get_next_fire_time(found[-1] if found else None, now)) < end:
        found.append(time)
        now = time + timedelta(milliseconds=3)
    return found


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ("* * 1", [2, 9]),
        ("* * 0", [1, 8]),
        ("* * 7", [1, 8]),
        ("* * 5-7", [1, 6, 7, 8, 13, 14]),
        ("* * 0-1", [1, 2, 8, 9]),
        ("* * */3", [1, 4, 7, 8, 11, 14]),
        ("* * 1-5/2", [2, 4, 6, 9, 11, 13]),
        ("* mar mon,Fri", [2, 6, 9, 13]),
        ("3,4 * 5", [3, 4, 6, 13]),
        ("*/2 * 5", [13]),
    ],
)
def test_days_are_crons_own(days, expected):
    """1 March 2026 is a Sunday."""
    assert [time.day for time in times(f"0 2 {days}", "2026-03-01", 14)] == expected


@pytest.mark.parametrize(
    ("zone", "start", "expected"),
    [
        ("Europe/Berlin", "2026-03-28", ["28 01:30", "29 01:00", "30 00:30"]),
        ("Europe/Berlin", "2026-10-24", ["24 00:30", "25 00:30", "26 01:30"]),
        ("America/New_York", "2026-03-07", ["07 07:30", "08 07:00", "09 06:30"]),
    ],
)
def test_half_past_two_is_neither_skipped_nor_repeated(zone, start, expected):
    assert [f"{time:%d %H:%M}" for time in times("30 2 * * *", start, 3, zone)] == expected


def test_a_start_in_the_repeated_hour_does_not_go_back():
    assert times("30 2 * * *", "2026-10-25T01:10", 1.5, "Europe/Berlin") == [datetime(2026, 10, 26, 1, 30, tzinfo=UTC)]


@pytest.mark.parametrize("start", ["2026-03-28", "2026-10-24"])
def test_an_hourly_job_comes_every_real_hour(start):
    found = times("15 * * * *", start, 2, "Europe/Berlin")
    assert found == [found[0] + timedelta(hours=hour) for hour in range(48)]


@pytest.mark.parametrize("zone", ["America/Santiago", "America/Havana", "Australia/Lord_Howe", "Europe/Dublin"])
def test_a_daily_job_comes_once_on_every_day_of_a_year(zone):
    rng = random.Random(zone)
    for hour in range(4):
        found = times(f"{rng.randrange(60)} {hour} * * *", "2026-01-01T12:00", 365, zone)
        days = [time.astimezone(ZoneInfo(zone)).toordinal() for time in found]
        assert days == list(range(days[0], days[0] + 365))


def test_named_times():
    assert times("@weekly", "2026-03-02", 14) == times("0 0 * * 0", "2026-03-02", 14) != []


@pytest.mark.parametrize("expression", ["", "0 2 * *", "0 0 2 * * *", "60 2 * * *", "0 2 * * 8", "0 2 30 2 *", "@boot"])
def test_a_bad_expression_is_refused(expression):
    with pytest.raises(InputError, match="give the minute, hour"):
        Cron(expression).after(datetime.now(UTC))


@pytest.mark.parametrize(
    ("minute", "hour"), [("0", "*/3"), ("30", "*/2"), ("*/20", "1-3"), ("*/30", "*/3"), ("*", "2")]
)
@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Helsinki", "2026-03-28"),
        ("Europe/Helsinki", "2026-10-24"),
        ("America/New_York", "2026-03-07"),
        ("Europe/Berlin", "2026-10-24"),
        ("America/Santiago", "2026-09-05"),
    ],
)
def test_times_of_day_written_with_a_star_are_neither_skipped_nor_repeated(minute, hour, zone, start):
    """Each comes in the first minute in which the clock has reached it."""
    minutes = {"0": [0], "30": [30], "*/20": [0, 20, 40], "*/30": [0, 30], "*": range(60)}[minute]
    hours = {"*/3": range(0, 24, 3), "*/2": range(0, 24, 2), "1-3": [1, 2, 3], "2": [2]}[hour]
    begin, step, expected = datetime.fromisoformat(start).replace(tzinfo=UTC), timedelta(minutes=1), []
    reached = begin.astimezone(ZoneInfo(zone)).replace(tzinfo=None)
    for instant in (begin + count * step for count in range(1, 2 * 24 * 60)):
        while reached < instant.astimezone(ZoneInfo(zone)).replace(tzinfo=None):
            reached += step
            if reached.minute in minutes and reached.hour in hours and instant not in expected[-1:]:
                expected.append(instant)
    assert times(f"{minute} {hour} * * *", start, 2, zone) == expected
