"""A user's file in, a tidy time series out.

Names load on first use, so that reading a configuration does not wait for pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cutbank.ingest.decoding import read_text
    from cutbank.ingest.export import csv_text, plain
    from cutbank.ingest.layouts.static import read_table
    from cutbank.ingest.options import ReadOptions, Recipe
    from cutbank.ingest.periods import find_gaps
    from cutbank.ingest.reading import Reading, read
    from cutbank.ingest.returns import check_returns
    from cutbank.ingest.steps.preparation import Prepared, prepare

__all__ = [
    "Prepared",
    "ReadOptions",
    "Reading",
    "Recipe",
    "check_returns",
    "csv_text",
    "find_gaps",
    "plain",
    "prepare",
    "read",
    "read_table",
    "read_text",
]

_MODULES = {
    "Prepared": "steps.preparation",
    "ReadOptions": "options",
    "Reading": "reading",
    "Recipe": "options",
    "check_returns": "returns",
    "csv_text": "export",
    "find_gaps": "periods",
    "plain": "export",
    "prepare": "steps.preparation",
    "read": "reading",
    "read_table": "layouts.static",
    "read_text": "decoding",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
