"""The command line that all the studies share, and how they state a mean."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

import cutbank

Floats = NDArray[np.float64]
Tables = Iterable[tuple[str, pd.DataFrame]]


def estimate(name: str, samples: ArrayLike) -> dict[str, float]:
    """The mean of independent samples and its standard error, as two columns of a table."""
    values = np.asarray(samples, dtype=float)
    return {name: float(values.mean()), f"{name} s.e.": float(values.std(ddof=1) / np.sqrt(len(values)))}


def run(study: Callable[[Path, bool], Tables], description: str | None, needs_data: bool = True) -> None:
    """Print each titled table of `study(data, quick)` as soon as it is ready."""
    parser = argparse.ArgumentParser(description=description)
    if needs_data:
        parser.add_argument("data", type=Path, help="the folder of data files that docs/studies.md lists")
    else:
        parser.add_argument("data", type=Path, nargs="?", default=Path(), help="not read: this study draws its data")
    parser.add_argument("--quick", action="store_true", help="a small form that takes seconds and proves nothing")
    arguments = parser.parse_args()
    try:
        for title, table in study(arguments.data, arguments.quick):
            print(f"{title}\n{table.to_string(float_format='{:.6g}'.format, na_rep='')}\n", flush=True)
    except cutbank.InputError as error:
        parser.exit(2, f"{error}\n")
