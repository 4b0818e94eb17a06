"""Real downloads against readings written for each one, and the manual's recipes on them."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cutbank.ingest import Recipe, check_returns, find_gaps, prepare, read, read_table

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the real files may not be redistributed, and are absent")


def csv(path, spelling="ISO8601", index_col=0, **options):
    frame = pd.read_csv(path, index_col=index_col, **options)
    return (
        frame.set_axis(pd.to_datetime(frame.index.astype(str), format=spelling)).rename(columns=str.strip).sort_index()
    )


def french(path, skip, rows, spelling="%Y%m"):
    return csv(path, spelling, skiprows=skip, nrows=rows)


def investing(path, spelling, thousands, decimal):
    def number(text):
        digits = text.replace(thousands, "").replace(decimal, ".")
        return np.nan if text == "-" else float(digits.rstrip("%M")) * {"%": 0.01, "M": 1e6}.get(text[-1], 1)

    return csv(path, spelling, dtype=str).map(number)


def grid(table):
    values = table.iloc[:, 1:13].to_numpy(dtype=float).ravel()
    frame = pd.DataFrame({"value": values}, pd.date_range(str(int(table.iloc[0, 0])), periods=len(values), freq="MS"))
    return frame.loc[: frame.last_valid_index()]


def entsoe(path):
    """A year's rows are consecutive hours from midnight CET, but for the blank one."""
    table = pd.read_csv(path, na_values=["n/e", "N/A"]).select_dtypes("number").dropna(how="all")
    table = table.drop(columns="BZN|FI", errors="ignore")
    return table.set_axis(pd.date_range(f"{int(path.stem[-4:]) - 1}-12-31 23:00", periods=len(table), freq="h"))


READINGS = {
    "french/5_Industry_Portfolios.CSV": lambda path: french(path, 11, 1169),
    "french/5_Industry_Portfolios_202104.CSV": lambda path: french(path, 11, 1138),
    "french/F-F_Research_Data_Factors.CSV": lambda path: french(path, 3, 1169),
    "french/F-F_Research_Data_Factors_weekly.csv": lambda path: french(path, 4, 5139, "%Y%m%d"),
    "french/10_Industry_Portfolios_Daily_trimmed.csv": lambda path: csv(path, "%Y%m%d"),
    **{f"hydro/brazil/hist_{region}.csv": lambda path: grid(pd.read_csv(path, sep=";")) for region in range(4)},
    "hydro/delaware/usgs_monthly_streamflow_cms.csv": csv,
    **{
        f"wind_price/entsoe_FI_{kind}_{year}.csv": entsoe
        for kind in ("prices", "generation")
        for year in (2019, 2020, 2021)
    },
    "formats/yahoo_AAPL.csv": csv,
    "formats/yfinance_3row_SPY.csv": lambda path: csv(path, skiprows=[1, 2]),
    "formats/yfinance_close_10_tickers.csv": csv,
    "formats/usgs_rdb_wildcat_creek.txt": lambda path: csv(
        path, sep="\t", comment="#", usecols=[2, 3], na_values=["Eqp"], skiprows=format_row(path)
    ),
    "formats/fred_VIXCLS.csv": lambda path: csv(path, na_values=["."]),
    "formats/fred_retail_sales_MRTSSM4453USN.csv": csv,
    "formats/energinet_Elspotprices_DK2.csv": lambda path: csv(path, sep=";", decimal=",", usecols=[0, 3, 4]),
    "formats/investing_SP500_monthly.csv": lambda path: investing(path, "%b %y", ",", "."),
    "formats/investing_ptBR_Ibovespa.csv": lambda path: investing(path, "%d.%m.%Y", ".", ","),
    "formats/bls_cpi_all_items.xlsx": lambda path: grid(pd.read_excel(path, header=11, engine="openpyxl")),
}


def format_row(path):
    return [number for number, line in enumerate(path.read_text().splitlines()) if line.startswith("5s")]


@pytest.mark.filterwarnings("ignore:Workbook contains no default style")
@pytest.mark.parametrize("name", READINGS)
def test_every_series(name):
    frame, expected = read(DATA / name).frame, READINGS[name](DATA / name)
    assert list(frame) == list(expected)
    np.testing.assert_array_equal(frame.index, expected.index)
    np.testing.assert_allclose(frame, expected, rtol=1e-15)


def test_every_static_table():
    paths = [path for path in (DATA / "hydro/brazil").glob("*.csv") if not path.name.startswith("hist")]
    assert len(paths) == 9
    for path in paths:
        table, expected = read_table(path), pd.read_csv(path, index_col=0)
        assert (list(table), list(table.index)) == (list(expected), list(map(str, expected.index)))
        np.testing.assert_array_equal(table, expected)


def recipe(heading):
    page = (ROOT / "docs/data.md").read_text(encoding="utf-8")
    return Recipe(**tomllib.loads(re.search(rf"### {heading}.*?```toml\n(.*?)```", page, re.DOTALL)[1])["data"])


def test_monthly_excess_returns():
    names = ["french/5_Industry_Portfolios.CSV", "french/F-F_Research_Data_Factors.CSV"]
    industries, factors = (READINGS[name](DATA / name) for name in names)
    frame = prepare([DATA / name for name in names], recipe("Monthly excess returns")).frame
    assert (list(frame), frame.index[0], frame.index[-1]) == (list(industries), "1926-07", "2023-11")
    np.testing.assert_allclose(frame, industries.sub(factors["RF"], axis=0) / 100, atol=1e-16)
    check_returns(frame)


def test_weekly_returns():
    path = DATA / "french/10_Industry_Portfolios_Daily_trimmed.csv"
    frame = prepare([path], recipe("Weekly returns")).frame
    daily = csv(path, "%Y%m%d")
    weekly = (1 + daily / 100).groupby(daily.index.to_period("W")).prod()[1:-1] - 1
    assert list(frame.index) == list(weekly.index.start_time.strftime("%Y-%m-%d"))
    np.testing.assert_allclose(frame, weekly, atol=1e-14)
    assert find_gaps(frame.index, "week") == [("1933-03-06", "1933-03-06")]  # the bank holiday
    check_returns(frame)


def test_daily_vectors():
    paths = sorted((DATA / "wind_price").glob("*.csv"))
    frame = prepare(paths, recipe("Daily vectors")).frame
    assert list(frame.index) == list(pd.date_range("2018-12-31", "2021-12-31").strftime("%Y-%m-%d"))
    assert frame.shape[1] == 48
    for name, kind, column, days in (("price", "prices", 0, frame[:-1]), ("wind", "generation", -1, frame[1:])):
        hourly = pd.concat(entsoe(path).iloc[:, column] for path in paths if kind in path.name)
        local = hourly.tz_localize("UTC").tz_convert("Europe/Berlin").tz_localize(None)
        expected = local.resample("h").mean().interpolate().to_numpy().reshape(-1, 24)
        np.testing.assert_allclose(days[[f"{name}_{hour:02}" for hour in range(24)]], expected)


def test_inflow_histories():
    paths = [DATA / f"hydro/brazil/hist_{region}.csv" for region in range(4)]
    frame = prepare(paths, recipe("Inflow histories")).frame
    assert (list(frame), frame.index[0]) == ([f"inflow_{region}" for region in range(4)], "1931-01")
    np.testing.assert_array_equal(frame, pd.concat([grid(pd.read_csv(path, sep=";")) for path in paths], axis=1))


def test_inflows_with_52_weeks_in_every_year():
    path = DATA / "hydro/new-zealand/test1/inflows.csv"
    frame, expected = read(path).frame, pd.read_csv(path, skiprows=[0, 1, 3, 4])
    assert list(frame) == list(expected)[2:]
    np.testing.assert_array_equal(frame.index.isocalendar()[["year", "week"]].astype(int), expected.iloc[:, :2])
    np.testing.assert_allclose(frame, expected.iloc[:, 2:], rtol=1e-12)
