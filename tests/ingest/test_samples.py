"""Small made-up files in layouts that publishers use."""

from pathlib import Path

import pandas as pd
import pytest

from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, Recipe, prepare, read

SAMPLES = Path(__file__).parent / "samples"
MADRID, CHICAGO = {"timezone": "Europe/Madrid"}, {"timezone": "America/Chicago"}


@pytest.mark.parametrize(
    ("name", "options", "rows", "first", "last", "time", "column", "value"),
    [
        ("hour_ending_stamp.csv", {}, 24, "2022-06-15", "2022-06-15 23:00", "2022-06-15 23:00", "load", 124),
        (
            "hour_ending_spring.csv",
            CHICAGO,
            23,
            "2022-03-13 06:00",
            "2022-03-14 04:00",
            "2022-03-13 08:00",
            "load",
            104,
        ),
        ("hour_ordinal_spring.csv", MADRID, 30, "2022-03-26 19:00", "2022-03-28", "2022-03-27 01:00", "precio", 103.5),
        (
            "hour_ordinal_autumn.csv",
            MADRID,
            25,
            "2022-10-29 22:00",
            "2022-10-30 22:00",
            "2022-10-30 22:00",
            "precio",
            125.5,
        ),
        ("hour_range.csv", {}, 24, "2022-06-15", "2022-06-15 23:00", "2022-06-15 23:00", "A > B", 123.5),
        ("hours_across.txt", {}, 24, "2022-06-15", "2022-06-15 23:00", "2022-06-15", "Precio zona A", 31.25),
        ("contents_sheet_first.xlsx", {}, 5, "2022-06-13", "2022-06-17", "2022-06-13", "Gas price", 13.25),
        ("year_week.csv", {}, 8, "2021-12-06", "2022-01-24", "2021-12-06", "upper", 49.5),
        ("week_dash_year.csv", {"date_order": "wy"}, 6, "2022-03-07", "2022-04-11", "2022-03-07", "SYS", 110.5),
        (
            "year_period_quarters.csv",
            {"time_parts": "quarter=Period"},
            8,
            "2021-01",
            "2022-10",
            "2021-04",
            "demand",
            221,
        ),
        ("wide_sales.csv", {}, 3, "2022-01", "2022-03", "2022-03", "b", 6),
        ("gauge_year_month_day_no_header.txt", {}, 6, "2022-01-01", "2022-01-06", "2022-01-06", "column_5", 106),
        (
            "gauge_year_month_day_no_header.txt",
            {"time_column": 2},
            6,
            "2022-01",
            "2022-01-06",
            "2022-01",
            "column_5",
            101,
        ),
        ("day_by_month.csv", {}, 7, "2022-01-03", "2022-03-03", "2022-01-03", "value", 1103.5),
        (
            "stacked_station_grids.csv",
            {"time_column": 2, "table": 1},
            24,
            "2020-01",
            "2021-12",
            "2021-12",
            "value",
            132,
        ),
        ("stacked_station_grids.csv", {"table": "beta"}, 24, "2020-01", "2021-12", "2021-12", "value", 232),
        ("stacked_station_grids.csv", {"series_column": 1}, 24, "2020-01", "2021-12", "2020-01", "BETA (2)", 201),
    ],
)
def test_read(name, options, rows, first, last, time, column, value):
    frame = read(SAMPLES / name, ReadOptions(**options)).frame
    assert (len(frame), frame.index[0], frame.index[-1]) == (rows, pd.Timestamp(first), pd.Timestamp(last))
    assert frame.loc[pd.Timestamp(time), column] == value


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("hour_ordinal_spring.csv", "line 28.*23 hours.*--timezone"),
        ("hour_ordinal_autumn.csv", "line 26.*25 hours.*--timezone"),
        ("year_period_quarters.csv", 'column "Period".*--time-parts quarter=Period'),
        ("week_dash_year.csv", '"10 - 22".*--date-order wy'),
        ("transactions.csv", "--transactions"),
        ("transactions_equal.csv", "--transactions"),
    ],
)
def test_refused_with_the_option_that_reads_it(name, message):
    with pytest.raises(InputError, match=message):
        read(SAMPLES / name)


@pytest.mark.parametrize(("name", "totals"), [("transactions.csv", [7, 1, 7]), ("transactions_equal.csv", [6, 1, 6])])
def test_transactions_add_up(name, totals):
    frame = prepare(SAMPLES / name, Recipe(frequency="day", resample="sum")).frame
    assert frame.to_dict() == {"demand": dict(zip(["2022-06-13", "2022-06-14", "2022-06-15"], totals, strict=True))}


def test_half_hours_that_are_dated_by_their_end():
    frame = prepare(
        SAMPLES / "interval_end_half_hours.csv", Recipe(frequency="hour", resample="mean", times="end")
    ).frame
    assert frame["DEMAND"].to_dict() == {f"2022-06-15T0{hour}:00": 15 + 20 * hour for hour in range(4)}


def test_hours_ending_fold_into_their_own_day():
    frame = prepare(SAMPLES / "hour_ending_stamp.csv", Recipe(frequency="day", fold=True)).frame
    assert frame.loc["2022-06-15"].tolist() == list(range(101, 125))
