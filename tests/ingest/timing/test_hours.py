"""The same hours as publishers label them. The truth is made in UTC, and written out with zoneinfo."""

import datetime
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, Recipe, prepare, read


def minutes(time):
    return 60 * time.hour + time.minute


def clock(count):
    return f"{count // 60:02}:{count % 60:02}"


# Each takes an interval's local start and end, its number in the day and its length in minutes.
STYLES = {
    "Hour Ending": lambda start, end, number, step: f"{start:%Y-%m-%d} {clock(minutes(start) + step)}",
    "interval_end": lambda start, end, number, step: f"{end:%Y-%m-%d %H:%M}",
    "EndTime": lambda start, end, number, step: end.isoformat(),
    "Date,Hour Ending": lambda start, end, number, step: f"{start:%Y-%m-%d},{clock(minutes(start) + step)}",
    "Date,Time": lambda start, end, number, step: f"{start:%Y-%m-%d},{clock(minutes(start) + step)}",
    "Date,Period": lambda start, end, number, step: f"{start:%Y-%m-%d},{number}",
    "Date,From - To": lambda start, end, number, step: f"{start:%Y-%m-%d},{start:%H:%M} - {end:%H:%M}",
}
HOURLY_STYLES = {
    "Fecha,Hora": lambda start, end, number, step: f"{start:%d/%m/%Y},{number}",
    "Date,HE": lambda start, end, number, step: f"{start:%m/%d/%Y},{start.hour + 1:02}{'X' * start.fold}",
    "OPR_DT,OPR_HR": lambda start, end, number, step: f"{start:%Y%m%d},{25 if start.fold else start.hour + 1}",
    "HourEnding": lambda start, end, number, step: f"{start:%m/%d/%Y} {start.hour + 1}:00{' DST' * start.fold}",
    "Date,Hr": lambda start, end, number, step: f"{start:%Y-%m-%d},{number - 1}",
    "Day,Time": lambda start, end, number, step: f"{start:%Y-%m-%d},{number}",
    "Date,Hours": lambda start, end, number, step: f"{start:%Y-%m-%d},{start:%H}\xa0-\xa0{end:%H}",
    "Date,Hour": lambda start, end, number, step: f"{start:%Y-%m-%d},{start.hour + 1:02}00",
}
CHANGES = [("Europe/Madrid", "2022-03-27"), ("Europe/Madrid", "2022-10-30")]
CHANGES += [("America/Chicago", "2022-03-13"), ("America/Chicago", "2021-11-07")]


def written(heading, zone, day, step):
    """Three local days around `day` in a style, and the instant at which each row begins."""
    first, last = (pd.Timestamp(pd.Timestamp(day) + pd.Timedelta(days=days), tz=zone) for days in (-1, 2))
    starts = pd.date_range(first.tz_convert("UTC"), last.tz_convert("UTC"), freq=f"{step}min", inclusive="left")
    lines, number = [f"{heading},x"], 0
    for value, instant in enumerate(starts.to_pydatetime()):
        start, end = ((instant + datetime.timedelta(minutes=by)).astimezone(ZoneInfo(zone)) for by in (0, step))
        number = number + 1 if minutes(start) else 1
        lines.append(f"{(STYLES | HOURLY_STYLES)[heading](start, end, number, step)},{value}")
    return lines, list(starts.tz_localize(None))


@pytest.mark.parametrize(
    ("heading", "step"), [*((each, 60) for each in STYLES | HOURLY_STYLES), *((each, 15) for each in STYLES)]
)
def test_days_of_23_and_25_hours(save, heading, step):
    for at, (zone, day) in enumerate(CHANGES[:: 1 if step == 60 else 3]):
        lines, starts = written(heading, zone, day, step)
        text = "\n".join([lines[0], *lines[1:][:: -1 if at == 1 else 1]])
        frame = read(save(text), ReadOptions(timezone=zone)).frame
        assert frame.to_dict() == {"x": dict(zip(starts, range(len(starts)), strict=True))}, (zone, day)


def test_ends_with_offsets_fold_by_the_clock_of_their_start(save):
    lines, _ = written("EndTime", *CHANGES[0], 60)
    frame = prepare(save("\n".join(lines)), Recipe(frequency="day", fold=True)).frame
    assert frame.loc["2022-03-27"].tolist()[:4] == [24, 25, 25.5, 26]


def starts(path, **options):
    return [f"{time:%d %H:%M}" for time in read(path, ReadOptions(**options)).frame.index]


@pytest.mark.parametrize(
    ("header", "cells", "options", "expected"),
    [
        ("t", ["2022-06-15 23:00", "2022-06-15 24:00"], {}, ["15 22:00", "15 23:00"]),
        ("t", ["2022-06-15 24:00", "2022-06-16 24:00"], {}, ["15 00:00", "16 00:00"]),
        ("t", ["2022-06-15 23:00", "2022-06-16 00:00"], {}, ["15 23:00", "16 00:00"]),
        ("t", ["2022-06-15 00:00", "2022-06-16 00:00"], {"times": "end"}, ["14 00:00", "15 00:00"]),
        ("t", ["2022-06-15", "2022-06-16"], {"times": "end"}, ["15 00:00", "16 00:00"]),
        ("t", ["2022-06-15 01:00 - 02:00", "2022-06-15 02:00 - 03:00"], {"times": "end"}, ["15 01:00", "15 02:00"]),
        ("Hour Ending", ["2022-06-15 24:00"], {}, ["15 23:00"]),
        ("Hour Ending", ["2022-06-15 07:00", "2022-06-15 19:00"], {}, ["15 06:00", "15 18:00"]),
        ("Hour Ending", ["2022-06-15 01:00", "2022-06-15 02:00"], {"times": "start"}, ["15 01:00", "15 02:00"]),
        ("Date,Hour Ending", ["2022-06-15,23:00", "2022-06-15,00:00"], {}, ["15 22:00", "15 23:00"]),
        ("Period end", ["2022-06-15 00:59:59", "2022-06-15 01:59:59"], {}, ["15 00:00", "15 01:00"]),
        ("End of day", ["2022-06-15 16:00", "2022-06-16 16:00"], {}, ["15 16:00", "16 16:00"]),
        ("Week ending", ["2022-06-10", "2022-06-17"], {}, ["10 00:00", "17 00:00"]),
        ("Date,End,Start", ["2022-06-15,01:00,00:00", "2022-06-15,02:00,01:00"], {}, ["15 00:00", "15 01:00"]),
        (
            "Date,Von,Bis",
            ["2022-06-15,23:30,23:45", "2022-06-15,23:45,00:00"],
            {"times": "end"},
            ["15 23:30", "15 23:45"],
        ),
        ("Date,Hour", ["2022-06-15,1", "2022-06-15,2"], {"times": "end"}, ["15 00:00", "15 01:00"]),
        ("Date,Hour", ["2022-06-15,1", "2022-06-15,2"], {"times": "start"}, ["15 01:00", "15 02:00"]),
        ("Date,Hour", ["44727,23", "44727,24"], {}, ["15 22:00", "15 23:00"]),
        ("Date,Hour", ["2022-06-15 00:00:00,23", "2022-06-15 00:00:00,24"], {}, ["15 22:00", "15 23:00"]),
        ("Date,Hour", ["150622,23", "150622,24"], {"date_format": "%d%m%y"}, ["15 22:00", "15 23:00"]),
        ("Date,Hour,Minute", ["2022-06-15,0,0", "2022-06-15,0,30"], {}, ["15 00:00", "15 00:30"]),
        ("Date,Delivery Hour,Delivery Interval", ["2022-06-15,24,1", "2022-06-15,24,4"], {}, ["15 23:00", "15 23:45"]),
        ("Date,Settlement Period", ["2022-06-15,1", "2022-06-15,48"], {}, ["15 00:00", "15 23:30"]),
        ("Date,Peak hour", ["2022-06-15,18", "2022-06-16,24"], {}, ["15 00:00", "16 00:00"]),
    ],
)
def test_which_end_a_time_marks(save, header, cells, options, expected):
    text = f"{header},x\n" + "".join(f"{cell},{at}.5\n" for at, cell in enumerate(cells))
    assert starts(save(text), **options) == expected


def test_a_shift_that_nobody_asked_for_is_noted(save):
    notes = read(save("Hour Ending,x\n2022-06-15 01:00,1\n")).notes
    assert "60 minutes earlier" in notes[0] and "--times start" in notes[0]


def numbered(day, hours, heading="Hour"):
    return f"Date,{heading},x\n" + "".join(f"{day},{hour},{at}.5\n" for at, hour in enumerate(hours))


def test_a_spring_day_alone_counts_from_1(save):
    times = starts(save(numbered("2022-03-27", range(1, 24))), timezone="Europe/Madrid")
    assert (len(times), times[0], times[-1]) == (23, "26 23:00", "27 21:00")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (numbered("2022-03-27", range(1, 24)), {}, "23 hours.*--timezone"),
        (numbered("2022-03-13", range(1, 24), "HE"), {}, "23 hours.*--timezone"),
        (numbered("2022-06-15", range(1, 24)), {}, "--times end"),
        (numbered("2022-06-15", range(25)), {}, "--times end"),
        (numbered("2022-06-15", range(1, 26)), {"timezone": "Europe/Madrid"}, "line 26.*has 24 hours"),
        (numbered("2022-03-27", range(1, 25)), {"timezone": "Europe/Madrid"}, "skipped"),
        (numbered("2022-10-30", range(1, 9), "HE"), {"timezone": "Europe/Madrid"}, "whole day"),
        (numbered("2022-03-27", range(5, 9), "HE"), {"timezone": "Europe/Madrid"}, "whole day"),
        (numbered("2022-06-15", range(1, 25), "Trading period"), {}, "how long"),
        ("Interval end,x\n2022-06-15 01:00,1\n", {}, "how long"),
    ],
    ids=range(10),
)
def test_what_is_left_open_is_refused(save, text, options, message):
    with pytest.raises(InputError, match=message):
        read(save(text), ReadOptions(**options))


def test_rows_kept_as_starts_are_not_mixed_with_ends(save):
    path = save("t,x\n" + "".join(f"2022-06-15 0{hour}:{minute}0,1\n" for hour in range(3) for minute in (0, 3)))
    recipe = {"frequency": "hour", "resample": "mean"}
    memory = prepare(path, Recipe(**recipe), memory=b"").memory
    assert '[[null, false, false, {}, null, null, null], ["x"]]'.encode("utf-32-le") in memory
    assert any("edited" in note for note in prepare(path, Recipe(**recipe, times="end"), memory=memory).notes)
