"""Fitting hidden regimes to the 444 months of Silva et al.'s portfolio study."""

import time
from collections.abc import Iterator

from benchmarks.figure import SHARED, Figure
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kinds import fit_process
from cutbank.trainer.processes.specs import ProcessSpec

FRENCH = SHARED / "data" / "french"


def _monthly_table(name: str) -> dict[str, list[float]]:
    table: dict[str, list[float]] = {}
    for line in (FRENCH / name).read_text().splitlines():
        key, *cells = (cell.strip() for cell in line.split(","))
        if len(key) == 6 and key.isdigit():
            table.setdefault(f"{key[:4]}-{key[4:]}", [float(cell) / 100 for cell in cells])
    return table


def measure(quick: bool) -> Iterator[Figure]:
    returns, factors = _monthly_table("5_Industry_Portfolios.CSV"), _monthly_table("F-F_Research_Data_Factors.CSV")
    rows = [[value - factors[period][-1] for value in row] for period, row in returns.items()]
    history = History.from_rows(returns, ["Cnsmr", "Manuf", "HiTec", "Hlth", "Other"], rows, "month")
    history = history.between("1970-01", "2006-12")
    start = time.perf_counter()
    fit = fit_process(history, ProcessSpec(regimes=3, samples=750, transform="returns"), seed=1)
    yield Figure("fit 3 regimes, with imports", time.perf_counter() - start, "s")
    yield Figure("log-likelihood of that fit", fit.details["log_likelihood"], "", "at least 4765")
    if not quick:
        start = time.perf_counter()
        fit_process(history, ProcessSpec(regimes="auto", samples=750, transform="returns"), seed=1)
        yield Figure("choose among 1 to 4 regimes", time.perf_counter() - start, "s")
