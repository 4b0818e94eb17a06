"""The polyhedral outer approximation of the chi-square ball (Park, Jia and Hanasusanto)."""

import math

import numpy as np
from scipy import sparse

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.risk.arguments import number, spec_text
from cutbank.trainer.risk.chi2 import LARGEST_RADIUS
from cutbank.trainer.risk.compiled import compiled
from cutbank.trainer.risk.measure import LinearForm, Reweigh, RiskMeasure

NEGLIGIBLE_WEIGHT = 1e-18


class PolyhedralChiSquare(RiskMeasure):
    """Each `abs(weights - nominal) / sqrt(nominal)` is at most `radius`, and their sum at most `sqrt(n) * radius`.

    `n` counts every outcome, also those of probability zero, so the set does not jump when a probability underflows.
    """

    def __init__(self, radius: float) -> None:
        self.radius = number("radius", radius, 0, LARGEST_RADIUS)

    @property
    def spec(self) -> str:
        return spec_text("polyhedral_chi2", radius=self.radius)

    def bind(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> Reweigh:
        movable, roots, up, down, budget = self._limits(nominal)
        if len(movable) < 2:
            return lambda values: (nominal.copy(), 0.0)
        shifts = compiled(_shifts)

        def reweigh(values: Floats) -> tuple[Floats, float]:
            weights = nominal.copy()
            weights[movable] += shifts(values[movable], roots, up, down, budget)
            return np.maximum(weights, 0.0), 0.0

        return reweigh

    def linear_form(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> LinearForm:
        """The auxiliaries are a threshold, and the prices of the budget and of each outcome's limits up and down."""
        movable, roots, up, down, budget = self._limits(nominal)
        values = sparse.diags_array(roots) @ sparse.eye_array(len(nominal), format="csr")[movable]
        threshold, ones = sparse.csr_array(roots[:, None]), sparse.csr_array(np.ones((len(movable), 1)))
        identity = sparse.eye_array(len(movable))
        matrix = sparse.block_array(
            [[-values, threshold, ones, identity, None], [values, -threshold, ones, None, identity]]
        )
        cost = np.concatenate((nominal, [0.0, budget], up, down))
        return LinearForm(cost, sparse.csr_array(matrix), np.append(-np.inf, np.zeros(1 + 2 * len(movable))))

    def _limits(self, nominal: Floats) -> tuple[Integers, Floats, Floats, Floats, float]:
        """The outcomes whose weight can move by more than rounding, and their probabilities' square roots.

        Then, in units of those roots: how far each can go up and down, and how far all can go together.
        """
        movable = np.flatnonzero(np.sqrt(nominal) * self.radius > NEGLIGIBLE_WEIGHT)
        roots = np.sqrt(nominal[movable])
        up, down = np.minimum(self.radius, 1 / roots), np.minimum(self.radius, roots)
        return movable, roots, up, down, math.sqrt(len(nominal)) * self.radius


def _shifts(values: Floats, roots: Floats, up: Floats, down: Floats, budget: float) -> Floats:
    """The worst changes of weight, which sum to zero.

    Without that last condition it is a knapsack: raise what is above a threshold and lower what is below, largest
    gain first. Keep one such plan that adds weight and one that removes it. Their balanced mix is feasible, and the
    plan at the threshold where the two tie either proves the mix optimal or replaces one of them.
    """
    size, least = len(values), values.min()
    span = values.max() - least
    plans = np.zeros((3, size))  # one that adds weight, one that removes it, and the newest
    newest: Floats = plans[2]
    gains, added = np.zeros(3), np.zeros(3)
    if not span > 0:
        return newest
    losses = np.empty(size)
    for step in range(1000):
        threshold = float(step) if step < 2 else (gains[0] - gains[1]) / (added[0] - added[1])
        for at in range(size):
            losses[at] = -roots[at] * abs((values[at] - least) / span - threshold)
            newest[at] = 0.0
        left, gains[2], added[2] = budget, 0.0, 0.0
        for at in np.argsort(losses):
            if left <= 0 or losses[at] == 0:
                break
            value = (values[at] - least) / span
            move = min(left, up[at]) if value > threshold else -min(left, down[at])
            left -= abs(move)
            newest[at] = roots[at] * move
            gains[2] += newest[at] * value
            added[2] += newest[at]
        if added[2] == 0:
            return newest
        side = 0 if added[2] > 0 else 1
        improvement = (gains[2] - gains[side]) - threshold * (added[2] - added[side])
        if step >= 2 and not improvement > 1e-15 * (abs(added[2]) + abs(added[side])):
            break
        gains[side], added[side] = gains[2], added[2]
        for at in range(size):
            plans[side, at] = newest[at]
    for at in range(size):
        newest[at] = (added[0] * plans[1, at] - added[1] * plans[0, at]) / (added[0] - added[1])
    return newest
