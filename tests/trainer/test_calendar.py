from itertools import pairwise

import pandas as pd
import pytest

from cutbank.errors import InputError
from cutbank.trainer import calendar


@pytest.mark.parametrize(
    ("frequency", "alias", "form"),
    [
        ("month", "MS", "%Y-%m"),
        ("week", "W-MON", "%Y-%m-%d"),
        ("business_day", "B", "%Y-%m-%d"),
        ("day", "D", "%Y-%m-%d"),
        ("hour", "h", "%Y-%m-%dT%H:%M"),
    ],
)
def test_periods_agree_with_pandas(frequency, alias, form):
    moments = pd.date_range("1999-12-25", periods=800, freq=alias)
    periods = list(moments.strftime(form))
    assert calendar.period_range(periods[0], periods[-1], frequency) == periods
    assert [calendar.period_of(moment, frequency) for moment in moments] == periods
    assert all(calendar.shift(later, -1, frequency) == earlier for earlier, later in pairwise(periods))
    assert calendar.steps_between(periods[-1], periods[0], frequency) == -799


@pytest.mark.parametrize(
    ("text", "frequency", "cause"),
    [
        ("2021-03-05", "month", "like 2021-03"),
        ("2021-13", "month", "not a date"),
        ("2021-02-29", "day", "not a date"),
        ("2021-03-05", "week", "write 2021-03-01"),
        ("2021-03-06", "business_day", "Saturday"),
        ("2021-03-05T14:30", "hour", "like 2021-03-05T14:00"),
        ("2021", "year", "frequency must be"),
    ],
)
def test_a_bad_period_is_explained(text, frequency, cause):
    with pytest.raises(InputError, match=cause):
        calendar.parse_period(text, frequency)


def test_spelling_is_made_standard():
    assert calendar.parse_period(" 2021-03-05 14:00:00", "hour") == "2021-03-05T14:00"


def test_the_calendar_ends():
    with pytest.raises(InputError, match="9999"):
        calendar.shift("9999-12", 1, "month")


def test_week_53_shares_the_season_of_week_52():
    weeks = calendar.period_range("2020-12-14", "2021-01-04", "week")
    assert [calendar.season_of(week, "week", "week") for week in weeks] == [50, 51, 51, 0]
    assert calendar.season_of("2019-12-30", "month", "week") == 0


@pytest.mark.parametrize(
    ("seasons", "frequency", "first"),
    [
        ("month", "month", "2021-01"),
        ("week", "week", "2021-01-04"),
        ("weekday", "business_day", "2021-01-04"),
        ("weekday", "day", "2021-01-04"),
        ("hour", "hour", "2021-01-04T00:00"),
    ],
)
def test_one_cycle_meets_each_season_in_order(seasons, frequency, first):
    periods = [calendar.shift(first, step, frequency) for step in range(calendar.cycle_length(seasons, frequency))]
    found = [calendar.season_of(period, seasons, frequency) for period in periods]
    assert found == list(range(calendar.season_count(seasons, frequency)))


def test_seasons_shorter_than_a_period_are_refused():
    with pytest.raises(InputError, match="use one of none, month"):
        calendar.season_count("weekday", "month")
