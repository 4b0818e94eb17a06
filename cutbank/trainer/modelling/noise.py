"""A finite distribution from the tables that users have."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.modelling.checks import ROUNDING
from cutbank.trainer.modelling.names import listing
from cutbank.trainer.modelling.problem import Noise

if TYPE_CHECKING:
    import pandas as pd

Outcomes: TypeAlias = "Noise | Mapping[str, Any] | Sequence[Mapping[str, float]] | pd.DataFrame | None"
"""Columns by name, a list of rows, or a DataFrame. Rows are equally likely unless a column is named `probability`."""


def as_noise(outcomes: Outcomes, place: str) -> Noise:
    """Each row is one joint outcome. A column that is a single number has that value in every row."""
    if outcomes is None or isinstance(outcomes, Noise):
        return outcomes or Noise()
    columns = {name: _numbers(column, name, place) for name, column in _columns(outcomes, place).items()}
    lengths = {len(column): name for name, column in columns.items() if column.ndim}
    if len(lengths) > 1:
        counts = " but ".join(f"{name!r} has {length}" for length, name in lengths.items())
        raise ModelError(f"{place}: each row is one joint outcome, so the noises need equally many values: {counts}")
    count = next(iter(lengths), 1)
    if not count:
        raise ModelError(f"{place}: the noise has no outcomes")
    probabilities = np.broadcast_to(columns.pop("probability", np.array(1 / count)), count).copy()
    values = np.empty((count, len(columns)))
    for at, column in enumerate(columns.values()):
        values[:, at] = column
    return Noise(tuple(columns), values, probabilities)


def widened(probabilities: Any) -> Floats:
    """Probabilities in double precision. Those given in single precision sum to one only roughly, and are rescaled."""
    wide: Floats = np.asarray(probabilities, dtype=float)
    if np.asarray(probabilities).dtype == np.float32 and ROUNDING < abs(wide.sum() - 1) < 1e-6:
        return wide / float(wide.sum())
    return wide


def _columns(outcomes: Any, place: str) -> dict[str, object]:
    if getattr(outcomes, "ndim", None) == 1 and isinstance(getattr(outcomes, "name", None), str):
        return {outcomes.name: outcomes}  # a named Series is one column
    if hasattr(outcomes, "keys"):
        return {str(name): outcomes[name] for name in outcomes.keys()}  # noqa: SIM118 (a Series iterates over values)
    if not isinstance(outcomes, Sequence) or not outcomes or not all(isinstance(row, Mapping) for row in outcomes):
        raise ModelError(
            f"{place}: give the noise with names, as in {{'demand': [1, 2]}}, a list of dicts or a DataFrame"
        )
    for at, row in enumerate(outcomes):
        if differing := set(row) ^ set(outcomes[0]):
            raise ModelError(f"{place}: only one of outcomes 0 and {at} has {listing(sorted(differing, key=str))}")
    return {str(name): [row[name] for row in outcomes] for name in outcomes[0]}


def _numbers(column: object, name: str, place: str) -> Floats:
    try:
        numbers = widened(column) if name == "probability" else np.asarray(column, dtype=float)
    except (TypeError, ValueError):
        numbers = None
    if numbers is None or numbers.ndim > 1:
        advice = "" if numbers is None else ". For another table at each stage, pass a function"
        raise ModelError(f"{place}: the noise {name!r} must be one column of numbers{advice}")
    return numbers
