"""Fit a periodic autoregression: each series' form and coefficients, and outcomes from whole rows of residuals.

A series with a floor keeps to it by construction. Its coefficients are not negative, and its spread shrinks as its mean
nears the floor. Truncating a draw instead would make a stage's value nonconvex in the lags, and void both bounds.
"""

from dataclasses import replace

import numpy as np

from cutbank.trainer.arrays import Flags, Floats, Integers
from cutbank.trainer.processes.autoregressive import MOST_PULL, lags_of, least_share, one_step_errors, slopes_of
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.gaussian import score_summary, separate_scores
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.independent import spread_out
from cutbank.trainer.processes.moments import stretched
from cutbank.trainer.processes.orders import lagged, regress
from cutbank.trainer.processes.recursion import Lags
from cutbank.trainer.processes.sampling import DEFAULT_SAMPLES
from cutbank.trainer.processes.scaling import Scaling
from cutbank.trainer.processes.specs import ProcessSpec

FAR_FROM_FLOOR = 4.0
"""A series whose mean is always this many deviations above its floor may take any coefficients."""

LEAST_ERROR = 0.01
_LEAST_STRETCH = 0.25  # a residual after a mean near the floor is not blown up beyond four times


def fit_autoregression(history: History, spec: ProcessSpec, seed: int, previous: Fit | None) -> Fit:
    """Values below `spec.minimum` count as that. Without one, zero is the floor of a series that is never negative."""
    if spec.minimum is not None:
        history = replace(history, values=np.maximum(history.values, spec.minimum))
    scaling = Scaling.estimate(
        history, spec.model_copy(update={"transform": "raw"}), needs_density=False, constants=True
    )
    rows, seasons = scaling.standardise(history), scaling.seasons(history.periods)
    floor, least = spec.minimum or 0.0, np.nanmin(history.values, axis=0)
    proportional = (least > floor) & (spec.transform == "log")
    coefficients, floored = _coefficients(rows, seasons, scaling, floor, least >= floor, proportional)
    orders = ((coefficients != 0).any(axis=0) * np.arange(1, coefficients.shape[1] + 1)[:, None]).max(axis=0)
    arrays = {"orders": orders, "origin": np.where(floored, floor, 0.0), "floored": floored.astype(np.float64)}
    lags = lags_of(history.names, **arrays)

    shifts = _shifts(rows, seasons, scaling, coefficients, lags)
    residuals = history.values - scaling.centre[seasons] - shifts
    likeness = _likeness(residuals / scaling.scale[seasons])
    shares, errors = np.zeros((2, *scaling.centre.shape))
    for season, (centre, scale) in enumerate(zip(scaling.centre, scaling.scale, strict=True)):
        own = seasons == season
        # Where a season's lags are all missing, its values must serve as they are.
        known = ~np.isnan(residuals[own]).all(axis=0)
        left = np.where(known, residuals[own], history.values[own] - centre)
        moved, height = np.where(known, shifts[own], 0.0), centre - lags.origin
        needed = least_share(height + np.nanmin(moved, axis=0), height + np.nanmin(left, axis=0), height)
        shares[season] = np.where(floored & (height > 0), np.where(proportional, 1.0, needed), 0.0)
        stretch = np.maximum(1 + shares[season] * moved / np.where(height > 0, height, 1.0), _LEAST_STRETCH)
        deviation = np.nanstd(left, axis=0)
        outcomes = _outcomes(
            left / stretch, likeness, _missing_dependence(moved + left, moved), spec.samples or DEFAULT_SAMPLES
        )
        # Shared or lowered coefficients leave residuals that would not add up to the season's own variance.
        lacking = np.maximum(np.nanvar(moved + left, axis=0) - np.nanvar(moved + 0 * left, axis=0), deviation**2 / 2)
        outcomes *= np.sqrt(lacking / np.nanmean(stretch**2, axis=0))
        arrays[f"scenarios_{season}"] = _above_floor(centre + outcomes, lags)
        errors[season] = np.maximum(deviation / scale, LEAST_ERROR)
    arrays |= {"coefficients": coefficients, "share": shares, "error": errors}
    arrays["weights"] = _influence(coefficients, scaling.in_turn)
    arrays["score"] = expected_scores(one_step_errors(rows, coefficients[seasons]), errors[seasons], len(errors))
    return replace(scaling, spec=spec).fit(history, seed, arrays)


def expected_scores(errors: Floats, deviations: Floats, seasons: int) -> Floats:
    """What to expect of new periods' scores. A missing error counts as one of the usual size."""
    scores = separate_scores(np.where(np.isnan(errors), deviations, errors), deviations)
    return score_summary(scores, 3 * seasons * errors.shape[1] / len(scores))


def _coefficients(
    rows: Floats, seasons: Integers, scaling: Scaling, floor: float, floored: Flags, proportional: Flags
) -> tuple[Floats, Flags]:
    """All coefficients (seasons, order, names), and which series are held to their floor."""
    count, order, floored = len(scaling.centre), scaling.spec.order, floored.copy()
    heights, found = (scaling.centre - floor) / scaling.scale, []
    for at, series in enumerate(rows.T):
        own = regress(series, seasons, count, order)
        pull = sum(own[:, lag] * np.roll(heights[:, at], lag + 1) for lag in range(own.shape[1]))
        if floored[at] and ((own < 0).any() or (pull > MOST_PULL * heights[:, at]).any()):
            if proportional[at] or heights[:, at].min() < FAR_FROM_FLOOR:
                own = regress(series, seasons, count, order, nonnegative=True)
            else:
                floored[at] = False
        found.append(own)
    most = max(1, *(own.shape[1] for own in found))
    return np.stack([np.pad(own, ((0, 0), (0, most - own.shape[1]))) for own in found], axis=2), floored


def _shifts(rows: Floats, seasons: Integers, scaling: Scaling, coefficients: Floats, lags: Lags) -> Floats:
    """How far each period's lags moved its mean, in the model's units. NaN where one that counts is missing."""
    order = coefficients.shape[1]
    earlier = np.nan_to_num(lagged(seasons.astype(np.float64), order)).astype(np.int64)
    runs, run_of = np.unique(np.column_stack([seasons, earlier]), axis=0, return_inverse=True)
    slopes = np.array([slopes_of(coefficients, scaling, lags, run) for run in runs])[run_of.ravel()]
    shifts: Floats = np.where(slopes != 0, slopes * lagged(rows * scaling.scale[seasons], order), 0.0).sum(axis=1)
    return shifts


def _likeness(rows: Floats) -> Floats:
    """Correlations (names, names), with missing values counted as usual."""
    filled = np.nan_to_num(rows)
    filled /= np.maximum(np.linalg.norm(filled, axis=0), 1e-300)
    return filled.T @ filled


def _missing_dependence(values: Floats, shifts: Floats) -> Floats:
    """The correlations that outcomes need, on top of those of the shifts, for the values to have their own.

    The residuals' are too low where one series follows another with a delay, and joint droughts would be too rare.
    """
    present = (~np.isnan(values)).astype(np.float64)
    whole, moved = (np.nan_to_num(each - np.nanmean(each, axis=0)) * present for each in (values, shifts))
    covariance = (whole.T @ whole - moved.T @ moved) / np.maximum(present.T @ present, 1.0)
    deviation = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf))
    correlations: Floats = np.clip(covariance / deviation / deviation[:, None], -1.0, 1.0)
    return correlations


def _outcomes(residuals: Floats, likeness: Floats, wanted: Floats, samples: int) -> Floats:
    """Whole rows, which keep the dependence between series, each series with mean 0 and deviation 1.

    A gap takes the residual of the most alike series that is present. Leaving such rows out might leave none.
    Where the series are few, the rows are then adjusted to the `wanted` correlations.
    """
    rows = _standard(residuals[~np.isnan(residuals).all(axis=1)])
    complete = ~np.isnan(rows).any(axis=1)
    if complete.sum() >= min(samples, 0.9 * len(rows)):
        rows = rows[complete]
    for row in rows:
        gaps, present = np.flatnonzero(np.isnan(row)), np.flatnonzero(~np.isnan(row))
        nearest = present[np.abs(likeness[np.ix_(gaps, present)]).argmax(axis=1)]
        row[gaps] = np.sign(likeness[gaps, nearest]) * row[nearest]
    rows = _standard(rows[spread_out(rows, samples)] if samples < len(rows) else rows)
    varies = np.asarray(rows.any(axis=0))
    wanted = np.where(np.eye(len(varies), dtype=bool), 1.0, wanted) * varies * varies[:, None]
    return stretched(rows, np.full(len(rows), 1 / len(rows)), wanted) * varies


def _standard(rows: Floats) -> Floats:
    deviation = np.nanstd(rows, axis=0)
    varies = deviation > 1e-12 * np.nanmax(np.abs(rows), axis=0)
    standard: Floats = (rows - np.nanmean(rows, axis=0)) / np.where(varies, deviation, np.inf)
    return standard


def _above_floor(outcomes: Floats, lags: Lags) -> Floats:
    """Outcomes raised to their floor, then drawn toward it until the mean is what it was."""
    heights = lags.raised(outcomes) - lags.origin
    lifted = (outcomes < lags.origin).any(axis=0) & lags.floored & heights.any(axis=0)
    kept = np.maximum(outcomes.mean(axis=0) - lags.origin, 0.0) / np.where(lifted, heights.mean(axis=0), 1.0)
    return np.where(lifted, lags.origin + kept * heights, lags.raised(outcomes))


def _influence(coefficients: Floats, in_turn: bool) -> Floats:
    """How much one deviation of each lag, as it leaves a season, moves all later periods together.

    In that unit no state hands on more than it holds, which lets the inner bound price a step along it on a cycle.
    """
    following = np.abs(np.roll(coefficients, -1, axis=0) if in_turn else coefficients)
    weights = np.zeros_like(coefficients)
    for _ in range(500):
        later = np.roll(weights, -1, axis=0) if in_turn else weights
        weights = 0.1 + following * (1 + later[:, :1]) + np.pad(later[:, 1:], ((0, 0), (0, 1), (0, 0)))
        weights = np.minimum(weights, 1e3)
    return np.where((weights < 1e3).all(axis=(0, 1)), weights, 1.0)
