"""Users' text on its way out: to a terminal, or to a CSV file that a spreadsheet will open."""

from __future__ import annotations

import csv
import io
import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# Control characters, line separators, lone surrogates, and the marks that reorder text on screen.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# A spreadsheet set to split at semicolons or tabs starts a cell after each of them.
_FORMULA = re.compile('(^|[;\t\n])(?=[\\s"]*[=+\\-@\uff1d\uff0b\uff0d\uff20])')


def plain(text: object) -> str:
    """Text that cannot steer a terminal: control characters other than tab and line feed are spelled out."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def csv_text(frame: pd.DataFrame, *, index: bool | None = None) -> str:
    """CSV with exact floats, ISO times and empty cells for missing values, in which no text can be a formula.

    The index is the first column, unless it only counts rows or `index` is false.
    """
    import pandas as pd

    if index is None:
        index = frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index)
    names: list[object] = list(frame.columns)
    columns = [frame.iloc[:, position] for position in range(len(names))]
    if index:
        names = [*(name or "" for name in frame.index.names), *names]
        columns = [*(frame.index.get_level_values(level).to_series() for level in range(frame.index.nlevels)), *columns]
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow([_inert(name) for name in names])
    writer.writerows(zip(*map(_cells, columns), strict=True))
    return out.getvalue()


def _cells(column: pd.Series) -> list[str]:
    import numpy as np

    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "f":
        return [repr(value).removesuffix(".0") if value == value else "" for value in column.tolist()]
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        times = column.to_numpy()
        for unit in ("D", "m", "s", "us"):
            rounded = times.astype(f"M8[{unit}]")
            if np.array_equal(rounded, times, equal_nan=True):
                break
        return ["" if text == "NaT" else text for text in np.datetime_as_string(rounded).tolist()]
    return ["" if absent else _inert(value) for value, absent in zip(column, column.isna(), strict=True)]


def _inert(value: object) -> str:
    text = plain(value)
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)
