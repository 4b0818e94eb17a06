import numpy as np
import pandas as pd
import pytest

from cutbank.errors import InputError
from cutbank.ingest import ReadOptions, read, read_table

ROWS = "2020-01-01,1.5,10\n2020-01-02,2.5,20\n"
TWO_TABLES = (
    "Made from the 2020 database, by Someone, Inc.\r\n\r\n  Value Weighted -- Monthly\r\n,a ,b\r\n"
    "202001,   1.50,  10.00\r\n202002,   2.50,  20.00\r\n\r\n  Equal Weighted -- Monthly\r\n,a ,b\r\n"
    "202001,   7.00,   8.00\r\n\r\n Annual\r\n,a ,b\r\n  2020,  30.00,  40.00\r\n\r\nCopyright 2020 Someone\r\n"
)


@pytest.mark.parametrize(
    "text",
    [
        "Prices, as of today\nDate,a,b\n" + ROWS,
        "Exported,2024-01-31\nRows,2\n\nDate, a , b \n" + ROWS + "\nTotal,4,30\nSource: us\n",
        "2024-01-31\nDate,a,b\n" + ROWS + ",,\n,,\n",
        "# note, with, commas\nDate,a,b\n# more\n" + ROWS.replace("\n", "\n \n# remark\n"),
        "# Date,a,b\n" + ROWS,
        "Date,a,b\n,EUR/MWh,MW\n" + ROWS,
        "Date,a,b\n10d,14n,14n\n" + ROWS,
        "Date,a,b\n,apples,pears\n" + ROWS,
        ",Group,\nDate,a,b\n" + ROWS,
        "Price,a,b\nTicker,SPY,SPY\nDate,,\n" + ROWS,
        "a,b\n" + ROWS,
        "Date,a,b,zone\n" + ROWS,
        "Date,a,b\n" + ROWS.replace("\n2", "\nDate,a,b\n2"),
        "Date,a,b\n" + ROWS + ROWS,
        "sep=;\nDate;a;b;\n" + ROWS.replace(",", ";").replace("\n", ";\n"),
        "Date     a    b\n" + ROWS.replace(",", "   "),
        "who,site,Date,a,b\n" + ROWS.replace("2020", "US|GS,03335000,2020"),
        ",Date,a,b\n0,2020-01-01,1.5,10\n1,2020-01-02,2.5,20\n2,2020-01-02,2.5,20\n",
        "Date,Year,a,b\n2020-01-01,2020,1.5,10\n2020-01-02,2020,2.5,20\n",
        "series,2020-01-01,2020-01-02\na,1.5,2.5\nb,10,20\n",
    ],
)
def test_the_same_table_in_many_dresses(save, text):
    frame = read(save(text)).frame
    assert frame.to_dict("list") == {"a": [1.5, 2.5], "b": [10, 20]}
    assert list(frame.index) == list(pd.date_range("2020-01-01", periods=2))


def test_stacked_names_are_joined_when_no_row_is_enough(save):
    text = "Price,Close,,Open,\nTicker,A,B,A,B\nDate,,,,\n2020-01-01,1,2,3,4\n"
    assert list(read(save(text)).frame) == ["Close A", "Close B", "Open A", "Open B"]


def test_numbers_can_be_names_and_a_header_can_be_absent(save):
    assert list(read(save(",0,1\n" + ROWS)).frame) == ["0", "1"]
    assert read(save(ROWS)).frame.to_dict("list") == {"column_2": [1.5, 2.5], "column_3": [10, 20]}


def test_the_first_table_is_taken_and_announced(save):
    reading = read(save(TWO_TABLES))
    assert reading.frame.to_dict("list") == {"a": [1.5, 2.5], "b": [10, 20]}
    assert "first of 3 tables" in reading.notes[0]
    assert "Equal Weighted" in reading.notes[0]


@pytest.mark.parametrize(("table", "value"), [(2, 7), ("equal", 7), ("annual", 30)])
def test_another_table_can_be_chosen(save, table, value):
    assert list(read(save(TWO_TABLES), ReadOptions(table=table)).frame["a"]) == [value]


@pytest.mark.parametrize("table", [0, 4, "monthly"])
def test_a_table_that_is_not_one_is_refused(save, table):
    with pytest.raises(InputError, match="--table"):
        read(save(TWO_TABLES), ReadOptions(table=table))


@pytest.mark.parametrize("across", ["months", "years"])
def test_year_by_month_grid(save, across):
    months = pd.date_range("2020-01", periods=12, freq="MS").strftime("%b").str.upper()
    grid = pd.DataFrame(np.arange(24.0).reshape(2, 12) + 0.5, pd.Index([1982, 1983], name="YEAR"), months)
    grid.iloc[1, 10:] = np.nan
    grid["Annual"] = 99
    reading = read(save((grid if across == "months" else grid.T).to_csv(sep=";", na_rep="NA")))
    assert list(reading.frame["value"]) == list(np.arange(22) + 0.5)
    assert list(reading.frame.index) == list(pd.date_range("1982-01", periods=22, freq="MS"))
    assert reading.frequency == "month"


@pytest.mark.parametrize(("named", "first"), [("end", "2019-11"), ("start", "2020-11")])
def test_a_grid_across_new_year_needs_the_option(save, named, first):
    path = save("Year,Nov,Dec,Jan\n2020,1,2,3\n")
    with pytest.raises(InputError, match=f"--grid-year {named}"):
        read(path)
    values = read(path, ReadOptions(grid_year=named)).frame["value"]
    assert values.to_dict() == dict(zip(pd.date_range(first, periods=3, freq="MS"), [1, 2, 3], strict=True))


def test_a_long_table_needs_its_series_column(save):
    path = save("date,area,price\n2020-01-01,N,1\n2020-01-01,S,2\n2020-01-02,S,4\n")
    with pytest.raises(InputError, match="--series-column"):
        read(path)
    np.testing.assert_array_equal(
        read(path, ReadOptions(series_column="Area")).frame[["N", "S"]], [[1, 2], [np.nan, 4]]
    )


def test_columns_by_any_case_or_pattern(save):
    path = save("Date,Wind  Onshore [MW],Solar,Gas\n2020-01-01,1,2,3\n")
    frame = read(path, ReadOptions(columns=["gas", "wind onshore*"])).frame
    assert frame.to_dict("list") == {"gas": [3], "Wind  Onshore [MW]": [1]}
    with pytest.raises(InputError, match='Did you mean "Solar"'):
        read(path, ReadOptions(columns=["Sollar"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("Date,a\n", "no rows"),
        ("a,b\n1.5,2\n3.5,4\n", "--time-column"),
        ("<!DOCTYPE html><p>Sign in</p>", "web page"),
        ("Date,a\n2020-01-01,1,5\n2020-01-02,2,5\n", "line 2, column 3: has more cells"),
        ("Date,a,b\n" + ROWS + "2020-01-03,1,234.5,7\n", "line 4, column 4: has more cells"),
        ("Date,a,b\n" + ROWS + "2020-01-03,3", 'line 4, column "b".*cut short'),
        ("Date,a,b\n" + ROWS + '2020-01-03,3,"1', "line 4.*cut short"),
        ("Date,a,b\n" + ROWS + "2020-01-", "line 4"),
        ('Date,a,b\n2019-12-31,1,"x\n' + ROWS, "line 2: a quote"),
        ("Date,a,A\n" + ROWS, 'column 3: the name "A" is used twice'),
        ("Date,a,b\n" + ROWS + "2020-01-01,9,9\n", "line 4.*also on line 2"),
    ],
)
def test_refusals(save, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(save(text))
    assert "data.csv" in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (",0,1\r\n0,0,0.001\r\nplant_b,1200.5,7\r\n", "utf-8-sig"),
        (
            "Limits\n\n3;0;1;\n;MW;MW;\n0;0;0,001;\nplant_b;1.200,5;7;\nTotal;1.200,5;7,001;\nFrom the 2013 plan\n",
            "utf-16",
        ),
    ],
)
def test_static_table(save, text, encoding):
    table = read_table(save(text, encoding=encoding))
    assert table.to_dict() == {"0": {"0": 0, "plant_b": 1200.5}, "1": {"0": 0.001, "plant_b": 7}}


@pytest.mark.parametrize("cell", ["many", "", "1,5"])
def test_static_table_names_a_bad_cell(save, cell):
    with pytest.raises(InputError, match=r"data.csv, line 3, column"):
        read_table(save(f",LB,UB\n0,1,2\n1,3,{cell}\n2,5,6\n"))
