"""Silva, Valladão and Homem-de-Mello, section 5: tune a portfolio's robustness on history, then look at a hold-out."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

import cutbank
from cutbank.cluster.executors import Cores
from cutbank.evidence.backtest import Backtest
from cutbank.scheduler.project import Project
from examples.command import Tables, run

CONFIGURATION = """
name = "industries"
seed = 1

[data]
frequency = "month"
start = "2006-12"
since = "1970-01"
percent = true
subtract = "RF"

[model]
kind = "portfolio"
stages = 16
transaction_cost = 0.003
loss_limit = 0.07
tail = 0.1

[process]
kind = "hmm"
regimes = 3
samples = 750
belief = "most_likely"

[risk]
regimes = "total_variation(radius=0.3)"

[training]
gap = 0.01
time_limit = "10m"
"""
SMALL = {"model.stages": 2, "process.regimes": 2, "process.samples": 20, "process.restarts": 2, "process.window": 120}
# A month's return is earned by the decision of the month before, so each window starts one month early.
VALIDATION, HOLDOUT = ("2006-12", "2014-09"), ("2019-04", "2020-04")
RADII, LOSS_LIMITS = [0.0, 0.1, 0.2, 0.3], [0.03, 0.07, 0.1]


def ingest_industries(project: Project, data: Path) -> None:
    """French's industry and factor files, as they are downloaded."""
    project.ingest(data / "french/5_Industry_Portfolios.CSV")
    project.ingest(data / "french/F-F_Research_Data_Factors.CSV", options=cutbank.ReadOptions(columns=("RF",)))


def row(metrics: Mapping[str, float | None]) -> dict[str, float | None]:
    """Of monthly excess returns. The standard error takes the months as independent."""
    months = (metrics["periods"] or 0) - 1
    error = {"mean s.e.": (metrics["deviation"] or 0) / months**0.5}
    others = {name: metrics[name] for name in ("cvar", "icvar", "total", "drawdown", "open_gaps")}
    return {"months": months, "mean": metrics["mean"]} | error | others


def compared(result: Backtest) -> pd.DataFrame:
    if result.failed:
        raise cutbank.CutbankError(f"baselines failed: {result.failed}")
    strategies = {"policy": result.policy, **result.baselines}
    return pd.DataFrame({name: row(each.metrics) for name, each in strategies.items()}, dtype=float).T


def study(data: Path, quick: bool) -> Tables:
    if os.environ.get("CUTBANK_DATABASE"):
        raise cutbank.InputError("unset CUTBANK_DATABASE: the study would store its project there")
    first, until = (VALIDATION[0], "2007-06") if quick else VALIDATION
    radii, limits = ([0.0, 0.1], [0.03]) if quick else (RADII, LOSS_LIMITS)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cutbank.toml").write_text(CONFIGURATION)
        with cutbank.open_project(folder, {"training.threads": 1, **(SMALL if quick else {})}) as project:
            ingest_industries(project, data)
            grid = {"risk.regimes.radius": radii, "model.loss_limit": limits}
            tuning = cutbank.tune(project, grid, first=first, until=until, holdout=HOLDOUT, workers=Cores(1))
            if errors := [point.error for point in tuning.points if point.error]:
                raise cutbank.CutbankError(f"points of the grid failed: {errors}")
            points = {tuple(point.parameters.values()): row(point.metrics) for point in tuning.points}
            yield "Validation", pd.DataFrame(points, dtype=float).T.rename_axis(["radius", "loss limit"])
            assert tuning.holdout is not None
            yield f"Hold-out, with the best ICVaR's {tuning.best.parameters}", compared(tuning.holdout)

            validated = cutbank.backtest(project, first, until, baselines=["equal_weights"])
            yield "Validation, with the paper's radius 0.3 and limit 0.07", compared(validated)
            held_out = cutbank.backtest(project, *HOLDOUT, baselines=["no_ambiguity", "one_regime", "equal_weights"])
            yield "Hold-out, with the paper's radius 0.3 and limit 0.07", compared(held_out)


if __name__ == "__main__":
    run(study, __doc__)
