"""Periodic autoregression of one standardised series on its own past: the order, and each season's coefficients."""

import numpy as np

from cutbank.trainer.arrays import Flags, Floats, Integers

MOST_AUTOMATIC = 6
ROWS_PER_COEFFICIENT = 5


def lagged(rows: Floats, order: int) -> Floats:
    """(periods, order, ...): the values 1 to `order` periods before each row, NaN before the first."""
    padded = np.concatenate([np.full((order, *rows.shape[1:]), np.nan), rows])
    return np.stack([padded[order - lag : len(padded) - lag] for lag in range(1, order + 1)], axis=1)


def regress(series: Floats, seasons: Integers, count: int, order: int | str, *, nonnegative: bool = False) -> Floats:
    """Coefficients (seasons, order) of lags 1 on. NaN is missing, and `seasons` gives each period's, of `count`.

    The Bayesian information criterion chooses the order if it is "auto", and whether the seasons share coefficients.
    The order is lower than asked where too few periods have all their lags.
    """
    most = MOST_AUTOMATIC if isinstance(order, str) else order
    while most and _usable(series, most).sum() < max(ROWS_PER_COEFFICIENT * most, _least_share(series, most, order)):
        most -= 1
    if most and isinstance(order, str):
        # All orders are judged on the same periods.
        products, sizes = _products(series, seasons, count, most)
        most = int(np.argmin([_best(products[:, :at, :at], sizes, nonnegative)[0] for at in range(1, most + 2)]))
    if not most:
        return np.zeros((count, 0))
    coefficients = _best(*_products(series, seasons, count, most), nonnegative)[1]
    return coefficients[:, : np.flatnonzero(coefficients.any(axis=0)).max(initial=-1) + 1]


def _least_share(series: Floats, most: int, order: int | str) -> float:
    """In a history full of gaps, comparing long orders would leave few periods to compare on."""
    return _usable(series, 1).sum() / 2 if isinstance(order, str) and most > 1 else 0.0


def _usable(series: Floats, order: int) -> Flags:
    usable: Flags = ~np.isnan(series) & ~np.isnan(lagged(series, order)).any(axis=1)
    return usable


def _products(series: Floats, seasons: Integers, count: int, order: int) -> tuple[Floats, Integers]:
    """Each season's sums of products of (value, lag 1, ...), and how many periods are in them."""
    usable = _usable(series, order)
    rows, seasons = np.column_stack([series, lagged(series, order)])[usable], seasons[usable]
    products = np.zeros((count, order + 1, order + 1))
    np.add.at(products, seasons, rows[:, :, None] * rows[:, None, :])
    return products, np.bincount(seasons, minlength=count)


def _best(products: Floats, sizes: Integers, nonnegative: bool) -> tuple[float, Floats]:
    """The criterion and the coefficients of the better fit: one for all seasons, or one for each."""
    order = products.shape[1] - 1
    shared = np.repeat(_solve(products.sum(axis=0, keepdims=True), nonnegative), len(sizes), axis=0)
    fits = [(_misfit(products, sizes, shared) + order * np.log(sizes.sum()), shared)]
    if len(sizes) > 1 and order and sizes.min() >= ROWS_PER_COEFFICIENT * (order + 1):
        own = _solve(products, nonnegative)
        fits.append((_misfit(products, sizes, own) + order * np.log(sizes).sum(), own))
    return min(fits, key=lambda fit: fit[0])


def _solve(products: Floats, nonnegative: bool) -> Floats:
    """Least squares for each season. If `nonnegative`, the most negative lag is left out until none is."""
    order = products.shape[1] - 1
    used = np.ones((len(products), order), dtype=bool)
    ridge = 1e-9 * (1 + np.trace(products, axis1=1, axis2=2))[:, None, None] * np.eye(order)
    while True:
        matrix = products[:, 1:, 1:] * (used[:, :, None] & used[:, None, :]) + ridge
        coefficients: Floats = np.linalg.solve(matrix, (products[:, 1:, 0] * used)[..., None])[..., 0]
        negative = np.flatnonzero((coefficients < 0).any(axis=1))
        if not (nonnegative and len(negative)):
            return coefficients
        used[negative, coefficients[negative].argmin(axis=1)] = False


def _misfit(products: Floats, sizes: Integers, coefficients: Floats) -> float:
    """Twice the negative log-likelihood, but for a constant, with a variance for each season."""
    weights = np.column_stack([np.ones(len(sizes)), -coefficients])
    squares = np.einsum("si,sij,sj->s", weights, products, weights)
    # A season that is constant, or has a period or two, must not decide for all by its variance of nearly zero.
    return float(sizes @ np.log(np.maximum(squares / np.maximum(sizes, 1), 1e-4))) if sizes.any() else 0.0
