"""From estimated regimes to a fit: scenarios, their importance weights, and what the filter needs to go on."""

from typing import Any

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.gaussian import Regimes, log_densities, parameter_count, score_summary
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.process import floored
from cutbank.trainer.processes.scaling import Scaling

DEFAULT_SAMPLES = 100


def latin_hypercube(regimes: Regimes, samples: int, seed: int) -> Floats:
    """Standardised scenarios (regimes, samples, variables).

    A regime's design depends on its number and the seed alone, so a refit moves the scenarios no more than the law.
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    scenarios = []
    for regime, (mean, covariance) in enumerate(zip(regimes.means, regimes.covariances, strict=True)):
        design = qmc.LatinHypercube(len(mean), scramble=False, rng=np.random.default_rng([seed, 1, regime]))
        normals = _stratum_means(samples, ndtri(np.arange(samples + 1) / samples))[
            (design.random(samples) * samples).astype(np.int64)
        ]
        scenarios.append(mean + _whitened(normals) @ np.linalg.cholesky(covariance).T)
    return np.array(scenarios)


def importance_weights(regimes: Regimes, scenarios: Floats) -> Floats:
    """Each regime's probabilities (regimes, regimes * samples) on the pooled scenarios.

    The pool is a sample of the regimes' equal mixture, so an outcome weighs a regime's density over the mixture's.
    Weighing by the density alone would count it twice, and shrink every variance.
    """
    densities = log_densities(scenarios.reshape(-1, scenarios.shape[2]), regimes.means, regimes.covariances)
    ratios = np.exp(densities - np.logaddexp.reduce(densities, axis=1, keepdims=True))
    return floored(ratios.T, 1e-12)


def gaussian_fit(history: History, scaling: Scaling, regimes: Regimes, seed: int, **details: Any) -> Fit:
    """Draw the scenarios of Gaussian regimes. Seasons share one standardised sample."""
    rows, seasons = scaling.standardise(history), len(scaling.centre)
    beliefs, scores = regimes.filter(rows, regimes.initial)
    complete = ~np.isnan(rows).any(axis=1)
    count, variables = regimes.means.shape
    scenarios = latin_hypercube(regimes, scaling.spec.samples or DEFAULT_SAMPLES, seed)
    with np.errstate(over="ignore"):
        arrays = {f"scenarios_{season}": scaling.restore(scenarios, season) for season in range(seasons)}
    arrays["belief"] = beliefs[-1]
    arrays["score"] = score_summary(scores[complete], parameter_count(count, variables, seasons) / complete.sum())
    if scaling.spec.belief == "planned" and count > 1:
        arrays["weights"] = importance_weights(regimes, scenarios)
    log_likelihood = float(scores.sum()) + scaling.log_jacobian(history)
    return scaling.fit(history, seed, vars(regimes) | arrays, log_likelihood=log_likelihood, **details)


def least_periods(variables: int) -> int:
    """The fewest periods from which one regime's mean and covariance are worth estimating."""
    return 2 * (variables + 1)


def check_estimable(history: History, rows: Floats, regimes: int) -> None:
    """Refuse standardised `rows` that are too few, or in which some variable follows from the others."""
    complete, names = rows[~np.isnan(rows).any(axis=1)], history.names
    needed = regimes * least_periods(len(names))
    if len(complete) < needed:
        raise InputError(
            f"too little data: {regimes} regime(s) of {len(names)} variable(s) need at least {needed} complete "
            f"periods, and {history.first} to {history.last} has {len(complete)}. Give more history, or use fewer "
            "regimes or variables"
        )
    centred = complete - complete.mean(axis=0)
    _, spreads, directions = np.linalg.svd(centred, full_matrices=False)
    if spreads[-1] <= 1e-4 * spreads[0]:
        tied = [repr(name) for name, part in zip(names, directions[-1], strict=True) if abs(part) > 0.01]
        if len(tied) == 1:
            raise InputError(f"{tied[0]} is constant in the periods with no missing value: leave that column out")
        raise InputError(
            f"{', '.join(tied[:-1])} and {tied[-1]} are collinear: one is a copy or a linear combination of the rest, "
            "so they have no joint density. Leave one of these columns out"
        )


def _stratum_means(samples: int, edges: Floats) -> Floats:
    """The standard normal's mean between each two edges, which bound slices of equal probability."""
    means: Floats = -samples * np.diff(np.exp(-(edges**2) / 2)) / np.sqrt(2 * np.pi)
    return means


def _whitened(normals: Floats) -> Floats:
    """The nearest sample with exactly unit covariance, if there are points enough.

    A Latin hypercube leaves chance correlations between variables, which an optimiser would take for real hedges.
    """
    left, spreads, right = np.linalg.svd(normals, full_matrices=False)
    if len(normals) <= normals.shape[1] or spreads[-1] <= 1e-6 * spreads[0]:
        return normals
    whitened: Floats = np.sqrt(len(normals)) * left @ right
    return whitened
