import pandas as pd
import pytest
from pydantic import ValidationError

from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, Recipe, prepare, read

DAYS = pd.date_range("2020-12-28", periods=8)
WEEKS = pd.date_range("2020-12-14", periods=5, freq="7D")
MONTHS = pd.date_range("2020-10", periods=5, freq="MS")
QUARTERS = pd.date_range("2020-01", periods=6, freq="QS")


def dated(header, spelling, times):
    rows = (f"{time.strftime(spelling.replace('%q', str(time.quarter)))},{at}.5\n" for at, time in enumerate(times))
    return (f"{header},x\n" if header else "") + "".join(rows)


@pytest.mark.parametrize(
    ("header", "spelling", "times", "options"),
    [
        ("year_nu,month_nu,day_nu", "%Y,%m,%d", DAYS, {}),
        ("Y,M,D", "%Y,%m,%d", DAYS, {}),
        ("Yr,Mo,Da", "%Y,%m,%d", DAYS[:3], {}),
        ("Vuosi,Kk,Pv", "%Y,%m,%d", DAYS, {}),
        ("", "%Y,%m,%d", DAYS, {}),
        ("", "%d,%m,%Y", DAYS, {}),
        ("", "%m,%d,%Y", DAYS, {}),
        ("", "%Y,%m,%d,%H", pd.date_range("2020-12-30", periods=60, freq="h"), {}),
        ("", "%Y,%m,%d,%H", pd.date_range("2020-12-30", periods=24, freq="h"), {}),
        ("Year,DOY", "%Y,%j", DAYS, {}),
        ("YY,MM,DD", "%y,%m,%d", DAYS, {"time_parts": "year=1,month=2,day=3"}),
        ("a,b,c", "%d,%Y,%b", DAYS, {"time_parts": {"day": "a", "year": "b", "month": 3}}),
        ("Week,Year", "%V,%G", WEEKS, {}),
        ("År,Uke", "%G,%V", WEEKS, {}),
        ("ISO year,Week number", "%G,W%V", WEEKS, {}),
        ("", "%G,%V", WEEKS, {}),
        ("Week", "%G%V", WEEKS, {}),
        ("Week", "%G-%V", WEEKS[3:], {}),
        ("Week", "%V/%G", WEEKS, {}),
        ("t", "Week %V %G", WEEKS, {}),
        ("t", "%G W%V", WEEKS, {}),
        ("t", "%g - %V", WEEKS, {"date_order": "yw"}),
        ("Year,Period", "%Y,%m", MONTHS, {}),
        ("Year,Period", "%Y,M%m", MONTHS[3:], {}),
        ("", "%Y,%m", MONTHS, {}),
        ("Year,Quarter", "%Y,%q", QUARTERS, {}),
        ("Ano,Trimestre", "%Y,T%q", QUARTERS, {}),
        ("Year,Period", "%Y,Q0%q", QUARTERS, {}),
        ("Quarter", "%Y-%q", QUARTERS, {}),
        ("t", "Q%q %Y", QUARTERS, {}),
        ("t", "%q/%Y", QUARTERS, {"date_order": "qy"}),
    ],
)
def test_split_and_numbered_dates(save, header, spelling, times, options):
    frame = read(save(dated(header, spelling, times)), ReadOptions(**options)).frame
    assert list(frame.index) == list(times)
    assert frame.to_numpy().tolist() == [[at + 0.5] for at in range(len(times))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (dated("t", "%Y-%q", QUARTERS), "may be quarters.*--date-order yq"),
        (dated("YY,MM,DD", "%y,%m,%d", DAYS), "--time-parts year=1,month=2,day=3"),
        (dated("Month,Day", "%m,%d", DAYS), "none gives the year"),
        ("Year,Period,x\n2020,1,5\n2020,2,6\n2021,1,7\n", "count only to 2"),
        ("Year,Period,x\n2020,M12,5\n2020,M13,6\n", "line 3.*--skip-matching M13"),
        ("Year,Week,x\n2021,52,5\n2021,53,6\n", "line 3.*2021 has no ISO week 53"),
        ("Year,Day of year,x\n2021,366,5\n", "2021 has no day 366"),
        ("Year,shop,item,x\n" + "".join(f"2020,{a},{b},{a}{b}\n" for a in (1, 2) for b in range(1, 9)), "--time-parts"),
    ],
    ids=range(8),
)
def test_refusals_name_the_cause(save, text, message):
    with pytest.raises(InputError, match=message):
        read(save(text))


@pytest.mark.parametrize("padding", ["", ",,"])
def test_52_weeks_in_every_year_keep_their_numbers(save, padding):
    rows = "".join(f"{year},{week},{week},{year}\n" for year in (2020, 2021) for week in range(1, 53))
    path = save(f"% Inflows\n\nCATCHMENT,,upper,lower\nREGION,,SI,SI\nYEAR,WEEK{padding}\n{rows}")
    prepared = prepare(path, Recipe(frequency="week"))
    calendar = pd.to_datetime(prepared.frame.index).isocalendar()
    assert prepared.frame.to_dict("list") == {"upper": calendar["week"].tolist(), "lower": calendar["year"].tolist()}
    assert len(calendar) == 104 and "no week 53" in prepared.notes[0] and "2020-12-28" in prepared.notes[0]


@pytest.mark.parametrize("parts", ["year", "yaer=1", "year=1,month=1", "date=1,day=2", "date=1,minute=2"])
def test_parts_that_make_no_time_are_refused(parts):
    with pytest.raises(ValidationError):
        ReadOptions(time_parts=parts)


@pytest.mark.parametrize("name", ["D", "DA", "Days", "Q"])
def test_a_series_is_not_taken_for_a_part_of_the_date(save, name):
    frame = read(save(f"Year,Month,{name}\n2020,1,3\n2020,2,4\n2020,3,5\n")).frame
    assert frame[name].to_dict() == dict(zip(pd.date_range("2020", periods=3, freq="MS"), [3, 4, 5], strict=True))


def test_a_column_that_names_the_series_is_not_part_of_the_time(save):
    path = save("Date,Period,x\n" + "".join(f"2020-01-01,{number},1\n" for number in range(1, 25)))
    assert read(path, ReadOptions(series_column="Period")).frame.shape == (1, 24)
