"""Drawing a path's branches so that rare and costly ones are seen, with the chances that undo the steering.

A path follows one of a few laws, which are mixed for the path as a whole. One is the measure's own, so under the
expectation no path weighs more than one over that law's share, however long it is.
"""

import numpy as np

from cutbank.trainer.arrays import Flags, Floats

SHARES = np.array([0.35, 0.15, 0.3, 0.2])
"""Of the measure's own weights, of flattened ones, and of two that lean toward the branches of high cost."""

LEANS, TRAINING_LEANS = np.array([[1.2], [2.8]]), np.array([[1.8], [3.6]])
"""How far those two lean over a whole path, in standard deviations of its cost. Training has no weights to undo."""

ODD_STEPS = 0.3
"""How many steps of a path are expected to ignore the weights altogether; more along the flattened law."""


class Steering:
    """For one path of about `steps` steps."""

    def __init__(self, steps: float, leans: Floats = LEANS) -> None:
        self._steps, self._leans, self._laws = max(steps, 1.0), leans, SHARES

    def draw(
        self, weights: Floats, values: Floats, possible: Flags, uniform: float, nominal: Floats | None = None
    ) -> tuple[int, float]:
        """A branch and the chance that it had. Evenly spread `uniform` numbers give evenly spread costs.

        What the weights lean already, against the `nominal` ones, counts double toward the laws' own lean. A risk
        measure magnifies large estimates at every step, so the weights that undo steering cost more there.
        """
        weights, even = weights / weights.sum(), possible / possible.sum()
        spread = np.sqrt((weights + even) @ (values - weights @ values) ** 2 / 2)
        scores = np.clip((values - weights @ values) / (spread or 1.0), -3.0, 3.0)
        leant = 0.0 if nominal is None or not nominal.any() else max((weights - nominal / nominal.sum()) @ scores, 0.0)
        leaning = weights * np.exp(np.maximum(self._leans / np.sqrt(self._steps) - 2 * leant, 0.0) * scores)
        laws = np.vstack([weights, weights, leaning / leaning.sum(axis=1, keepdims=True)])
        odd = np.minimum(
            np.array([[ODD_STEPS], [2.0], [ODD_STEPS], [ODD_STEPS]]) / self._steps, [[0.1], [0.7], [0.1], [0.1]]
        )
        laws = (1 - odd) * laws + odd * even
        chances = self._laws @ laws
        order = np.flatnonzero(possible)[np.argsort(values[possible], kind="stable")]
        reached = np.cumsum(chances[order])
        branch = int(order[reached[:-1].searchsorted(uniform * reached[-1], side="right")])
        self._laws = self._laws * laws[:, branch] / chances[branch]
        return branch, float(chances[branch])
