"""Nadaraya-Watson transitions between historical trajectories (Park, Jia and Hanasusanto)."""

import numpy as np
from numpy.typing import ArrayLike

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.calendar import steps_between
from cutbank.trainer.modelling.problem import Noise
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.process import Lattice, Layer, Observation, Paths, Process, SeasonTable, choose, floored

# Chi-square ambiguity divides by the nominal weights, so none may vanish.
LEAST_WEIGHT = 1e-9


def distances(rows: Floats, anchors: Floats, projection: Floats) -> Floats:
    """Euclidean distances (rows, anchors) after `projection` (variables, components).

    A row with missing values is compared on the rest, scaled up to all variables. An empty row is equally near to all.
    """
    apart = np.empty((len(rows), len(anchors)))
    for index, row in enumerate(rows):
        present = ~np.isnan(row)
        # einsum rather than BLAS, whose rounding varies with threads: these numbers go into the cuts' addresses.
        projected = np.einsum("av,vc->ac", np.where(present, row - anchors, 0.0), projection)
        apart[index] = np.sqrt((projected**2).sum(axis=1) * len(row) / max(present.sum(), 1))
    return apart


def kernel_weights(apart: Floats, bandwidth: float) -> Floats:
    """Rows of weights in proportion to exp(-distance / bandwidth), measured from the nearest so as not to underflow."""
    return floored(np.exp((apart.min(axis=1, keepdims=True) - apart) / bandwidth), LEAST_WEIGHT)


def rule_of_thumb(trajectories: float, components: int) -> float:
    """The bandwidth N^(-1 / (p + 4)), in standard deviations."""
    return float(trajectories ** (-1 / (components + 4)))


def mixture_scores(weights: Floats, apart: Floats, components: int) -> Floats:
    """Log densities of rows that lie `apart` from a layer's values, each of these smoothed into a Gaussian."""
    width = rule_of_thumb(apart.shape[1], components)
    joint = np.log(weights) - (apart / width) ** 2 / 2 - components * np.log(width * np.sqrt(2 * np.pi))
    scores: Floats = np.logaddexp.reduce(joint, axis=1)
    return scores


class KernelProcess(Process):
    """Each layer is a season, or a step along the trajectories, with one node for each trajectory.

    Its arrays are (trajectories, names): `values_<layer>` in the model's units, `after_<layer>` the same standardised,
    and `before_<layer>` the standardised values one period earlier. A node is likely when the present is
    near its `before`. `transition_<layer>_<next>` is kept too: cuts are found by its bits, which another processor
    might compute differently.
    """

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        self.bandwidth = float(fit.arrays["bandwidth"][0])
        self._seasonal = fit.spec.seasons != "none"
        self._noises = [
            tuple(Noise(fit.names, row[None]) for row in fit.arrays[f"values_{layer}"])
            for layer in range(fit.details["layers"])
        ]
        self._transitions: dict[tuple[int, int], Floats] = {}

    @property
    def cycle(self) -> int:
        return super().cycle if self._seasonal else len(self._noises)

    def weights(self, step: int, observations: ArrayLike) -> Floats:
        """Without seasons: the weights (n, trajectories) of `layers[step]`, given values (n, names) just before it."""
        if self._seasonal:
            raise InputError("with seasons the weights depend on the date: use lattice(period, ...).today")
        rows = np.atleast_2d(np.asarray(observations, dtype=np.float64))
        if rows.shape[1:] != (len(self.fit.names),):
            raise InputError(f"observations must have one column for each of {', '.join(self.fit.names)}")
        history = History(self.fit.names, self.fit.frequency, self.fit.last, rows)
        return self._weights(self.scaling.standardise(history), step % len(self._noises))

    def update(self, belief: Floats | None, period: str, observation: Observation) -> Floats:
        return self._today(period, observation, rolling=True)

    def log_density(self, belief: Floats, period: str, observation: Observation) -> float:
        layer, projection = self._season(period), self.fit.arrays["projection"]
        apart = distances(self._standardised(period, observation), self.fit.arrays[f"after_{layer}"], projection)
        return float(mixture_scores(belief, apart, projection.shape[1])[0])

    def belief_at(self, history: History, period: str) -> Floats:
        return self.update(None, period, history.select(self.fit.names).observation(period))

    def scores(self, history: History, period: str) -> Floats:
        fit, projection = self.fit, self.fit.arrays["projection"]
        steps = steps_between(fit.last, period, fit.frequency)
        if steps <= 0:
            return np.empty(0)
        rows, scores = self._rows(history, fit.last, period), np.full(steps, np.nan)
        layers = np.array(self._layers(fit.last, steps, rolling=False))
        for layer in range(len(self._noises)):
            members = np.flatnonzero((layers == layer) & ~np.isnan(rows[1:]).any(axis=1))
            apart = distances(rows[members + 1], fit.arrays[f"after_{layer}"], projection)
            scores[members] = mixture_scores(self._weights(rows[members], layer), apart, projection.shape[1])
        return scores

    def lattice(
        self, period: str, steps: int, belief: Floats, observation: Observation, *, rolling: bool = True
    ) -> Lattice:
        today, order = self._today(period, observation, rolling), self._layers(period, steps, rolling)
        if np.shape(belief) == today.shape and np.allclose(belief, today, rtol=1e-9, atol=0):
            today = np.array(belief)  # the same weights, but with the bits that were logged
        layers = tuple(
            Layer(coming, layer, self._noises[layer], self._transition(order[step - 1], layer) if step else today[None])
            for step, (coming, layer) in enumerate(zip(self._coming(period, steps), order, strict=True))
        )
        return Lattice(layers, today, np.ones(1), None, hidden=False)

    def draw(
        self,
        period: str,
        steps: int,
        belief: Floats,
        observation: Observation,
        paths: int,
        rng: np.random.Generator,
        *,
        rolling: bool = True,
    ) -> Paths:
        layers = self.lattice(period, steps, belief, observation, rolling=rolling).layers
        values, regimes = np.empty((paths, steps, len(self.fit.names))), np.empty((paths, steps), dtype=np.int64)
        drawn = np.zeros(paths, dtype=np.int64)
        for step, layer in enumerate(layers):
            regimes[:, step] = drawn = choose(layer.transition[drawn], rng)
            values[:, step] = self.fit.arrays[f"values_{layer.season}"][drawn]
        return Paths(tuple(layer.period for layer in layers), values, regimes)

    def tables(self) -> list[SeasonTable]:
        return [
            SeasonTable(layer, self._transition(layer, (layer + 1) % len(self._noises)), noises)
            for layer, noises in enumerate(self._noises)
        ]

    def _layers(self, period: str, steps: int, rolling: bool) -> list[int]:
        if self._seasonal:
            return [int(season) for season in self.scaling.seasons(self._coming(period, steps))]
        # With no seasons any trajectory may start today, and a rolling horizon then sees the same layers every period.
        start = 0 if rolling else steps_between(self.fit.last, period, self.fit.frequency)
        return [(start + step) % len(self._noises) for step in range(steps)]

    def _today(self, period: str, observation: Observation, rolling: bool) -> Floats:
        return np.array(self._weights(self._standardised(period, observation), self._layers(period, 1, rolling)[0])[0])

    def _weights(self, rows: Floats, layer: int) -> Floats:
        arrays = self.fit.arrays
        return kernel_weights(distances(rows, arrays[f"before_{layer}"], arrays["projection"]), self.bandwidth)

    def _transition(self, source: int, target: int) -> Floats:
        if (source, target) not in self._transitions:
            kept, rows = self.fit.arrays.get(f"transition_{source}_{target}"), self.fit.arrays[f"after_{source}"]
            self._transitions[source, target] = self._weights(rows, target) if kept is None else kept
        return self._transitions[source, target]
