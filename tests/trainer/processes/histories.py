"""Synthetic histories with known regimes, and the real ones where they are at hand."""

from pathlib import Path

import numpy as np
import pytest

from cutbank.trainer.processes.history import History

DATA = Path(__file__).resolve().parents[4] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the real data are not redistributed with the project")

TRANSITION = np.array([[0.9, 0.1], [0.05, 0.95]])
MEANS = np.array([[-1.5, -1.0], [1.0, 1.0]])
COVARIANCES = np.array([[[1.0, 0.6], [0.6, 1.5]], [[0.4, -0.1], [-0.1, 0.3]]])


def monthly(values, first="1900-01"):
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    return History(tuple("abcdefghij"[: values.shape[1]]), "month", first, values)


def switching(periods, seed=0):
    """Rows from the two regimes above, and the regime of each."""
    rng = np.random.default_rng(seed)
    regimes = [0]
    for draw in rng.random(periods - 1):
        regimes.append(int(draw > TRANSITION[regimes[-1], 0]))
    shocks = np.linalg.cholesky(COVARIANCES)[regimes] @ rng.standard_normal((periods, 2, 1))
    return MEANS[regimes] + shocks[:, :, 0], np.array(regimes)


def _french(name):
    table = {}
    for line in (DATA / "french" / name).read_text().splitlines():
        key, *cells = (cell.strip() for cell in line.split(","))
        if len(key) == 6 and key.isdigit():
            table.setdefault(f"{key[:4]}-{key[4:]}", np.array(cells, dtype=float) / 100)
    return table


def industries():
    returns, factors = _french("5_Industry_Portfolios.CSV"), _french("F-F_Research_Data_Factors.CSV")
    rows = [row - factors[period][-1] for period, row in returns.items()]
    return History.from_rows(returns, ["Cnsmr", "Manuf", "HiTec", "Hlth", "Other"], rows, "month")


def brazil():
    files = (DATA / "hydro" / "brazil" / f"hist_{region}.csv" for region in range(4))
    columns = [np.genfromtxt(file, delimiter=";", skip_header=1)[:, 1:].ravel() for file in files]
    return monthly(np.column_stack(columns), "1931-01")


def delaware():
    file = DATA / "hydro" / "delaware" / "usgs_monthly_streamflow_cms.csv"
    return monthly(np.genfromtxt(file, delimiter=",", skip_header=1)[:-1, 1:], "1945-01")
