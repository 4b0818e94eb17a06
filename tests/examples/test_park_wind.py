import numpy as np
import pandas as pd
import pytest

import cutbank
from examples import park_wind


def write_steady_wind(folder):
    """Five weeks of each January, with the same wind throughout and a price equal to the day of the year."""
    (folder / "wind_price").mkdir()
    for year in park_wind.YEARS:
        hours = pd.date_range(f"{year}-01-01", periods=37 * 24, freq="h")
        times = pd.Index(hours.strftime("%d.%m.%Y %H:%M"), name="MTU")
        prices = pd.DataFrame({"Day-ahead Price [EUR/MWh]": hours.day_of_year.to_numpy()}, times)
        prices.to_csv(folder / f"wind_price/entsoe_FI_prices_{year}.csv")
        wind = year + 1e-5 * np.random.default_rng(0).random(len(hours))  # a kernel refuses a constant
        pd.DataFrame({"Wind Onshore [MW]": wind}, times).to_csv(folder / f"wind_price/entsoe_FI_generation_{year}.csv")


def test_a_steady_wind_is_sold_in_full_at_the_prices_of_its_delivery(tmp_path):
    write_steady_wind(tmp_path)
    ((_, table),) = park_wind.study(tmp_path, quick=True)

    # Weeks run from Tuesday, 1 January 2019. The quick form sells a week's first two days.
    tuesdays = np.array([7, 14, 21, 28])
    revenue = park_wind.FARM * 24 * (tuesdays + tuesdays + 1).mean() / 1000
    assert table["mean"].tolist() == pytest.approx([revenue] * 4)


@pytest.mark.parametrize("radius", [None, 0.3])
def test_daily_decisions_earn_the_optimum_of_a_week_that_is_certain(radius):
    # Two prices, then two winds. The wind comes first and the high prices last, so only the stores' worth links them.
    week = np.array([[10, 12, 0, 0], [11, 9, 100, 90], [80, 70, 0, 10], [0, 0, 0, 0]], dtype=float)
    nearly = week + 1e-7 * np.random.default_rng(0).random((2, *week.shape))
    producer = park_wind.Producer(nearly, radius, gap=1e-7)

    optimum = cutbank.solve_extensive(producer.problem()).value
    assert optimum > 2 * (10 * 100 + 12 * 90 + 9 * 10)  # twice what selling the wind as it comes would earn
    assert producer.profit(week) == pytest.approx(optimum, rel=1e-5)
