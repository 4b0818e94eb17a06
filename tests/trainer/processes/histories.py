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


def periodic_series(coefficients, periods, *, seed=0, first_month=0, mean=100.0, deviation=5.0, width=1):
    """A monthly autoregression with `coefficients` (12, order) around a seasonal mean, and correlated shocks."""
    rng, coefficients = np.random.default_rng(seed), np.asarray(coefficients, dtype=float)
    order, months = coefficients.shape[1], (first_month + np.arange(-120, periods)) % 12
    shocks = 0.8 * rng.standard_normal((len(months), 1)) + 0.6 * rng.standard_normal((len(months), width))
    values = np.zeros((order + len(months), width))
    for at, month in enumerate(months):
        values[order + at] = coefficients[month] @ values[at : order + at][::-1] + shocks[at]
    seasonal = mean * (1 + 0.2 * np.cos(months * np.pi / 6))[:, None]
    return monthly((seasonal + deviation * values[order:])[120:], f"1700-{first_month + 1:02}")


def rivers(periods, *, seed=0, width=2, memory=0.75, spread=0.5):
    """Skewed, persistent and positive, so that an additive autoregression would draw negative flows."""
    logs = periodic_series([[memory]] * 12, periods, seed=seed, mean=1.0, deviation=spread, width=width)
    return monthly(5 * np.exp(logs.values), "1950-01")


def memory_of(values, year=12):
    """The lag-1 correlation within seasons, and the deviation of yearly totals, of (paths, whole years, names)."""
    years = values.reshape(-1, year, values.shape[2])
    anomalies = ((years - np.nanmean(years, axis=0)) / np.nanstd(years, axis=0)).reshape(values.shape)
    return np.nanmean(anomalies[:, 1:] * anomalies[:, :-1], axis=(0, 1)), np.nanstd(years.sum(axis=1), axis=0)


def at_the_end(process, history, steps):
    """The arguments that ask a process about the periods after the history."""
    return history.last, steps, process.belief_at(history, history.last), history.observation(history.last)
