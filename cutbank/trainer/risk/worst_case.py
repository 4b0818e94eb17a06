"""The worst outcome, however unlikely."""

import numpy as np
from scipy import sparse

from cutbank.trainer.arrays import Floats
from cutbank.trainer.risk.measure import LinearForm, Reweigh, RiskMeasure


class WorstCase(RiskMeasure):
    """Any weights at all, also on outcomes of nominal probability zero."""

    submodular = True

    @property
    def spec(self) -> str:
        return "worst_case"

    def bind(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> Reweigh:
        def reweigh(values: Floats) -> tuple[Floats, float]:
            weights = np.zeros(len(values))
            weights[values.argmax()] = 1.0
            return weights, 0.0

        return reweigh

    def linear_form(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> LinearForm:
        """One auxiliary, which is at least every value."""
        size = len(nominal)
        matrix = sparse.hstack([-sparse.eye_array(size), sparse.csr_array(np.ones((size, 1)))])
        return LinearForm(np.append(np.zeros(size), 1.0), sparse.csr_array(matrix), np.array([-np.inf]))
