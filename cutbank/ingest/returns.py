"""A guard against returns in the wrong unit, which would otherwise become a wrong decision."""

import numpy as np
import pandas as pd

from cutbank.errors import InputError
from cutbank.ingest.grid import quoted

_PERCENT_FIX = "If they are percent, set percent = true under [data] in cutbank.toml, or list the columns that are."
_PRICE_FIX = "Set prices = true under [data] in cutbank.toml to turn prices into returns, or list the columns that are."


def check_returns(frame: pd.DataFrame) -> None:
    """Raise InputError unless each column could be simple returns as fractions (0.05 for 5%)."""
    for name, column in frame.items():
        column = column.dropna()
        if column.empty:
            continue
        values = column.to_numpy(dtype=np.float64)
        typical = float(np.median(np.abs(values)))
        what = f"The values of {quoted(str(name))}"
        if values.min() > 0 and typical > 0.5 and (len(values) >= 6 or typical > 10):
            span = f"all are positive, from {values.min():g} to {values.max():g}"
            raise InputError(f"{what} look like prices, not returns: {span}. {_PRICE_FIX} {_PERCENT_FIX}")
        if values.min() < -1:
            worst = f"{values.min():g} in {column.idxmin()} would lose more than everything"
            raise InputError(f"{what} look like percent, not fractions: {worst}. {_PERCENT_FIX}")
        # One period can really gain 60%, so a few rows are given more room than a history is.
        if typical > (0.25 if len(values) >= 12 else 0.5 if len(values) >= 3 else 1.0):
            size = f"a typical one is {typical:g}, which would be {typical:.0%}"
            also = f" {_PRICE_FIX}" if values.min() > 0 else ""
            raise InputError(f"{what} look like percent, not fractions: {size}. {_PERCENT_FIX}{also}")
