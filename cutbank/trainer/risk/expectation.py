"""The plain mean."""

import numpy as np
from scipy import sparse

from cutbank.trainer.arrays import Floats
from cutbank.trainer.risk.measure import LinearForm, Reweigh, RiskMeasure


class Expectation(RiskMeasure):
    """The weights are the nominal probabilities."""

    @property
    def spec(self) -> str:
        return "expectation"

    def bind(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> Reweigh:
        return lambda values: (nominal.copy(), 0.0)

    def linear_form(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> LinearForm:
        return LinearForm(nominal.copy(), sparse.csr_array((0, len(nominal))), np.zeros(0))
