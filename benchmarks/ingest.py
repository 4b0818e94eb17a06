"""How long it takes to read and prepare a file, and whether that grows in step with its size."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.figure import Figure
from cutbank.ingest import Recipe, prepare


def _seconds(rows: int, columns: int, *, european: bool = False) -> float:
    times = pd.date_range("1900-01-01", periods=rows, freq="h", unit="s", name="time")
    values = np.random.default_rng(1).normal(50, 15, (rows, columns)).round(4)
    frame = pd.DataFrame(values, times, [f"series_{number}" for number in range(columns)])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "series.csv"
        if european:
            frame.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
        else:
            frame.to_csv(path)
        start = time.perf_counter()
        prepared = prepare([path], Recipe(frequency="hour"))
        seconds = time.perf_counter() - start
    np.testing.assert_array_equal(prepared.frame.to_numpy(), values)
    return seconds


def measure(quick: bool) -> Iterator[Figure]:
    values = 100_000 if quick else 1_000_000
    _seconds(100, 2)  # imports are not part of the figure
    base = _seconds(values // 10, 10)
    yield Figure(f"read and prepare {values:,} values in 10 columns", base, "s")
    yield Figure("the same with decimal commas and day-first dates", _seconds(values // 10, 10, european=True), "s")
    yield Figure("the same in one column", _seconds(values, 1), "s")
    yield Figure("time for ten times the values", _seconds(values, 10) / base, "x", "about 10")
