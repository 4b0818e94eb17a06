"""An upper confidence limit on the mean of very skewed numbers.

It is Gaffke's bound: a quantile of the mean under random weights, with one more observation at the largest value that
is possible. No such value is known, so a multiple of the largest one seen stands in for it. That is what the limit
takes on trust. A normal or bootstrap limit trusts that nothing is worse than what was seen, and covers too seldom.
"""

import numpy as np
from scipy.special import gammaincinv

from cutbank.trainer.arrays import Floats

UNSEEN = 2.0
"""How many times the largest value seen the added observation is."""


def upper_limit(values: Floats, error: float, count: int | None = None) -> float:
    """A number that the true mean exceeds with a chance of `error`. With `count`, its forecast for so many values."""
    if not np.isfinite(values).all():
        return np.inf
    count, unit = count or len(values), float(np.abs(values).max()) or 1.0  # so that no cube overflows
    least = min(float(values.min()) / unit, 0.0)
    points = np.append(values / unit, UNSEEN * max(float(values.max()) / unit, 0.0)) - least
    shares = np.append(np.full(len(values), count / len(values)), 1.0) / (count + 1)
    mean = float(shares @ points)
    second, third = (float(shares @ (points - mean) ** power) for power in (2, 3))
    if not second > 0:
        return unit * (mean + least)
    # The weights are Dirichlet, so the moments are exact. A gamma law with the first three gives the quantile.
    variance = second / (count + 2)
    skewness = max(2 * third / ((count + 2) * (count + 3)) / variance**1.5, 1e-3)
    shape = 4 / skewness**2
    return unit * (least + mean + float(np.sqrt(variance / shape) * (gammaincinv(shape, 1 - error) - shape)))


def error_of(test: int, confidence: float) -> float:
    """The share of the allowed error that a training's test of this number may use, from 1. The shares sum to all."""
    return (1 - confidence) / (test * (test + 1))
