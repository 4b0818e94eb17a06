"""Maximum likelihood for Gaussian regimes: hmmlearn's Baum-Welch, with emissions that allow missing values.

hmmlearn is slow to import, so only a fit imports this module.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from hmmlearn.base import BaseHMM, ConvergenceMonitor

from cutbank.trainer.arrays import Floats
from cutbank.trainer.processes.gaussian import Regimes, log_densities, patterns_of
from cutbank.trainer.processes.process import floored
from cutbank.trainer.processes.sampling import least_periods

ITERATIONS = 500
TOLERANCE = 1e-6  # gain in log-likelihood per period
# A regime this much narrower than the data, as a share of variance in some direction, sits on repeated values.
NARROWEST = 1e-6
# No switch is ruled out for good because the training data happened not to show it.
LEAST_TRANSITION = 1e-6


class _Collapsed(Exception):
    """A regime lost its periods."""


class _Monitor(ConvergenceMonitor):  # type: ignore[misc]
    """Stops as hmmlearn's does, without its warning when the floors on parameters cost a last digit."""

    def report(self, log_prob: float) -> None:
        self.history.append(log_prob)
        self.iter += 1


class _GappyGaussianHMM(BaseHMM):  # type: ignore[misc]
    """One sequence, held here because hmmlearn refuses NaN in what it is passed."""

    def __init__(self, rows: Floats, count: int) -> None:
        super().__init__(count, n_iter=ITERATIONS, params="st", init_params="", implementation="scaling")
        self.monitor_ = _Monitor(TOLERANCE * len(rows), ITERATIONS, False)
        self.rows, self.patterns = rows, patterns_of(rows)
        self.overall = np.atleast_2d(np.cov(rows[~np.isnan(rows).any(axis=1)].T))

    def climb(self, transition: Floats, means: Floats, covariances: Floats) -> tuple[float, Regimes] | None:
        """The log-likelihood and regimes at the local optimum above a start, or None if a regime collapses."""
        self.startprob_ = np.full(len(means), 1 / len(means))
        self.transmat_, self.means, self.covariances = transition, means, covariances
        try:
            self.fit(np.zeros((len(self.rows), 1)))
        except (_Collapsed, np.linalg.LinAlgError):
            return None
        whitening = np.linalg.inv(np.linalg.cholesky(self.overall))
        narrowest = np.linalg.eigvalsh(whitening @ self.covariances @ whitening.T).min()
        if len(means) > 1 and (narrowest < NARROWEST or self.periods.min() < least_periods(self.rows.shape[1])):
            return None
        # Equal regimes are a saddle that the iteration cannot leave, and really one regime.
        laws = np.hstack([self.means, self.covariances.reshape(len(means), -1)])
        if (np.abs(laws[:, None] - laws).max(axis=2) < 1e-3).sum() > len(means):
            return None
        occupancy = self.periods / self.periods.sum()
        return self.monitor_.history[-1], Regimes(
            self.startprob_, occupancy, self.transmat_, self.means, self.covariances
        )

    def _init(self, X: Floats, lengths: object = None) -> None:
        """`climb` has set every parameter."""

    def _compute_likelihood(self, X: Floats) -> Floats:
        # Each row is divided by its largest density, so that the scaled recursions cannot underflow.
        densities = log_densities(self.rows, self.means, self.covariances, self.patterns)
        top = densities.max(axis=1, keepdims=True)
        self.offset = float(top.sum())
        likelihood: Floats = np.exp(densities - top)
        return likelihood

    def _compute_lower_bound(self, curr_logprob: float) -> float:
        return curr_logprob + self.offset

    def _accumulate_sufficient_statistics(
        self, stats: dict[str, Any], X: Floats, lattice: Floats, posteriors: Floats, *recursions: Floats
    ) -> None:
        super()._accumulate_sufficient_statistics(stats, X, lattice, posteriors, *recursions)
        stats["posteriors"] = posteriors

    def _do_mstep(self, stats: dict[str, Any]) -> None:
        periods = np.zeros(len(self.means))
        sums, squares = np.zeros_like(self.means), np.zeros_like(self.covariances)
        for present, members in self.patterns:
            weights = stats["posteriors"][members].T
            deviations, unknown = self._completed(present, self.rows[members])
            weighted = deviations * weights[:, None, :]
            periods += weights.sum(axis=1)
            sums += weighted.sum(axis=2)
            squares += weighted @ deviations.mT + unknown * weights.sum(axis=1)[:, None, None]
        if periods.min() < 2:
            raise _Collapsed
        super()._do_mstep(stats)
        self.startprob_ = floored(self.startprob_, LEAST_TRANSITION)
        self.transmat_ = floored(self.transmat_, LEAST_TRANSITION)
        moves = sums / periods[:, None]
        covariances = squares / periods[:, None, None] - moves[:, :, None] * moves[:, None, :]
        self.covariances = (covariances + covariances.mT) / 2 + NARROWEST / 100 * self.overall
        self.means, self.periods = self.means + moves, periods

    def _completed(self, present: Any, rows: Floats) -> tuple[Floats, Floats | float]:
        """Each regime's expected deviations (regimes, variables, rows) given what is present, and their covariance."""
        deviations = rows.T[present] - self.means[:, present, None]
        if present.all():
            return deviations, 0.0
        cross = self.covariances[:, present]
        regression = np.linalg.solve(cross[:, :, present], cross).mT
        return regression @ deviations, self.covariances - regression @ cross


def estimate(rows: Floats, count: int, restarts: int, seed: int, previous: Regimes | None = None) -> Regimes | None:
    """The likeliest regimes over several starts, `previous` among them, or None if a regime collapses from each."""
    model = _GappyGaussianHMM(rows, count)
    starts = list(_starts(rows, model.overall, count, restarts if count > 1 else 1, seed))
    if previous is not None and len(previous.means) == count:
        starts.insert(0, (previous.transition, previous.means, previous.covariances))
    optima = [optimum for start in starts if (optimum := model.climb(*start))]
    return max(optima, key=lambda optimum: optimum[0])[1] if optima else None


def _starts(
    rows: Floats, overall: Floats, count: int, restarts: int, seed: int
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Split the periods by level, by volatility and along random directions in turn, smoothed over random spans."""
    rng = np.random.default_rng([seed, 0, count])
    rows = rows[~np.isnan(rows).any(axis=1)]
    spreads, axes = np.linalg.eigh(overall)
    whitened = (rows - rows.mean(axis=0)) @ axes / np.sqrt(spreads)
    for restart in range(restarts):
        along = whitened @ rng.standard_normal(len(spreads))
        signal = (whitened[:, -1], np.log1p((whitened**2).sum(axis=1)), along, np.abs(along))[restart % 4]
        span = 1 if restart == 0 else int(np.exp(rng.uniform(0, np.log(max(len(rows) / (4 * count), 1)))))
        ranked = np.argsort(np.convolve(signal - signal.mean(), np.ones(span), mode="same"), kind="stable")
        shares = np.ones(count) if restart < 2 else rng.uniform(0.25, 1, count)
        groups = np.split(rows[ranked], (len(rows) * shares.cumsum() / shares.sum()).astype(np.int64)[:-1])
        means = np.array([group.mean(axis=0) for group in groups])
        covariances = np.array(
            [
                ((group - mean).T @ (group - mean) + overall) / (len(group) + 1)
                for group, mean in zip(groups, means, strict=True)
            ]
        )
        stay = 0.9 if restart < 2 else rng.uniform(0.3, 0.95)
        yield stay * np.eye(count) + (1 - stay) / count, means, covariances
