"""The total-variation ball."""

import numpy as np
from scipy import sparse

from cutbank.trainer.arrays import Floats
from cutbank.trainer.risk.arguments import number, spec_text
from cutbank.trainer.risk.measure import LinearForm, Reweigh, RiskMeasure


class TotalVariation(RiskMeasure):
    """Half the sum of `abs(weights - nominal)` is at most `radius`: that much moves from the best to the worst."""

    submodular = True

    def __init__(self, radius: float) -> None:
        self.radius = number("radius", radius, 0, 1)

    @property
    def spec(self) -> str:
        return spec_text("total_variation", radius=self.radius)

    def bind(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> Reweigh:
        radius = self.radius

        def reweigh(values: Floats) -> tuple[Floats, float]:
            order = values.argsort()
            ranked = nominal[order]
            kept = np.minimum(ranked, np.maximum(ranked.cumsum() - radius, 0.0)) if radius < 1 else 0.0 * ranked
            kept[-1] += radius
            weights = np.empty(len(values))
            weights[order] = kept
            return weights, 0.0

        return reweigh if radius > 0 else lambda values: (nominal.copy(), 0.0)

    def linear_form(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> LinearForm:
        """The auxiliaries are the worst value, a floor, and each possible outcome's excess over the floor."""
        size, possible = len(nominal), np.flatnonzero(nominal)
        identity, ones = sparse.eye_array(size, format="csr"), sparse.csr_array(np.ones((size, 1)))
        blocks: list[list[sparse.csr_array | None]] = [
            [-identity, ones, None, None],
            [-identity[possible], None, ones[possible], sparse.eye_array(len(possible), format="csr")],
        ]
        matrix = sparse.block_array(blocks)
        cost = np.concatenate((np.zeros(size), [self.radius, 1 - self.radius], nominal[possible]))
        return LinearForm(cost, sparse.csr_array(matrix), np.append([-np.inf, -np.inf], np.zeros(len(possible))))
