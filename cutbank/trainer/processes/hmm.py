"""Fit hidden regimes: how many there are, and which is which."""

from dataclasses import replace
from typing import Any

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.processes.chain import RegimeChain
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.gaussian import Regimes, parameter_count
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.sampling import check_estimable, gaussian_fit, least_periods
from cutbank.trainer.processes.scaling import Scaling
from cutbank.trainer.processes.specs import ProcessSpec

HELD_OUT_SHARE = 0.25


def fit_hmm(history: History, spec: ProcessSpec, seed: int, previous: Fit | None) -> Fit:
    """Regimes are numbered by rising mean, unless they take their numbers from `previous`."""
    scaling = Scaling.estimate(history, spec, needs_density=True)
    rows = scaling.standardise(history)
    check_estimable(history, rows, 1 if spec.regimes == "auto" else spec.regimes)
    from cutbank.trainer.processes.baum_welch import estimate

    earlier = _carried_over(previous, history, scaling)
    details = {}
    if spec.regimes == "auto":
        regimes, details["comparison"] = _compare(history, scaling, seed, earlier)
    elif found := estimate(rows, spec.regimes, spec.restarts, seed, earlier):
        regimes = found
    else:
        raise InputError(
            f"the data from {history.first} to {history.last} do not support {spec.regimes} regimes: from every start, "
            f"one collapsed onto another, onto repeated values or onto fewer than {least_periods(len(history.names))} "
            'periods. Use fewer regimes or regimes = "auto", give more history, or check the data for outliers'
        )
    regimes = regimes.reordered(np.argsort(regimes.means.mean(axis=1), kind="stable"))
    if earlier is not None:
        regimes = regimes.reordered(_matching(regimes, earlier))
    return gaussian_fit(history, scaling, regimes, seed, **details)


def _carried_over(previous: Fit | None, history: History, scaling: Scaling) -> Regimes | None:
    """The previous fit's regimes in this fit's standardised units, if they describe the same thing."""
    if previous is None or previous.kind != "hmm" or previous.names != history.names:
        return None
    spec, old = scaling.spec, RegimeChain(previous)
    if (previous.spec.transform, previous.spec.seasons, previous.frequency) != (
        spec.transform,
        spec.seasons,
        history.frequency,
    ):
        return None
    stretch = (old.scaling.scale / scaling.scale).mean(axis=0)
    move = ((old.scaling.centre - scaling.centre) / scaling.scale).mean(axis=0)
    covariances = old.regimes.covariances * np.outer(stretch, stretch)
    return replace(old.regimes, means=move + stretch * old.regimes.means, covariances=covariances)


def _matching(regimes: Regimes, earlier: Regimes) -> Integers:
    """The order that leaves regimes their earlier numbers, by least total Hellinger distance. New ones come last."""
    from scipy.optimize import linear_sum_assignment

    pooled = (earlier.covariances[:, None] + regimes.covariances) / 2
    apart = (earlier.means[:, None] - regimes.means)[..., None]
    own = np.add.outer(np.linalg.slogdet(earlier.covariances)[1], np.linalg.slogdet(regimes.covariances)[1])
    bhattacharyya = (apart * np.linalg.solve(pooled, apart)).sum(axis=(2, 3)) / 8
    bhattacharyya += np.linalg.slogdet(pooled)[1] / 2 - own / 4
    numbers, matched = linear_sum_assignment(np.sqrt(np.abs(np.expm1(-bhattacharyya))))
    kept = dict(zip(numbers.tolist(), matched.tolist(), strict=True))
    count = len(regimes.means)
    placed = {regime for number, regime in kept.items() if number < count}
    rest = (regime for regime in range(count) if regime not in placed)
    return np.array([kept[number] if number in kept else next(rest) for number in range(count)], dtype=np.int64)


def _compare(
    history: History, scaling: Scaling, seed: int, earlier: Regimes | None
) -> tuple[Regimes, list[dict[str, Any]]]:
    """Fit each number of regimes, and choose by BIC or by the likelihood of the latest periods given the rest.

    BIC also decides when the history is too short to hold any out.
    """
    from cutbank.trainer.processes.baum_welch import estimate

    spec, rows = scaling.spec, scaling.standardise(history)
    complete = np.flatnonzero(~np.isnan(rows).any(axis=1))
    training = int(len(complete) * (1 - HELD_OUT_SHARE))
    early, late = rows[: complete[training]], complete[training:]
    table: list[dict[str, Any]] = []
    fitted: dict[int, Regimes] = {}
    held_out: dict[int, Floats] = {}
    for count in range(1, spec.max_regimes + 1):
        row: dict[str, Any] = {"regimes": count, "log_likelihood": None, "bic": None, "held_out": None, "note": ""}
        table.append(row)
        if len(complete) < count * least_periods(rows.shape[1]):
            row["note"] = "too little data"
            continue
        if (regimes := estimate(rows, count, spec.restarts, seed, earlier)) is None:
            row["note"] = "a regime collapsed"
            continue
        fitted[count] = regimes
        row["log_likelihood"] = float(regimes.filter(rows, regimes.initial)[1].sum()) + scaling.log_jacobian(history)
        penalty = parameter_count(count, rows.shape[1], len(scaling.centre)) * np.log(len(complete))
        row["bic"] = float(penalty - 2 * row["log_likelihood"])
        if spec.criterion == "bic":
            continue
        try:
            check_estimable(history, early, count)
        except InputError:
            row["note"] = "too little data without the held-out periods"
            continue
        # The previous fit has seen the held-out periods, so it is no start here.
        if (trial := estimate(early, count, spec.restarts, seed)) is None:
            row["note"] = "a regime collapsed without the held-out periods"
            continue
        jacobian = -np.log(scaling.scale[scaling.seasons(history.periods)]).sum(axis=1)
        held_out[count] = (trial.filter(rows, trial.initial)[1] + jacobian)[late]
        row["held_out"] = float(held_out[count].mean())
    chosen = _fewest_as_good(held_out) if held_out else min(fitted, key=lambda count: table[count - 1]["bic"])
    return fitted[chosen], [row | {"chosen": row["regimes"] == chosen} for row in table]


def _fewest_as_good(scores: dict[int, Floats]) -> int:
    """The fewest regimes whose held-out scores are within one standard error of the best."""
    best = max(scores.values(), key=lambda values: float(values.mean()))
    return min(
        count
        for count, values in scores.items()
        if (best - values).mean() <= (best - values).std() / np.sqrt(len(best))
    )
