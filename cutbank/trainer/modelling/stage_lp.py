"""A stage as arrays: what every solver, reader and writer works on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from cutbank.trainer.arrays import Floats, Integers, digest
from cutbank.trainer.modelling.headlines import Headline


@dataclass(frozen=True, eq=False)
class RiskLimit:
    """The worst-case CVaR of `next noise @ exposure @ (columns, 1)` is at most the column `margin`.

    `noise` names noise variables of the node's children, and `exposure` is (len(noise), columns + 1).
    Whatever part of the loss and its limit is known today is in the row that defines `margin`.
    """

    name: str
    tail: float
    noise: tuple[str, ...]
    exposure: Floats
    margin: int


@dataclass(frozen=True, eq=False)
class StageLP:
    """A linear programme in its columns, once the incoming state and the noise are known.

    Every coefficient is a term `value * (1, *noise)[term_noise] * (*columns, *incoming, 1)[term_factor]`, added to the
    row `term_row`. The row after the last is the objective, in the problem's own sense. Terms may repeat.
    `outgoing` gives the column of each outgoing state. Columns and rows whose names start with `_` are not reported.
    The columns in `integer` take whole numbers only.
    """

    columns: tuple[str, ...]
    column_lower: Floats
    column_upper: Floats
    rows: tuple[str, ...]
    row_lower: Floats
    row_upper: Floats
    incoming: tuple[str, ...]
    outgoing: Mapping[str, int]
    noise: tuple[str, ...]
    term_row: Integers
    term_factor: Integers
    term_noise: Integers
    term_value: Floats
    risk_limits: tuple[RiskLimit, ...] = ()
    integer: tuple[int, ...] = ()
    headlines: tuple[Headline, ...] = ()

    @cached_property
    def relaxed(self) -> "StageLP":
        """The same stage without integrality, and so with the address that it would have if written that way."""
        return replace(self, integer=()) if self.integer else self

    def whole_range(self, columns: Sequence[int] | Integers) -> Floats:
        """(2, columns): the least and the most whole number within each one's bounds."""
        lower, upper = self.column_lower[list(columns)], self.column_upper[list(columns)]
        return np.array([np.ceil(lower) + 0.0, np.floor(upper)], float)

    def __repr__(self) -> str:
        whole = f" ({len(self.integer)} integer)" if self.integer else ""
        return f"<stage of {len(self.columns)} variables{whole} and {len(self.rows)} constraints>"

    def coefficients(self, noise: Floats) -> sparse.csr_array:
        """All terms under one outcome: (rows + the objective) by (columns + incoming + the constant)."""
        values = self.term_value * np.concatenate(([1.0], noise))[self.term_noise]
        shape = (len(self.rows) + 1, len(self.columns) + len(self.incoming) + 1)
        return sparse.csr_array((values, (self.term_row, self.term_factor)), shape=shape)

    def with_objective(self, costs: Mapping[int, float]) -> "StageLP":
        """The same constraints, with these coefficients of columns as the objective."""
        kept = self.term_row < len(self.rows)
        return replace(
            self,
            term_row=np.append(self.term_row[kept], np.full(len(costs), len(self.rows))),
            term_factor=np.append(self.term_factor[kept], np.array(list(costs), np.int64)),
            term_noise=np.append(self.term_noise[kept], np.zeros(len(costs), np.int64)),
            term_value=np.append(self.term_value[kept], list(costs.values())),
        )

    def box(self, states: Sequence[str]) -> Floats:
        """(2, states): the bounds on these outgoing states."""
        columns = [self.outgoing[name] for name in states]
        return np.array([self.column_lower[columns], self.column_upper[columns]])

    def reported(self, columns: Floats) -> dict[str, float]:
        """The values of the columns that users see, by name."""
        return {name: float(value) for name, value in zip(self.columns, columns, strict=False) if name[:1] != "_"}

    @cached_property
    def homogeneous(self) -> bool:
        """Whether it has no constant, so that scaling the incoming state scales the decision and its cost alike."""
        bounds = np.concatenate([self.column_lower, self.column_upper, self.row_lower, self.row_upper])
        constants = self.term_value[self.term_factor == len(self.columns) + len(self.incoming)]
        exposed = any(limit.exposure[:, -1].any() for limit in self.risk_limits)
        return not (bounds[np.isfinite(bounds)].any() or constants.any() or exposed)

    @cached_property
    def address(self) -> str:
        """A hash of everything that the stage's optimal value depends on."""
        return digest(
            (self.column_lower, self.column_upper, self.row_lower, self.row_upper),
            (self.columns, self.rows, self.incoming, sorted(self.outgoing.items()), self.noise),
            (self.term_row, self.term_factor, self.term_noise, self.term_value),
            [(limit.tail, limit.noise, limit.exposure, limit.margin) for limit in self.risk_limits],
            *([self.integer] if self.integer else []),
        )
