import pandas as pd
import pytest

from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, read


def table(*cells, heading="date"):
    return f"{heading};x\n" + "".join(f"{cell};{number}\n" for number, cell in enumerate(cells))


def times(path, **options):
    return list(read(path, ReadOptions(**options)).frame.index)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        *[(cell, "1926-07") for cell in ("192607", "1926-07", "1926M07", "07/1926", "Jul 1926", "1926 Jul", "1926Q3")],
        *[
            (cell, "2021-03-15")
            for cell in (
                *("20210315", "2021/3/15", "2021.03.15", "15.03.2021", "3/15/2021", "15-Mar-21", "March 15, 2021"),
                *("15. März 2021", "15 de marzo de 2021", "Mon, 15 Mar 2021", "15th March 2021", "2021年3月15日"),
                *("44270", "2021-W11", "2021-03-15/2021-03-21", "15.03.2021 - 21.03.2021", "2021-03-15 00:00:00-05:00"),
                "15MAR2021",
            )
        ],
        *[
            (cell, "2021-03-15 14:00")
            for cell in (
                *("2021-03-15T14:00", "2021031514", "202103151400", "3/15/2021 2:00 PM", "2021-03-15T14:00:00.000Z"),
                *("2021-03-15 09:00-05:00", "15.03.2021 15:00 CET", "1615816800", "1615816800000", "44270.58333333"),
                *("15.03.2021 15:00 - 15.03.2021 16:00 (CET/CEST)", "2021-03-15 14:00 - 15:00", "20210315 14:00"),
            )
        ],
        ("2021-03-14 24:00", "2021-03-15"),
        ("3/15/2021 12:30 am", "2021-03-15 00:30"),
    ],
)
def test_spellings(save, cell, expected):
    assert times(save(table(cell))) == [pd.Timestamp(expected)]


@pytest.mark.parametrize(
    ("cells", "order", "first"),
    [
        (["03/04/2020", "03/05/2020"], "dmy", "2020-04-03"),
        (["03/04/2020", "03/05/2020"], "mdy", "2020-03-04"),
        ([f"01/{month:02}/2020" for month in range(2, 13)], "dmy", "2020-02-01"),
        (["21/03/05"], "ymd", "2021-03-05"),
        (["Nov 25", "Oct 25"], "my", "2025-10-01"),
    ],
)
def test_two_readings_need_the_option(save, cells, order, first):
    path = save(table(*cells))
    with pytest.raises(InputError, match=f"line 2.*--date-order {order}"):
        read(path)
    assert times(path, date_order=order)[0] == pd.Timestamp(first)


@pytest.mark.parametrize(
    ("text", "first"),
    [
        (table("03/04/2020", "13/04/2020"), "2020-04-03"),
        (table("03/04/2020", "03/14/2020"), "2020-03-04"),
        (table("03/04/2020", heading="Date (DD/MM/YYYY)"), "2020-04-03"),
        (table(*pd.date_range("2019-03", periods=30, freq="MS").strftime("%d/%m/%Y")), "2019-03-01"),
        (table(*pd.date_range("2019-03", periods=30, freq="MS").strftime("%m/%d/%Y")), "2019-03-01"),
        (table("Nov 25", "Jan 00", "Dec 99"), "1999-12-01"),
        (table(*pd.date_range("1926-07", "2023-11", freq="MS").strftime("%b-%y")), "1926-07-01"),
    ],
    ids=range(7),
)
def test_the_whole_column_settles_the_order(save, text, first):
    assert times(save(text))[0] == pd.Timestamp(first)


@pytest.mark.parametrize("bad", ["2021-02-30", "2021-0x-03", "", "soon", "2021-02", "2021-02-03 25:00", "20210203"])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_broken_date_is_never_skipped(save, bad, place):
    cells = ["2021-01-01", "2021-01-02"]
    cells.insert(place, bad)
    with pytest.raises(InputError, match=f"line {place + 2}, column"):
        read(save(table(*cells)))


def test_mixed_orders_are_refused(save):
    with pytest.raises(InputError, match=r"line 4.*order dmy"):
        read(save(table("13/01/2020", "14/01/2020", "01/15/2020")))


def test_six_digits_are_not_a_month_of_the_next_century(save):
    path = save(table("210301", "210302"))
    with pytest.raises(InputError, match="--date-format"):
        read(path)
    assert times(path, date_format="%y%m%d")[0] == pd.Timestamp("2021-03-01")


def test_own_format(save):
    assert times(save(table("150321", "160321")), date_format="%d%m%y")[0] == pd.Timestamp("2021-03-15")


AUTUMN = [f"2021-10-31 0{hour}:00" for hour in (1, 2, 2, 3)]
AUTUMN_UTC = list(pd.date_range("2021-10-30 23:00", periods=4, freq="h"))


@pytest.mark.parametrize("direction", [1, -1])
def test_the_repeated_hour(save, direction):
    reading = read(save(table(*AUTUMN[::direction], heading="Time (CET/CEST)")))
    assert list(reading.frame.index) == AUTUMN_UTC
    assert list(reading.frame["x"]) == [0, 1, 2, 3][::direction]
    assert reading.frequency == "hour"


def test_the_repeated_hour_needs_a_zone(save):
    path = save(table(*AUTUMN))
    with pytest.raises(InputError, match=r"line 4.*also on line 3.*--timezone"):
        read(path)
    assert times(path, timezone="Europe/Oslo") == AUTUMN_UTC


def test_a_file_that_starts_in_the_repeated_hour_is_refused(save):
    with pytest.raises(InputError, match="came twice"):
        times(save(table(*AUTUMN[2:])), timezone="Europe/Oslo")


def test_the_skipped_hour_may_only_be_blank(save):
    text = "t;x\n2021-03-28 01:00;1\n2021-03-28 02:00;{}\n2021-03-28 03:00;3\n"
    assert times(save(text.format("")), timezone="Europe/Oslo") == list(
        pd.date_range("2021-03-28", periods=2, freq="h")
    )
    with pytest.raises(InputError, match=r"line 3.*skipped"):
        times(save(text.format(2)), timezone="Europe/Oslo")


def test_a_utc_column_is_preferred_and_not_moved_by_the_option(save):
    path = save("HourDK;HourUTC;x\n2021-06-01 14:00;2021-06-01 12:00;1\n")
    assert times(path) == times(path, timezone="Europe/Copenhagen") == [pd.Timestamp("2021-06-01 12:00")]


def test_an_unknown_zone_is_not_ignored(save):
    with pytest.raises(InputError, match=r'"IST" is not known.*--timezone'):
        read(save(table("2021-06-01 14:00 IST")))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Year,Month,x\n2020,11,1\n2020,12,2\n", ["2020-11", "2020-12"]),
        ("Month,Year,x\nNov,2020,1\nDec,2020,2\n", ["2020-11", "2020-12"]),
        ("year,month,day,hour,x\n2020,3,4,0,1\n2020,3,4,1,2\n", ["2020-03-04 00:00", "2020-03-04 01:00"]),
        ("Date,Time,x\n2020-03-04,13:00,1\n2020-03-04,14:00,2\n", ["2020-03-04 13:00", "2020-03-04 14:00"]),
        ("Date,Hour,x\n2020-03-04,23,1\n2020-03-04,24,2\n", ["2020-03-04 22:00", "2020-03-04 23:00"]),
        ("End,Start,x\n2020-03-05,2020-03-04,1\n2020-03-06,2020-03-05,2\n", ["2020-03-04", "2020-03-05"]),
    ],
)
def test_time_in_several_columns(save, text, expected):
    frame = read(save(text)).frame
    assert list(frame.index) == list(map(pd.Timestamp, expected))
    assert frame.to_dict("list") == {"x": [1, 2]}
