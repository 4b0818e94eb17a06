import numpy as np
import pandas as pd
import pytest

from examples import park_portfolio
from examples.park_portfolio import INTEREST, TRADING_COST


def write_trends(folder):
    """Daily percent returns. In each block of eight weeks one asset gains about 3% a week, and the other loses it."""
    rng = np.random.default_rng(0)
    signs = np.repeat(rng.choice([-1, 1], 60), 40)
    daily = (0.6 * np.outer(signs, [1, -1]) + rng.normal(0, 0.03, (len(signs), 2))).round(2)
    days = pd.bdate_range("2003-12-01", periods=len(daily)).strftime("%Y%m%d")
    (folder / "french").mkdir()
    pd.DataFrame(daily, days, ["Up", "Down"]).to_csv(folder / "french/10_Industry_Portfolios_Daily_trimmed.csv")
    return (1 + daily / 100).reshape(60, 8, 5, 2).prod(axis=2)


@pytest.mark.slow
def test_the_schemes_with_memory_ride_a_trend_as_well_as_hindsight(tmp_path):
    growth = write_trends(tmp_path)
    tables = dict(park_portfolio.study(tmp_path, quick=True))

    hindsight = np.log(growth[50:, 1:3].prod(axis=1).max(axis=1) / (1 + TRADING_COST)).mean()
    utility = tables["Out of sample"]["utility"]
    assert utility[["DD-SDDP", "DDR-SDDP", "HMM-SDDP"]].tolist() == pytest.approx([hindsight] * 3, abs=1e-6)
    assert utility[["Independent", "Equal"]].max() < hindsight / 2
    assert (tables["Convergence"]["gap"] <= 0.03).all()


def test_equal_weights_pay_for_their_trades():
    held = park_portfolio.equal_trader(np.array([[0.5, 0.0]]), {"cash": 0.1, "asset0": 1.0, "asset1": 0.2})
    each = held["asset0"]
    assert held == {"cash": 0, "asset0": each, "asset1": each}
    sold, bought = 1.5 - each, each - 0.2
    assert 0.1 * (1 + INTEREST) + sold * (1 - TRADING_COST) == pytest.approx(bought * (1 + TRADING_COST), abs=1e-12)
