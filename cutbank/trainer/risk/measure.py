"""What a risk measure is: a function from values to worst-case weights. Larger values are worse."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cutbank.trainer.arrays import Flags, Floats

Reweigh = Callable[[Floats], tuple[Floats, float]]
"""Values (outcomes,) in; weights (outcomes,) and a penalty out. The measure is `weights @ values - penalty`."""

NEGLIGIBLE = 1e-14
"""A weight that may be nothing but the rounding of weights that sum to one."""


@dataclass(frozen=True, eq=False)
class LinearForm:
    """A polyhedral measure as an LP over `z = (values, auxiliaries)`.

    The measure is the least `cost @ z` over the auxiliaries, with `matrix @ z >= 0` and `auxiliaries >= lower`,
    where each entry of `lower` is 0 or minus infinity.
    """

    cost: Floats
    matrix: sparse.csr_array
    lower: Floats


class RiskMeasure(ABC):
    """A convex, monotone measure that moves with a constant added to all values."""

    coherent: bool = True
    """Whether the penalty is always zero, so that the measure is the worst mean over a set of weights."""

    submodular: bool = False
    """Whether raising several values adds no more to the measure than the sum of what raising each alone would."""

    uses_outcomes: bool = False
    """Whether the weights depend on the outcomes' noise vectors."""

    @property
    @abstractmethod
    def spec(self) -> str:
        """Text that determines the measure exactly. It is part of a value function's address."""

    @abstractmethod
    def bind(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> Reweigh:
        """Fix the distribution: `nominal` (n,) sums to one and may hold zeros, and `outcomes` is (n, names).

        The function returned keeps no state between calls, and may be called from several threads.
        """

    def support(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> Flags:
        """The outcomes that count: those that can happen, and those that the measure can move weight to."""
        counted = nominal > 0
        if counted.all():
            return counted
        reweigh = self.bind(nominal, outcomes, names)
        # If all the outcomes left are the worst, one of them gets weight unless none can.
        while (reached := ~counted & (reweigh(np.where(counted, 0.0, 1.0))[0] > NEGLIGIBLE)).any():
            counted |= reached
        return counted

    def linear_form(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> LinearForm | None:
        """The measure's LP dual, if it is polyhedral."""
        return None

    def extra_outcomes(self, names: tuple[str, ...]) -> Floats | None:
        """Noise vectors (extra, names) to add to each successor's outcomes, with nominal probability zero."""
        return None
