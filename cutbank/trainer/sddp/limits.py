"""A risk limit's function: the worst-case CVaR of the next noise times an exposure.

It is convex and positively homogeneous in the exposure, so it is learned like a future value, and shared by every stage
that faces the same distribution. Its cuts relax the limit for the outer bound. Its points tighten it for the inner
bound and the decision, which therefore satisfy the true limit without a check on each outcome.
"""

import numpy as np

from cutbank.errors import ModelError
from cutbank.trainer.arrays import Floats, digest
from cutbank.trainer.modelling.stage_lp import RiskLimit
from cutbank.trainer.records import Signature
from cutbank.trainer.sddp.cost_to_go import CostToGo

PRECISION = 1e-13


class TailRisk:
    def __init__(self, limit: RiskLimit, cost_to_go: CostToGo) -> None:
        if cost_to_go.risk is not None and not cost_to_go.risk.coherent:
            raise ModelError(
                f"the risk limit {limit.name!r} takes its worst case over the node's set of weights, "
                f"and {cost_to_go.risk.spec} has a penalty instead of a set: choose another measure"
            )
        self._cost_to_go, self._tail, self._names = cost_to_go, limit.tail, limit.noise
        self.signature = Signature(limit.noise)
        self.address = digest(
            ("limit", limit.tail, limit.noise, cost_to_go.risk.spec if cost_to_go.risk else None, cost_to_go.by_regime),
            (cost_to_go.distribution[0], [child.outcomes.address for child in cost_to_go.children]),
        )
        self._noise: Floats | None = None
        self._start: Floats | None = None

    def _tangent(self, losses: Floats, threshold: float) -> tuple[float, Floats]:
        """The upper bound that a guess at the value at risk gives, and the worst-case weights of the branches there."""
        cost_to_go, beyond = self._cost_to_go, np.maximum(losses - threshold, 0.0)
        weights = cost_to_go.by_branch(cost_to_go.reweigh(cost_to_go.by_part(beyond))[0])
        return threshold + float(weights @ beyond) / self._tail, weights

    def evaluate(self, exposure: Floats) -> tuple[float, Floats]:
        """An upper bound on the risk, and the slope of a cut through the origin. They meet to rounding."""
        if self._noise is None or self._start is None:
            # Any weights in the measure's set will do to start from. The nominal ones need not be in it.
            cost_to_go = self._cost_to_go
            self._start = cost_to_go.by_branch(cost_to_go.reweigh(np.zeros(len(cost_to_go.distribution[0])))[0])
            self._noise = np.vstack([child.outcomes.select(self._names) for child in cost_to_go.children])
        losses = self._noise @ exposure
        order, tolerance = np.argsort(-losses), PRECISION * float(np.abs(losses).max())
        weights = self._start
        for _ in range(3):  # the worst weights seldom depend on the threshold, and then this ends at once
            mass = np.minimum(np.cumsum(weights[order]) / self._tail, 1.0)
            tail = np.empty(len(losses))
            tail[order] = np.diff(mass, prepend=0.0)
            upper, weights = self._tangent(losses, losses[order[np.searchsorted(mass, mass[-1])]])
            if upper - tail @ losses <= tolerance:
                return upper, tail @ self._noise
        upper, tail = self._saddle(losses, tolerance)
        return upper, tail @ self._noise

    def _saddle(self, losses: Floats, tolerance: float) -> tuple[float, Floats]:
        """Minimise over the threshold by crossing two tangents. Their mix of mass one is a worst-case tail."""
        upper, weights = self._tangent(losses, losses.min())
        heavy, light = weights / self._tail, np.zeros(len(losses))
        tail = weights
        for _ in range(200):
            spread = heavy.sum() - light.sum()
            if spread <= 0:
                break
            tail = light + (heavy - light) * (1.0 - light.sum()) / spread
            if upper - tail @ losses <= tolerance:
                break
            threshold = float((heavy - light) @ losses / spread)
            value, weights = self._tangent(losses, threshold)
            upper, beyond = min(upper, value), weights * (losses > threshold) / self._tail
            heavy, light = (beyond, light) if beyond.sum() > 1.0 else (heavy, beyond)
        return upper, tail
