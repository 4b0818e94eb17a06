"""Mixtures of tail means. CVaR and every step spectrum are one."""

import numpy as np
from scipy import sparse

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.risk.measure import LinearForm, Reweigh, RiskMeasure


class TailMixture(RiskMeasure):
    """The sum of `shares[k]` times the mean of the worst `tails[k]` of outcomes.

    `tails` ascend within (0, 1], and `shares` are not negative and sum to one.
    """

    submodular = True

    tails: Floats
    shares: Floats

    def bind(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> Reweigh:
        knots, weight_within = distortion(self.tails, self.shares)

        def reweigh(values: Floats) -> tuple[Floats, float]:
            order = values.argsort()[::-1]
            return ranked_weights(order, nominal[order].cumsum(), knots, weight_within, len(values)), 0.0

        return reweigh

    def linear_form(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> LinearForm:
        used = self.shares > 0
        matrix, lower, means = tail_means(nominal, self.tails[used])
        return LinearForm(self.shares[used] @ means, matrix, lower)


def distortion(tails: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Knots from zero, and at each the weight that a mixture gives to that much of the worst probability."""
    knots = np.append(0.0, tails)
    density = (shares / tails)[::-1].cumsum()[::-1]
    weight_within = np.append(0.0, (density * np.diff(knots)).cumsum())
    return knots, weight_within / weight_within[-1]


def ranked_weights(order: Integers, reached: Floats, knots: Floats, weight_within: Floats, size: int) -> Floats:
    """The weights of `size` outcomes, from their `order`, worst first, and the probability `reached` with each."""
    within = np.interp(reached, knots, weight_within)
    weights = np.zeros(size)
    weights[order[1:]] = np.maximum(within[1:] - within[:-1], 0.0)
    weights[order[0]] = within[0]
    return weights


def tail_means(nominal: Floats, tails: Floats) -> tuple[sparse.csr_array, Floats, sparse.csr_array]:
    """The `matrix` and `lower` of a linear form, and for each tail a cost row whose least value is that tail's mean.

    Each tail short of the whole has a threshold, and each possible outcome's excess over it.
    """
    size, possible = len(nominal), np.flatnonzero(nominal)
    partial = np.flatnonzero(tails < 1)
    excess = sparse.hstack([sparse.csr_array(np.ones((len(possible), 1))), sparse.eye_array(len(possible))])
    values = sparse.eye_array(size, format="csr")[np.tile(possible, len(partial))]
    matrix = sparse.hstack([-values, sparse.kron(sparse.eye_array(len(partial)), excess, format="csr")])
    lower = np.tile(np.append(-np.inf, np.zeros(len(possible))), len(partial))
    means = sparse.lil_array((len(tails), size + len(lower)))
    means[np.flatnonzero(tails >= 1), :size] = nominal
    for block, row in enumerate(partial):
        start = size + block * (len(possible) + 1)
        # No weight exceeds one, so the cap changes no value, and keeps a tiny tail from giving huge costs.
        means[[row], start : start + len(possible) + 1] = np.append(1.0, np.minimum(nominal[possible] / tails[row], 1))
    return sparse.csr_array(matrix), lower, sparse.csr_array(means)
