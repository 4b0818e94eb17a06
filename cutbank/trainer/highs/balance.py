"""An LP whose rows all sum to zero, and the tests that an answer to it must pass."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cutbank.trainer.arrays import Flags, Floats

TOLERANCE = 1e-11
"""A sum counts as zero if it is this small beside its own terms."""

UNDERFLOW = 1e-290
"""Below this, numbers no longer keep their digits."""


@dataclass(frozen=True, eq=False)
class BalanceLP:
    """The least `cost @ values` with `matrix @ values == 0` and `lower <= values <= upper`.

    Constants and slacks are columns, so they count among a row's own terms.
    """

    matrix: sparse.csr_array
    cost: Floats
    lower: Floats
    upper: Floats
    row_tolerance: float = TOLERANCE

    @cached_property
    def sizes(self) -> sparse.csr_array:
        return abs(self.matrix)

    def residuals(self, values: Floats) -> Floats:
        """Each row's sum, or zero where that is negligible."""
        return _significant(self.matrix @ values, self.sizes @ np.abs(values), self.row_tolerance)

    def reduced_costs(self, duals: Floats) -> Floats:
        """Each column's reduced cost, or zero where that is negligible."""
        return _significant(self.cost - self.matrix.T @ duals, np.abs(self.cost) + self.sizes.T @ np.abs(duals))

    def misplaced(self, values: Floats, reduced: Floats) -> Flags:
        """The columns that are not at the bound that their reduced cost favours."""
        return ((reduced > 0) & (values > self.lower)) | ((reduced < 0) & (values < self.upper))

    def is_optimal(self, values: Floats, duals: Floats) -> bool:
        """Whether both are feasible and their objectives agree. `values` are within their bounds."""
        reduced = self.reduced_costs(duals)
        if self.residuals(values).any() or self.misplaced(values, reduced).any():
            return False
        # Columns without a reduced cost are left out: a flow that costs nothing may be huge, and would excuse any gap.
        terms = (np.abs(self.cost) + (reduced != 0) * (self.sizes.T @ np.abs(duals))) @ np.abs(values)
        return bool(abs((self.cost - reduced) @ values) <= 100 * TOLERANCE * terms + UNDERFLOW)

    def refutes(self, ray: Floats) -> bool:
        """Whether the rows, weighed by this dual ray, add up to one that no values within the bounds can meet."""
        slopes = _significant(-(self.matrix.T @ ray), self.sizes.T @ np.abs(ray))
        least = slopes * np.select([slopes > 0, slopes < 0], [self.lower, self.upper], 0.0)
        return bool(least.sum() > TOLERANCE * np.abs(least).sum())


def _significant(sums: Floats, terms: Floats, tolerance: float = TOLERANCE) -> Floats:
    return np.where(np.abs(sums) <= tolerance * terms + UNDERFLOW, 0.0, sums)
