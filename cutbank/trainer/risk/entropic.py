"""The entropic measure: the certainty equivalent of exponential utility."""

import math

import numpy as np

from cutbank.trainer.arrays import Floats
from cutbank.trainer.risk.arguments import number, spec_text
from cutbank.trainer.risk.measure import Reweigh, RiskMeasure


class Entropic(RiskMeasure):
    """`log(mean(exp(aversion * values))) / aversion`, with `aversion` per unit of the objective.

    The penalty is the weights' relative entropy from the nominal probabilities, over `aversion`.
    """

    submodular = True

    coherent = False

    def __init__(self, aversion: float) -> None:
        self.aversion = number("aversion", aversion, 0, above=True)

    @property
    def spec(self) -> str:
        return spec_text("entropic", aversion=self.aversion)

    def bind(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> Reweigh:
        aversion, possible = self.aversion, np.flatnonzero(nominal)
        probabilities = nominal[possible]
        logarithms = np.log(probabilities)

        def reweigh(values: Floats) -> tuple[Floats, float]:
            below = values[possible]
            below = below - below.max()
            exponents = aversion * below
            peak = (exponents + logarithms).max()
            tilted = np.exp(exponents + logarithms - peak)
            total = tilted.sum()
            log_mean = peak + math.log(total)
            if log_mean > -0.5:
                # Dividing by a small aversion magnifies the rounding of a logarithm near zero.
                log_mean = math.log1p(probabilities @ np.expm1(exponents))
            tilted /= total
            weights = np.zeros(len(values))
            weights[possible] = tilted
            return weights, max(float(tilted @ below - log_mean / aversion), 0.0)

        return reweigh
