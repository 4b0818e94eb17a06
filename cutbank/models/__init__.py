"""Ready-made models, and the user's own.

A model is one module with a class `Options` (its keys in `[model]`), and one entry in `KINDS`. Reading options imports
no solver and no pandas.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from cutbank.errors import InputError
from cutbank.models.options import ModelOptions, Surroundings
from cutbank.sheets import Sheet

if TYPE_CHECKING:
    import pandas as pd

    from cutbank.trainer.planning.model import Model

__all__ = ["KINDS", "ModelOptions", "build_model", "options_class"]

KINDS = (
    "portfolio",
    "hydrothermal",
    "hydro_network",
    "cascade",
    "wind",
    "storage",
    "inventory",
)


def options_class(kind: str) -> type[ModelOptions]:
    """The pydantic model of `[model]` for a built-in kind, or for `FILE.py:FUNCTION`."""
    if kind not in KINDS and ":" not in kind and not kind.endswith(".py"):
        near = "".join(f" Did you mean {name!r}?" for name in get_close_matches(kind, KINDS, 1))
        raise InputError(f"unknown model kind {kind!r}: use {', '.join(KINDS)} or FILE.py:FUNCTION.{near}")
    found: type[ModelOptions] = import_module(f"{__name__}.{kind if kind in KINDS else 'custom'}").Options
    return found


def build_model(
    options: ModelOptions,
    *,
    folder: Path,
    columns: Sequence[str],
    read_table: Callable[[Path], pd.DataFrame],
    read_sheets: Callable[[Path], Sequence[Sheet]] = lambda _: (),
    frequency: str = "month",
    known: Sequence[str] = (),
) -> Model:
    """The model, with its tables or its file read now. Paths are relative to `folder`; `columns` name the data."""
    return options.build(Surroundings(folder, tuple(columns), read_table, read_sheets, frequency, tuple(known)))
