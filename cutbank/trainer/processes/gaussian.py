"""Gaussian regimes: their densities where values may be missing, and the forward filter."""

from dataclasses import dataclass

import numpy as np

from cutbank.trainer.arrays import Flags, Floats, Integers

Patterns = list[tuple[Flags, Integers]]


@dataclass(frozen=True, eq=False)
class Regimes:
    """A Markov chain with Gaussian observations.

    `initial` (regimes,) is the law of the first row's regime, and `occupancy` each regime's share of the training
    periods. `transition` is (from, to), `means` is (regimes, variables), `covariances` (regimes, variables, variables).
    """

    initial: Floats
    occupancy: Floats
    transition: Floats
    means: Floats
    covariances: Floats

    def reordered(self, order: Integers) -> "Regimes":
        transition = self.transition[np.ix_(order, order)]
        return Regimes(
            self.initial[order], self.occupancy[order], transition, self.means[order], self.covariances[order]
        )

    def filter(self, rows: Floats, prior: Floats) -> tuple[Floats, Floats]:
        """The belief after each row (rows, regimes), and each row's log density given the earlier ones (rows,).

        `prior` is the law of the first row's regime. Working in logs keeps a wild row from underflowing every regime.
        """
        beliefs, scores = np.empty((len(rows), len(prior))), np.empty(len(rows))
        with np.errstate(divide="ignore"):
            for index, densities in enumerate(log_densities(rows, self.means, self.covariances)):
                joint = np.log(prior) + densities
                top = joint.max()
                weights = np.exp(joint - top)
                total = weights.sum()
                beliefs[index], scores[index] = weights / total, top + np.log(total)
                prior = beliefs[index] @ self.transition
        return beliefs, scores


def patterns_of(rows: Floats) -> Patterns:
    """Group rows by the variables present in them: (flags, row numbers). Empty rows are left out."""
    present, group = np.unique(~np.isnan(rows), axis=0, return_inverse=True)
    return [(flags, np.flatnonzero(group.ravel() == index)) for index, flags in enumerate(present) if flags.any()]


def log_densities(rows: Floats, means: Floats, covariances: Floats, patterns: Patterns | None = None) -> Floats:
    """The log density (rows, regimes) of the values present in each row; zero for an empty row."""
    densities = np.zeros((len(rows), len(means)))
    for present, members in patterns_of(rows) if patterns is None else patterns:
        roots = np.linalg.cholesky(covariances[:, present][:, :, present])
        whitened = np.linalg.inv(roots) @ (rows[members].T[present] - means[:, present, None])
        constant = np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1) + present.sum() * np.log(2 * np.pi) / 2
        densities[members] = -0.5 * np.einsum("kvr,kvr->rk", whitened, whitened) - constant
    return densities


def parameter_count(regimes: int, variables: int, seasons: int) -> int:
    """Free parameters of a chain, with those spent on standardising the seasons."""
    return regimes**2 - 1 + regimes * variables * (variables + 3) // 2 + 2 * variables * (seasons - 1)


def score_summary(scores: Floats, optimism: float = 0.0) -> Floats:
    """What to expect of new periods' scores, from those of the training data.

    The entries are the mean less the training data's `optimism`, the deviation, and autocorrelations from lag 1 on.
    """
    centred = scores - scores.mean()
    deviation = max(float(centred.std()), 1e-6)
    lags = range(1, min(len(scores) // 4, 200) + 1)
    correlations = [centred[lag:] @ centred[:-lag] / (len(scores) * deviation**2) for lag in lags]
    return np.array([scores.mean() - optimism, deviation, *correlations])


def separate_scores(errors: Floats, deviations: Floats) -> Floats:
    """The log density of each row of `errors`, with the values present taken as independent and normal."""
    scores: Floats = -np.nansum((errors / deviations) ** 2 / 2 + np.log(deviations * np.sqrt(2 * np.pi)), axis=1)
    return scores
