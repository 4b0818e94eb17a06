"""A Markov chain's probabilities from the tables that users have."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.modelling.checks import ROUNDING
from cutbank.trainer.modelling.noise import widened


def tables_by_stage(transitions: Any, labels: Sequence[Any], cyclic: bool) -> Callable[[int], Any]:
    """The table out of the stage at each position, from one table, a list of them or a function of the label."""
    if callable(transitions):
        return lambda at: transitions(labels[at])
    if not isinstance(transitions, list | tuple | np.ndarray) or _depth(transitions) < 3:
        return lambda _: transitions
    needed = len(labels) if cyclic else len(labels) - 1
    if len(transitions) not in (needed, len(labels)):
        raise ModelError(
            f"transitions lists {len(transitions)} matrices, but {len(labels)} stages need {needed}: "
            "one out of each stage that another follows"
        )
    return lambda at: transitions[at]


def _depth(table: Any) -> int:
    """How many indices lead to a number."""
    if hasattr(table, "ndim") and not (isinstance(table, np.ndarray) and table.dtype == object and table.ndim):
        return int(table.ndim)
    if hasattr(table, "values"):
        table = list(table.values())
    return 1 + _depth(table[0]) if isinstance(table, list | tuple | np.ndarray) and len(table) else 0


def transition_row(table: Any, regime: Hashable, label: object) -> dict[Hashable, float]:
    try:
        row = table.loc[regime] if hasattr(table, "loc") else table[regime]
    except (LookupError, TypeError):
        raise ModelError(f"the transitions out of stage {label!r} have no row for regime {regime!r}") from None
    return distribution(row, f"the transitions out of stage {label!r}, regime {regime!r}")


def distribution(row: Any, place: str) -> dict[Hashable, float]:
    try:
        given = dict(row.items() if hasattr(row, "items") else enumerate(row))
        chances = dict(zip(given, map(float, widened(list(given.values()))), strict=True))
    except (TypeError, ValueError):
        raise ModelError(f"{place}: expected a probability for each regime, as a list or a dict") from None
    if not abs(sum(chances.values()) - 1) <= ROUNDING:
        raise ModelError(f"{place}: the probabilities sum to {sum(chances.values()):.10g}, not 1")
    return chances
