"""Time to a statistical gap on two cores: New Zealand, Brazil by plant and over ten years, and hourly wind."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.figure import SHARED, Figure
from benchmarks.problems import brazil, case
from benchmarks.topics import watching_memory
from cutbank import Policy, Problem, Settings, open_project
from cutbank.models.wind import PRICES, WINDS
from cutbank.scheduler.cycle.inputs import InputsBuilder
from examples.park_wind import FARM, read_weeks

WIND = f"""name = "wind"
data = {{ frequency = "day" }}
model = {{ kind = "wind", stages = DAYS, max_commitment = {FARM} }}
process = {{ kind = "kernel", trajectories = 13, components = 6 }}
"""


def wind(days: int) -> Problem:
    """The built-in model on a quarter of Finnish weeks, as many as each of the study's seasons has."""
    rows = read_weeks(SHARED / "data")[0][:14, 1:].reshape(-1, 48)
    frame = pd.DataFrame(rows, pd.date_range("2019-01-01", periods=len(rows)), [*PRICES, *WINDS])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cutbank.toml").write_text(WIND.replace("DAYS", str(days)))
        with open_project(folder) as project:
            project.ingest(frame)
            with project.records().lease():
                return InputsBuilder(project.config, project.records()).build(str(frame.index[-1].date())).plan.problem


CASES = {
    "new-zealand-52": (lambda: case("new-zealand-52"), 0.01, 20),
    "new-zealand-52 under CVaR": (lambda: case("new-zealand-52", "cvar(tail=0.5, weight=0.4)"), 0.01, 60),
    "brazil-plants-12": (lambda: case("brazil-plants-12"), 0.01, 60),
    "brazil-120": (lambda: brazil(120), 0.01, 120),
    "7 days of wind": (lambda: wind(7), 0.02, 600),
}


def measure(quick: bool) -> Iterator[Figure]:
    """Training is given five times the target. If the gap is still open then, the time is no time to the gap."""
    for name, (problem, gap, target) in ({"3 days of wind": (lambda: wind(3), 0.05, 20)} if quick else CASES).items():
        with watching_memory() as peak:
            result = Policy(problem(), Settings(bounds="sampled", gap=gap, time_limit=5 * target)).train()
        seconds = result.seconds if result.status == "converged" else float("inf")
        yield Figure(f"{name} to {gap:.0%}", seconds, "s", f"at most {target}")
        yield Figure(f"{name}: iterations", result.iterations, "")
        yield Figure(f"{name}: final gap", 100 * result.gap, "%")
        yield Figure(f"{name}: peak memory of all processes", peak(), "MB", "under 2048")
