"""Fitting hidden regimes to Silva et al.'s 444 months, and an autoregression to the 152 plants of Brazil."""

import time
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from benchmarks.figure import SHARED, Figure
from benchmarks.timing import CUTS_ONLY
from cutbank.trainer.formats.read import read_stochoptformat
from cutbank.trainer.modelling.problem import Problem
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.planning.horizon import Horizon
from cutbank.trainer.planning.model import Model, Situation, Step
from cutbank.trainer.planning.plan import Planner
from cutbank.trainer.policy import Policy
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.specs import ProcessSpec

FRENCH = SHARED / "data" / "french"


def _monthly_table(name: str) -> dict[str, list[float]]:
    table: dict[str, list[float]] = {}
    for line in (FRENCH / name).read_text().splitlines():
        key, *cells = (cell.strip() for cell in line.split(","))
        if len(key) == 6 and key.isdigit():
            table.setdefault(f"{key[:4]}-{key[4:]}", [float(cell) / 100 for cell in cells])
    return table


class _Months(Model):
    """The twelve stages of a problem, from January."""

    seasons = ("month",)

    def __init__(self, problem: Problem) -> None:
        self._stages, self.initial_state = [node.stage for node in problem.nodes.values()], problem.initial_state
        self.reads = self._stages[0].noise

    def compile(self, step: Step) -> StageLP:
        return self._stages[step.season("month")]


def _plants(quick: bool) -> Iterator[Figure]:
    """Each figure is in processor time. Both plans have 20 outcomes a month, and differ only in their lags."""
    frame = pd.read_csv(SHARED / "data" / "hydro" / "brazil-plants" / "inflows.csv", index_col=0)
    history = History(tuple(frame.columns), "month", "1931-01", frame.to_numpy(dtype=float))
    spec, start = ProcessSpec(kind="autoregressive", transform="log", seasons="month", samples=20), time.process_time()
    fit_process(history, spec)
    yield Figure("fit an autoregression to 152 series", time.process_time() - start, "s", "at most 10")
    model = _Months(read_stochoptformat(SHARED / "cases" / "brazil-plants-12.sof.json.gz"))
    planner, today = Planner(model, "month", Horizon(12, discount=0.9906)), "2016-01"
    settings, seconds = replace(CUTS_ONLY, iterations=2 if quick else 30), []
    for order in (0, 1):
        process = load_process(fit_process(history.until(today), spec.model_copy(update={"order": order})))
        plan = planner.plan(process, process.belief_at(history, today), Situation(today, history.observation(today)))
        Policy(plan.problem, replace(settings, iterations=1)).train()  # loads the solver
        start = time.process_time()
        result = Policy(plan.problem, settings).train()
        seconds.append((time.process_time() - start) / result.iterations)
        yield Figure(f"152 plants with {order} lag(s) each: an iteration", seconds[-1], "s")
    yield Figure("an iteration with one lag over one with none", seconds[1] / seconds[0], "x", "at most 2")


def measure(quick: bool) -> Iterator[Figure]:
    yield from _regimes(quick)
    yield from _plants(quick)


def _regimes(quick: bool) -> Iterator[Figure]:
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
