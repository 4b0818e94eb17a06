"""Fit outcomes that do not depend on the past: the history itself, or a normal law on the transformed values."""

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.calendar import season_name
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.gaussian import Regimes, log_densities, score_summary
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.sampling import check_estimable, gaussian_fit
from cutbank.trainer.processes.scaling import LEAST_PER_SEASON, Scaling
from cutbank.trainer.processes.specs import ProcessSpec


def fit_independent(history: History, spec: ProcessSpec, seed: int, previous: Fit | None) -> Fit:
    """A chain with one regime, from the periods with no missing value."""
    scaling = Scaling.estimate(history, spec, needs_density=spec.distribution == "normal")
    rows = scaling.standardise(history)
    complete = ~np.isnan(rows).any(axis=1)
    if spec.distribution == "normal":
        check_estimable(history, rows, 1)
        covariance = np.atleast_2d(np.cov(rows[complete].T, bias=True))
        return gaussian_fit(history, scaling, _one_regime(rows[complete].mean(axis=0), covariance), seed)

    arrays = {"belief": np.ones(1)}
    seasons = scaling.seasons(history.periods)
    for season in range(len(scaling.centre)):
        members = np.flatnonzero(complete & (seasons == season))
        if len(members) < LEAST_PER_SEASON:
            where = f" for {season_name(season, spec.seasons)}" if spec.seasons != "none" else ""
            raise InputError(
                f"too little data: at least {LEAST_PER_SEASON} periods with no missing value are needed{where}, and "
                f"{history.first} to {history.last} has {len(members)}"
            )
        if spec.samples is not None and spec.samples < len(members):
            members = members[spread_out(rows[members], spec.samples)]
        arrays[f"scenarios_{season}"] = history.values[None, members]
    # Outcomes from history have no density. A standard normal stands in for one, only to notice drift.
    regime = _one_regime(np.zeros(rows.shape[1]), np.eye(rows.shape[1]))
    scores = log_densities(rows[complete], regime.means, regime.covariances)[:, 0]
    arrays["score"] = score_summary(scores, 2 * scaling.centre.size / len(scores))
    return scaling.fit(history, seed, vars(regime) | arrays)


def _one_regime(mean: Floats, covariance: Floats) -> Regimes:
    return Regimes(np.ones(1), np.ones(1), np.ones((1, 1)), mean[None], covariance[None])


def spread_out(rows: Floats, samples: int) -> Integers:
    """The rows at evenly spaced quantiles of the direction in which they vary most, in the order of time."""
    direction = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)[2][0]
    ranked = np.argsort(rows @ direction, kind="stable")
    return np.sort(ranked[((np.arange(samples) + 0.5) * len(rows) / samples).astype(np.int64)])
