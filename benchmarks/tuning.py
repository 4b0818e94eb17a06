"""Silva et al.'s tuning at full size: eight radii on the returns of 2007-01 to 2014-09, then the hold-out year."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figure import Figure
from benchmarks.nightly import SMALL, START, industries
from cutbank.evidence.tuning import tune

RADII = (0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35)


def measure(quick: bool) -> Iterator[Figure]:
    grid = {"risk.regimes.radius": RADII[::4] if quick else RADII}
    until, holdout = ("2007-03", ("2019-04", "2019-05")) if quick else ("2014-09", ("2019-04", "2020-04"))
    with tempfile.TemporaryDirectory() as name:
        with industries(Path(name) / "compile", SMALL) as project:
            project.run(START)
        with industries(Path(name) / "study", SMALL if quick else {}) as project:
            started, ends = time.perf_counter(), []
            found = tune(
                project, grid, until=until, holdout=holdout, on_point=lambda _: ends.append(time.perf_counter())
            )
            seconds = time.perf_counter() - started
            if found.gap_open or any(point.error for point in found.points):
                raise RuntimeError(f"a point failed or left a gap open: {found.points}")
            label = f"tuning over {len(found.points)} radii"
            yield Figure(f"{label}: the grid", ends[-1] - started, "s")
            yield Figure(f"{label}: with the hold-out and its baselines", seconds, "s", "at most 900")
            started = time.perf_counter()
            tune(project, grid, until=until, holdout=holdout)
            yield Figure(f"{label}: again, from the store", time.perf_counter() - started, "s")
