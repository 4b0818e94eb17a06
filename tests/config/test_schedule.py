import pytest

from cutbank.config.project import load_config
from cutbank.errors import InputError
from cutbank.scheduler.deadline import deadline
from tests.scheduler.small import write


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"schedule": {"cron": "0 25 * * *"}}, "schedule.cron: .* bad hour"),
        ({"schedule": {"training": {"cron": "weekly"}}}, "schedule.training.cron: "),
        ({"schedule": {"training": {"cron": "@daily", "refitt": True}}}, "Did you mean 'refit'"),
        ({"schedule": {"poll": "1m"}}, "poll needs files"),
        ({"schedule": {"files": "*.csv", "poll": 0}}, "schedule.poll: must be greater than 0"),
        ({"schedule": {"files": ""}}, "schedule.files: must be a path"),
        ({"schedule": {"grace": "soon"}}, "not a length of time"),
        ({"schedule": {"retry_delay": 1e300}}, "a year at most"),
        ({"notify": {"events": ["decisions"]}}, "notify.events"),
        ({"notify": {"command": "tell --token s3cret"}}, "no shell reads it"),
        ({"notify": {"webhook": "ftp://127.0.0.1/s3cret"}}, "must be an http"),
        ({"notify": {"webhook": "http://127.0.0.1:s3cret/"}}, "must be an http"),
        ({"notify": {"webhook": "http://127.0.0.1/a s3cret"}}, "must be an http"),
        ({"notify": {"web_hook": "http://127.0.0.1/s3cret"}}, "Did you mean 'webhook'"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is(tmp_path, tables, message):
    with pytest.raises(InputError, match=message) as caught:
        load_config(write(tmp_path / "tank", **tables))
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize(
    ("frequency", "period", "schedule", "expected"),
    [
        ("month", "2026-12", {}, "2027-01-01 03:00"),
        ("month", "2026-01", {"data_delay": "20d", "grace": "30m"}, "2026-02-21 02:30"),
        ("week", "2026-03-02", {"cron": "0 0 * * 1"}, "2026-03-09 01:00"),
        ("day", "2026-07-01", {"timezone": "Europe/Helsinki"}, "2026-07-02 00:00"),
        ("business_day", "2026-03-06", {"cron": "0 2 * * 1-5"}, "2026-03-09 03:00"),
        ("business_day", "2026-03-06", {"cron": "0 18 * * 1-5", "data_delay": "-7h"}, "2026-03-06 19:00"),
        ("hour", "2026-03-06T14:00", {"cron": "5 * * * *", "grace": "10m"}, "2026-03-06 15:15"),
    ],
)
def test_the_deadline_follows_the_first_run_after_the_data(tmp_path, frequency, period, schedule, expected):
    config = load_config(write(tmp_path / "tank", data={"frequency": frequency}, schedule=schedule))
    assert f"{deadline(config, period, 'waiting', None):%Y-%m-%d %H:%M}" == expected


def test_old_periods_are_late_at_once_only_if_their_data_are_there(tmp_path):
    config, decided_at = load_config(write(tmp_path / "tank")), "2026-05-05T12:00:00.000Z"
    assert f"{deadline(config, '2020-01', 'waiting', decided_at):%F %R}" == "2026-05-06 03:00"
    assert f"{deadline(config, '2020-01', 'due', decided_at):%F %R}" == "2020-02-01 03:00"
    assert deadline(config, "2020-01", "ended", decided_at) is None
    assert deadline(config, "9999-12", "due", decided_at) is None
