"""Where standardised series stand lately, and how widely they move there. Prices shift level for months at a time."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cutbank.trainer.arrays import Floats

MEMORY = 120
"""The periods from which a level is read."""

GAINS = (0.03, 0.06, 0.12, 0.25)
SPREAD_GAIN = 0.06
STRETCHES = (21, 5)
"""A level has jumped if the median of this many latest periods lies where the fitted history's never did."""

_WORTH_FOLLOWING = 0.97
_NEVER = 1e300
_AHEAD = (1, 3, 6)


@dataclass(frozen=True, eq=False)
class LevelTracker:
    """The level is a mean that forgets by `gain` a period, or 0 if that is 0, unless it has jumped.

    `limits` are the medians that count as a jump, one for each of the stretches. `step` is the usual change a period.
    """

    gain: float
    step: float
    limits: Floats

    @classmethod
    def estimate(cls, rows: Floats, *, moving: bool) -> tuple["LevelTracker", Floats]:
        """The tracker that forecasts `rows` best, and each row in spreads from the level before it."""
        if not moving:
            return cls(0.0, 1.0, np.full(len(STRETCHES), _NEVER)), rows
        levels = {gain: _running(rows, gain) for gain in GAINS} | {0.0: np.zeros_like(rows)}
        errors = {gain: _error(rows, level) * (1 if gain else _WORTH_FOLLOWING) for gain, level in levels.items()}
        gain, changes = min(errors, key=lambda gain: (errors[gain], gain)), _changes(rows)
        step = max(float(_mean(changes, axis=0)[0]), 1e-6)
        limits = [_limit(rows, levels[gain], length) for length in STRETCHES]
        if gain:
            spreads = _bounded(_running(changes, SPREAD_GAIN) / step)
            rows = np.vstack([np.full_like(rows[:2], np.nan), (rows[2:] - levels[gain][1:-1]) / spreads[:-1]])
        return cls(gain, step, np.array(limits)), rows

    def at(self, recent: Floats) -> tuple[Floats, float]:
        """The level (names,) and the spread after the rows `recent`, oldest first. At rest they are 0 and 1."""
        level, moved = (_latest(recent, self.gain), True) if self.gain else (np.zeros(recent.shape[1]), False)
        for length, limit in zip(STRETCHES, self.limits, strict=True):
            stretch = recent[-length:]
            if np.abs(np.median(np.nan_to_num(stretch - level).mean(axis=1))) > limit:
                level, moved = np.median(np.where(np.isnan(stretch), level, stretch), axis=0), True
        return level, float(_bounded(_latest(_changes(recent), SPREAD_GAIN) / self.step)[0]) if moved else 1.0


def _mean(rows: Floats, axis: int) -> Floats:
    """Of the values present, or 0."""
    mean: Floats = np.nansum(rows, axis=axis) / np.maximum((~np.isnan(rows)).sum(axis=axis), 1)
    return mean


def _changes(rows: Floats) -> Floats:
    """(periods - 1, 1): the mean size of each period's change, NaN if none is known."""
    sizes = np.abs(np.diff(rows, axis=0))
    return np.where(np.isnan(sizes).all(axis=1), np.nan, _mean(sizes, axis=1))[:, None]


def _bounded(spreads: Floats) -> Floats:
    return np.where(spreads > 0, np.clip(spreads, 0.2, 100.0), 1.0)


def _latest(rows: Floats, gain: float) -> Floats:
    # A running product, since a power's last bits depend on the processor and these numbers go into addresses.
    weights = np.cumprod(np.full(len(rows), 1 - gain))[::-1, None] * ~np.isnan(rows)
    mean: Floats = (weights * np.nan_to_num(rows)).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    return mean


def _running(rows: Floats, gain: float) -> Floats:
    """`_latest` after each row."""
    sums = np.stack([np.nan_to_num(rows), ~np.isnan(rows)], axis=1)
    for at in range(1, len(sums)):
        sums[at] += (1 - gain) * sums[at - 1]
    means: Floats = sums[:, 0] / np.maximum(sums[:, 1], 1e-300)
    return means


def _error(rows: Floats, levels: Floats) -> float:
    """The error of forecasting some periods ahead by the level, and by the best share of today's distance from it."""
    total = 0.0
    for ahead in _AHEAD:
        today, later = (rows - levels)[:-ahead], rows[ahead:] - levels[:-ahead]
        share = _mean(today * later, axis=0) / np.maximum(_mean(today**2, axis=0), 1e-300)
        total += float(np.nansum(np.abs(later - share * today)))
    return total


def _limit(rows: Floats, levels: Floats, length: int) -> float:
    if len(rows) < 4 * length:
        return 3.0
    windows = sliding_window_view(_mean(rows, axis=1), length)
    medians = np.abs(np.median(windows, axis=1) - levels[length - 1 :].mean(axis=1))
    # A jump within the history must not hide the next one.
    return max(min(1.1 * float(medians.max()), 9 * float(np.median(medians))), 1e-3)
