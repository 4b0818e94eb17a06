"""A fitted periodic autoregression at work. It is linear in the model's units, so that its lags can be states."""

import numpy as np

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.calendar import period_range, shift
from cutbank.trainer.modelling.problem import Noise
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.gaussian import separate_scores
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.orders import lagged
from cutbank.trainer.processes.process import Lattice, Layer, Observation, Process, SeasonTable
from cutbank.trainer.processes.recursion import Lags, Recursion
from cutbank.trainer.processes.scaling import Scaling

MOST_PULL = 0.999
"""The share of a season's height above its floor that may come from usual lags."""

_BRIDGED = 24  # a missing lag is forecast from at most this many periods before it


def slopes_of(coefficients: Floats, scaling: Scaling, lags: Lags, seasons: Integers) -> Floats:
    """The coefficients (order, names) in the model's units, for a period and its lags that lie in `seasons`.

    They are lowered where lags at the floor would take the mean below it.
    """
    now, before = seasons[0], seasons[1:]
    slopes = coefficients[now] * scaling.scale[now] / scaling.scale[before]
    pull = (slopes * (scaling.centre[before] - lags.origin)).sum(axis=0)
    room = MOST_PULL * np.maximum(scaling.centre[now] - lags.origin, 0.0)
    lowered = lags.floored & ((pull > room) | (room == 0))
    result: Floats = slopes * np.where(lowered, room / np.where(pull > 0, pull, 1.0), 1.0)
    return result


def least_share(lowest_mean: Floats, lowest_outcome: Floats, height: Floats) -> Floats:
    """How much of an outcome's spread must scale with the mean, so that the worst outcome keeps to the floor.

    All are heights above the floor: of the mean after the worst past, of the worst outcome, and of the usual mean.
    """
    fall, drop = height - lowest_outcome, height - lowest_mean
    needed = (fall > lowest_mean) & (drop > 0)
    share: Floats = np.where(needed, height * (fall - lowest_mean) / np.where(needed, fall * drop, 1.0), 0.0)
    return np.minimum(share, 1.0)


def lags_of(names: tuple[str, ...], orders: Floats, origin: Floats, floored: Floats) -> Lags:
    series = np.repeat(np.arange(len(names)), orders.astype(np.int64))
    return Lags(names, series, np.arange(len(series)) - np.searchsorted(series, series) + 1, origin, floored > 0)


class Autoregression(Process):
    """A belief is 1, for the one regime, and then the latest standardised rows, newest first.

    `coefficients` (seasons, order, names) are those of the standardised series, and `weights` of that shape scale the
    states. `scenarios_<season>` (samples, names) are the outcomes after a usual past. Of their spread, `share`
    (seasons, names) scales with the mean's height above `origin`; `error` is that spread, standardised.
    """

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        arrays = fit.arrays
        self.scaling = self.scaling.untransformed()
        self.coefficients = arrays["coefficients"]
        self.lags = lags_of(fit.names, arrays["orders"], arrays["origin"], arrays["floored"])
        self._order = self.coefficients.shape[1]
        self.memory = self._order + _BRIDGED
        scenarios = [arrays[f"scenarios_{season}"] for season in range(len(self.coefficients))]
        self._noises = [Noise(fit.names, rows, np.full(len(rows), 1 / len(rows))) for rows in scenarios]
        self._recursions: dict[tuple[int, ...], Recursion] = {}

    def probabilities(self, belief: Floats) -> Floats:
        return np.ones(1)

    def update(self, belief: Floats | None, period: str, observation: Observation) -> Floats:
        recent = self._advanced(self._recent(belief), self._standardised(period, observation)[0], self._season(period))
        return np.append(1.0, recent)

    def belief_at(self, history: History, period: str) -> Floats:
        first, recent = shift(period, 1 - self.memory, self.fit.frequency), self._recent(None)
        seasons = self.scaling.seasons(period_range(first, period, self.fit.frequency))
        for row, season in zip(self._rows(history, first, period), seasons, strict=True):
            recent = self._advanced(recent, row, season)
        return np.append(1.0, recent)

    def log_density(self, belief: Floats, period: str, observation: Observation) -> float:
        season = self._season(period)
        errors = self._standardised(period, observation) - (self.coefficients[season] * self._recent(belief)).sum(
            axis=0
        )
        return float(separate_scores(errors, self.fit.arrays["error"][season])[0])

    def scores(self, history: History, period: str) -> Floats:
        fit, order = self.fit, self._order
        if period <= fit.last:
            return np.empty(0)
        first = shift(fit.last, 1 - order, fit.frequency)
        rows, seasons = (
            self._rows(history, first, period),
            self.scaling.seasons(period_range(first, period, fit.frequency)),
        )
        errors = one_step_errors(rows, self.coefficients[seasons])[order:]
        scores = separate_scores(errors, fit.arrays["error"][seasons[order:]])
        return np.where(np.isnan(errors).any(axis=1), np.nan, scores)

    def lattice(
        self, period: str, steps: int, belief: Floats, observation: Observation, *, rolling: bool = True
    ) -> Lattice:
        order, frequency, lags = self._order, self.fit.frequency, self.lags
        periods = period_range(shift(period, 1 - order, frequency), shift(period, steps, frequency), frequency)
        seasons, certain = self.scaling.seasons(periods), np.ones((1, 1))
        layers = tuple(
            Layer(periods[at], int(seasons[at]), (self._noises[seasons[at]],), certain, self._recursion(past[::-1]))
            for at in range(order, len(periods))
            for past in [seasons[at - order : at + 1]]
        )
        recent, before = self._recent(belief).copy(), seasons[:order][::-1]
        today = self._standardised(period, observation)[0]
        recent[0] = np.where(np.isnan(today), recent[0], today)
        heights = lags.raised(self.scaling.centre[before] + self.scaling.scale[before] * recent) - lags.origin
        states = self._units(before) * heights[lags.ages - 1, lags.series]
        return Lattice(layers, np.ones(1), np.ones(1), 0, hidden=False, lags=states)

    def tables(self) -> list[SeasonTable]:
        return [SeasonTable(season, np.ones((1, 1)), (noise,)) for season, noise in enumerate(self._noises)]

    def _recent(self, belief: Floats | None) -> Floats:
        """The rows (order, names) in a belief. Where it has none, the past was usual."""
        shape = (self._order, len(self.fit.names))
        return np.zeros(shape) if belief is None or len(belief) == 1 else np.reshape(belief[1:], shape)

    def _advanced(self, recent: Floats, row: Floats, season: int) -> Floats:
        expected = (self.coefficients[season] * recent).sum(axis=0)
        return np.vstack([np.where(np.isnan(row), expected, row), recent[:-1]])

    def _units(self, seasons: Integers) -> Floats:
        """The states for one unit of each lag, as they leave a period. `seasons` are its own and the earlier ones."""
        series, earlier = self.lags.series, self.lags.ages - 1
        units: Floats = self.fit.arrays["weights"][seasons[0], earlier, series]
        return units / self.scaling.scale[seasons[earlier], series]

    def _recursion(self, seasons: Integers) -> Recursion:
        if (key := tuple(seasons.tolist())) not in self._recursions:
            lags, centre, now = self.lags, self.scaling.centre, seasons[0]
            slopes = slopes_of(self.coefficients, self.scaling, lags, seasons)
            offset = -(slopes * (centre[seasons[1:]] - lags.origin)).sum(axis=0)
            height = centre[now] - lags.origin
            needed = least_share(height + offset, self._noises[now].values.min(axis=0) - lags.origin, height)
            share = np.where(lags.floored & (height > 0), np.maximum(self.fit.arrays["share"][now], needed), 0.0)
            growth = share / np.where(height > 0, height, 1.0)
            incoming = self._units(seasons[1:])
            carry = self._units(seasons) / np.where(lags.ages == 1, 1.0, np.roll(incoming, 1))
            gain = slopes[lags.ages - 1, lags.series] / incoming
            self._recursions[key] = Recursion(lags, offset, 1 - share - growth * lags.origin, growth, gain, carry)
        return self._recursions[key]


def one_step_errors(rows: Floats, coefficients: Floats) -> Floats:
    """Each row less what its lags expected, by `coefficients` (periods, order, names). NaN if a lag is missing."""
    terms = np.where(coefficients != 0, coefficients * lagged(rows, coefficients.shape[1]), 0.0)
    errors: Floats = rows - terms.sum(axis=1)
    return errors
