"""Returns: made from prices, and guarded against the wrong unit, which would become a wrong decision."""

import numpy as np
import pandas as pd

from cutbank.errors import InputError
from cutbank.ingest import periods
from cutbank.ingest.grid import quoted

_PERCENT_FIX = "If they are percent, set percent = true under [data] in cutbank.toml, or list the columns that are."
_PRICE_FIX = "Set prices = true under [data] in cutbank.toml to turn prices into returns, or list the columns that are."


def from_prices(prices: pd.Series, frequency: str, place: str) -> pd.Series:
    """Simple returns, by period number. None is made across a gap, but for a few days that a market may be closed."""
    known = prices.dropna()
    if len(faulty := known[known <= 0]):
        period = periods.labels(faulty.index.to_numpy()[:1], frequency)[0]
        raise InputError(
            f"{place}: {quoted(str(prices.name))} is {faulty.iloc[0]:g} in {period}, which is no price to make a "
            "return from. If the values are returns already, remove prices from [data]."
        )
    longest = {"day": 7, "business_day": 5}.get(frequency, 1)
    return (known / known.shift() - 1).where(known.index.to_series().diff() <= longest).reindex(prices.index)


def check_returns(frame: pd.DataFrame) -> None:
    """Raise InputError unless each column could be simple returns as fractions (0.05 for 5%)."""
    cells = frame.to_numpy(dtype=np.float64)
    cells = np.abs(cells[~np.isnan(cells)])
    # One asset can really gain 60% in a period. A history cannot, nor can most assets at once.
    most_are_large = len(cells) >= 3 and np.median(cells) > 0.4
    for name, column in frame.items():
        column = column.dropna()
        if column.empty:
            continue
        values = column.to_numpy(dtype=np.float64)
        typical = float(np.median(np.abs(values)))
        what = f"The values of {quoted(str(name))}"
        if values.min() > 0 and typical > 0.5 and (len(values) >= 6 or typical > 10):
            span = f"all are positive, from {values.min():g} to {values.max():g}"
            other = "If they are growth factors such as 1.02, subtract 1." if abs(typical - 1) < 0.1 else _PERCENT_FIX
            raise InputError(f"{what} look like prices, not returns: {span}. {_PRICE_FIX} {other}")
        if values.min() < -1:
            worst = f"{values.min():g} in {column.idxmin()} would lose more than everything"
            raise InputError(f"{what} look like percent, not fractions: {worst}. {_PERCENT_FIX}")
        if typical > (0.25 if len(values) >= 12 else 0.4 if most_are_large else 1.0):
            size = f"a typical one is {typical:g}, which would be {typical:.0%}"
            also = f" {_PRICE_FIX}" if values.min() > 0 else ""
            raise InputError(f"{what} look like percent, not fractions: {size}. {_PERCENT_FIX}{also}")


def check_against_history(rows: pd.DataFrame, history: pd.DataFrame) -> None:
    """Raise InputError for a row of returns, indexed by period, that dwarfs the `history` of the same columns.

    A quiet period in percent, such as 0.3 and -0.2, could be fractions when seen alone. So could the worst crash on
    record, which is why the message offers both ways on.
    """
    sizes = history.loc[:, history.count() >= 24].abs()
    largest = sizes.max()
    usual = np.maximum(np.maximum(1.25 * largest, 8 * sizes.median()), 0.15)
    for period, row in rows[sizes.columns].iterrows():
        excess = (row.abs() / usual).dropna()
        beyond = excess[excess > 1]
        if len(beyond) and (2 * len(beyond) >= len(excess) or (row.abs() > 2.5 * largest)[beyond.index].any()):
            name = str(beyond.idxmax())
            raise InputError(
                f"The returns of {period} look like percent, not fractions: {quoted(name)} is {row[name]:g}, "
                f"which would be {row[name]:.0%}, and its largest recent move is {largest[name]:.1%}. "
                f"{_PERCENT_FIX} If they are right, store them with `cutbank ingest --as-is FILE`."
            )
