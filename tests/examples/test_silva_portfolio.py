import numpy as np
import pandas as pd
import pytest

import cutbank
from examples import silva_portfolio


def write_french_files(folder):
    """One industry, so that equal weights buy once and hold. Returns its excess returns."""
    rng, months = np.random.default_rng(0), pd.period_range("1996-01", "2020-04", freq="M")
    calm = np.arange(len(months)) % 30 < 20
    percent = np.where(calm, rng.normal(2, 2, len(months)), rng.normal(-2, 6, len(months))).round(2)
    (folder / "french").mkdir()
    dates = months.strftime("%Y%m")
    pd.DataFrame({"Manuf": percent}, dates).to_csv(folder / "french/5_Industry_Portfolios.CSV")
    pd.DataFrame({"SMB": 1.5, "RF": 0.25}, dates).to_csv(folder / "french/F-F_Research_Data_Factors.CSV")
    return pd.Series((percent - 0.25) / 100, months)


@pytest.mark.slow
def test_the_windows_hold_the_papers_months_and_the_best_point_is_held_out(tmp_path, monkeypatch):
    monkeypatch.delenv("CUTBANK_DATABASE", raising=False)
    excess = write_french_files(tmp_path)
    (_, grid), (title, held_out), (_, validated), _ = silva_portfolio.study(tmp_path, quick=True)

    for table, months in ((held_out, excess["2019-05":"2020-04"]), (validated, excess["2007-01":"2007-06"])):
        assert table.loc["equal_weights", "total"] == pytest.approx((1 + months).prod() / 1.003 - 1)
        assert (table["months"] == len(months)).all()
        assert not table["open_gaps"].any()
    radius, _ = grid["icvar"].fillna(0).idxmax()
    assert f"'risk.regimes.radius': {radius}," in title


def test_a_users_database_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("CUTBANK_DATABASE", f"sqlite:///{tmp_path}/mine.db")
    with pytest.raises(cutbank.InputError, match="unset CUTBANK_DATABASE"):
        list(silva_portfolio.study(tmp_path, quick=True))
    assert not list(tmp_path.iterdir())
