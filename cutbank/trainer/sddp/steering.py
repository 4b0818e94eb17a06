"""Drawing a path's branches so that rare and costly ones are seen, with the chances that undo the steering.

A path follows one of a few laws, which are mixed for the path as a whole. One is the measure's own, so under the
expectation no path weighs more than one over that law's share, however long it is.
"""

import math

import numpy as np

from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.risk.compiled import compiled

SHARES = np.array([0.35, 0.15, 0.3, 0.2])
"""Of the measure's own weights, of flattened ones, and of two that lean toward the branches of high cost."""

LEANS, TRAINING_LEANS = np.array([1.2, 2.8]), np.array([1.8, 3.6])
"""How far those two lean over a whole path, in standard deviations of its cost. Training has no weights to undo."""

ODD_STEPS = 0.3
"""How many steps of a path are expected to ignore the weights altogether; more along the flattened law."""


class Steering:
    """For one path of about `steps` steps."""

    def __init__(self, steps: float, leans: Floats = LEANS) -> None:
        self._steps, self._leans, self._shares = max(float(steps), 1.0), leans, SHARES.copy()

    def draw(
        self, weights: Floats, values: Floats, possible: Flags, uniform: float, nominal: Floats | None = None
    ) -> tuple[int, float]:
        """A branch and the chance that it had. Evenly spread `uniform` numbers give evenly spread costs.

        What the weights lean already, against the `nominal` ones, counts double toward the laws' own lean. A risk
        measure magnifies large estimates at every step, so the weights that undo steering cost more there.
        """
        values = np.ascontiguousarray(values)
        laws, order = np.empty((len(SHARES), len(values))), values.argsort(kind="stable")
        nominal = weights if nominal is None else nominal
        _write_laws(laws, weights, values, possible, nominal, self._leans, self._steps)
        return _draw(laws, self._shares, possible, order, uniform)


@compiled
def _write_laws(
    laws: Floats, weights: Floats, values: Floats, possible: Flags, nominal: Floats, leans: Floats, steps: float
) -> None:
    total = nominal_total = count = mean = squares = leant = 0.0
    for at in range(len(values)):
        total, nominal_total, count = total + weights[at], nominal_total + nominal[at], count + possible[at]
        mean += weights[at] * values[at]
    mean /= total
    for at in range(len(values)):
        squares += (weights[at] / total + possible[at] / count) * (values[at] - mean) ** 2 / 2
    scores, spread = laws[0], math.sqrt(squares) if squares > 0 else 1.0
    for at in range(len(values)):
        scores[at] = min(max((values[at] - mean) / spread, -3.0), 3.0)
        leant += (weights[at] / total - nominal[at] / nominal_total) * scores[at] if nominal_total > 0 else 0.0
    for law in range(len(laws) - 1, -1, -1):  # the first holds the scores until the last
        lean = max(leans[law - 2] / math.sqrt(steps) - 2 * max(leant, 0.0), 0.0) if law >= 2 else 0.0
        odd, size = min(2.0 / steps, 0.7) if law == 1 else min(ODD_STEPS / steps, 0.1), 0.0
        for at in range(len(values)):
            laws[law, at] = weights[at] * math.exp(lean * scores[at])
            size += laws[law, at]
        for at in range(len(values)):
            laws[law, at] = (1 - odd) * laws[law, at] / size + odd * possible[at] / count


@compiled
def _draw(laws: Floats, shares: Floats, possible: Flags, order: Integers, uniform: float) -> tuple[int, float]:
    """Draw from the mix of the laws, and update their `shares` by Bayes' rule."""
    total = 0.0
    for at in order:
        for law in range(len(laws) if possible[at] else 0):
            total += shares[law] * laws[law, at]
    branch, chance, reached = 0, 0.0, 0.0
    for at in order:
        if possible[at] and reached <= uniform * total:
            branch, chance = at, 0.0
            for law in range(len(laws)):
                chance += shares[law] * laws[law, at]
            reached += chance
    for law in range(len(laws)):
        shares[law] *= laws[law, branch] / chance
    return branch, chance
