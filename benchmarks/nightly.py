"""The nightly loop at the full size of Silva et al.: five industries, 16 stages, 3 regimes of 750 outcomes each."""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.figure import SHARED, Figure
from cutbank.scheduler.cycle.inputs import InputsBuilder
from cutbank.scheduler.project import Project, open_project
from cutbank.trainer.modelling.problem import Problem
from examples.silva_portfolio import CONFIGURATION, ingest_industries

START = "2006-12"
SMALL = {"model.stages": 4, "process.samples": 50, "process.restarts": 2}
NO_ANSWERS = {"answers.paths": 0, "answers.levels": 0}


def industries(folder: Path, overrides: Mapping[str, object] | None = None) -> Project:
    """The study's project in an empty folder, with French's industry and factor files ingested as they are."""
    project = _project(folder, overrides)
    ingest_industries(project, SHARED / "data")
    return project


def portfolio_problem(radius: float, overrides: Mapping[str, object] | None = None) -> Problem:
    """The problem of the study's first month, from 1 in cash. `overrides` sets dotted keys of its configuration."""
    keys = {**_radius(radius), **(overrides or {})}
    with tempfile.TemporaryDirectory() as folder, industries(Path(folder), keys) as project, project.records().lease():
        return InputsBuilder(project.config, project.records()).build(START).plan.problem


def measure(quick: bool) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        with industries(scratch / "compile", SMALL) as project:
            project.run(START)
        studies = {f"radius {radius}": _radius(radius) for radius in (0.3, 0.1)}
        studies |= {f"{label} without answers": keys | NO_ANSWERS for label, keys in studies.items()}
        for label, keys in studies.items():
            with industries(scratch / label, keys | (SMALL if quick else {})) as project:
                yield from _study(project, label, "2007-11" if quick else "2014-09")
        scale = 2**20 if sys.platform == "darwin" else 2**10
        yield Figure("peak memory", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / scale, "MB", "under 1024")
        yield Figure("--help", _command("--help"), "s", "under 0.3")
        yield Figure("status", _command("status", "-C", str(scratch / "radius 0.3")), "s", "under 1")
        for months in (444, 4440):
            seconds = _without_training(scratch / f"history-{months}", months, SMALL if quick else {})
            yield Figure(f"a period with no training, after {months} months", seconds, "s", "at most 0.5")


def _study(project: Project, label: str, until: str) -> Iterator[Figure]:
    started = time.perf_counter()
    decisions = project.run(until).decisions
    seconds = time.perf_counter() - started
    if late := [each.period for each in decisions if each.status != "converged" or each.certificate != "proven"]:
        raise RuntimeError(f"{label}: no proven gap of 1% in {late}")
    yield Figure(f"{label}: cold start to a 1% gap", decisions[0].seconds, "s", "at most 10")
    yield Figure(f"{label}: {len(decisions)} months, with the fit and the cold start", seconds, "s", "at most 120")
    yield Figure(f"{label}: months that needed training", sum(each.iterations > 0 for each in decisions), "months")


def _without_training(folder: Path, months: int, overrides: Mapping[str, object]) -> float:
    """The median time to open the project and decide one month that needs no training, with that much history behind.

    The history is the study's 444 months, repeated. The fit sees one round of them, so the policy is the same.
    """
    with industries(folder / "source") as source:
        series = source.records().observations.read(None, "2008-12")
    later = len(series.periods) - 444
    values = np.vstack([np.tile(series.values[:444], (months // 444, 1)), series.values[444:]])
    periods = pd.period_range(end="2008-12", periods=len(values), freq="M").astype(str)
    keys = {**overrides, "process.window": 444, **dict.fromkeys(("data.since", "data.percent", "data.subtract"))}
    with _project(folder, keys) as project:
        project.ingest(pd.DataFrame(values, index=periods, columns=list(series.variables)))
        project.run(START)
    timings = []
    for period in periods[-later:]:
        started = time.perf_counter()
        with open_project(folder, keys) as project:
            (decided,) = project.run(period).decisions
        if not decided.iterations:
            timings.append(time.perf_counter() - started)
    return statistics.median(timings)


def _command(*arguments: str) -> float:
    timings = []
    for _ in range(5):
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "cutbank", *arguments], check=True, capture_output=True)
        timings.append(time.perf_counter() - started)
    return statistics.median(timings)


def _project(folder: Path, overrides: Mapping[str, object] | None) -> Project:
    if os.environ.get("CUTBANK_DATABASE"):
        raise RuntimeError("unset CUTBANK_DATABASE: the benchmark would write its projects there")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "cutbank.toml").write_text(CONFIGURATION)
    return open_project(folder, overrides)


def _radius(radius: float) -> dict[str, object]:
    return {"risk.regimes": f"total_variation(radius={radius})"}
