"""What every kind of fitted process can do, and the values it answers with."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cutbank.trainer import calendar
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.modelling.problem import Noise
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.recursion import Recursion
from cutbank.trainer.processes.scaling import Scaling

Observation = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Layer:
    """One coming period: a noise for each of its nodes, and the `transition` (earlier nodes, nodes) into it.

    The first layer's earlier nodes are today's regimes; a kernel process has just one, today's observation.
    With a `recursion`, the noise holds the outcomes after a usual past, which the lags then move.
    """

    period: str
    season: int
    noises: tuple[Noise, ...]
    transition: Floats
    recursion: Recursion | None = None


@dataclass(frozen=True, eq=False)
class Lattice:
    """The periods after today. Equal noises are the same object.

    `belief` weighs the rows of the first layer's transition, and `today` is today's own row over its nodes.
    `regime` is set when that row is one regime's own. If `hidden`, the nodes of a layer cannot be told apart: they
    have the same outcomes with different probabilities. `lags` are the states that today hands to the first layer's
    recursion.
    """

    layers: tuple[Layer, ...]
    today: Floats
    belief: Floats
    regime: int | None
    hidden: bool
    lags: Floats | None = None

    def means(self) -> Floats:
        """Each layer's expected values (layers, names)."""
        weights, states, means = self.today, np.atleast_2d(self._lags), []
        for step, layer in enumerate(self.layers):
            weights = weights @ layer.transition if step else weights
            mean = (weights @ np.array([noise.probabilities @ noise.values for noise in layer.noises]))[None]
            if layer.recursion is not None:
                mean = layer.recursion.values(states, mean)
                states = layer.recursion.advance(states, mean)
            means.append(mean[0])
        return np.array(means)

    def draw(self, paths: int, rng: np.random.Generator) -> "Paths":
        """Paths through the layers' own outcomes."""
        steps, width = len(self.layers), len(self.layers[0].noises[0].names) if self.layers else 0
        values, regimes = np.empty((paths, steps, width)), np.empty((paths, steps), dtype=np.int64)
        states = np.tile(self._lags, (paths, 1))
        for step, layer in enumerate(self.layers):
            chances = layer.transition[regimes[:, step - 1]] if step else np.tile(self.today, (paths, 1))
            regimes[:, step] = choose(chances, rng)
            for regime, noise in enumerate(layer.noises):
                if (here := regimes[:, step] == regime).any():
                    values[here, step] = rng.choice(noise.values, int(here.sum()), p=noise.probabilities)
            if (recursion := layer.recursion) is not None:
                values[:, step] = recursion.lags.raised(recursion.values(states, values[:, step]))
                states = recursion.advance(states, values[:, step])
        return Paths(tuple(layer.period for layer in self.layers), values, regimes)

    @property
    def _lags(self) -> Floats:
        return np.empty(0) if self.lags is None else self.lags


@dataclass(frozen=True, eq=False)
class Paths:
    """`values` (paths, periods, names) in the model's units, and the lattice's node behind each, (paths, periods)."""

    periods: tuple[str, ...]
    values: Floats
    regimes: Integers


@dataclass(frozen=True, eq=False)
class SeasonTable:
    """One season, for showing. `transition` (regimes, next regimes) leads out of it.

    `mean` and `std` (regimes, names) are those of each regime's scenarios in `noises`, in the model's units.
    For a kernel process a regime is a trajectory, and without seasons `season` is the step along it.
    """

    season: int
    transition: Floats
    noises: tuple[Noise, ...]

    @property
    def mean(self) -> Floats:
        return np.array([noise.probabilities @ noise.values for noise in self.noises])

    @property
    def std(self) -> Floats:
        pairs = zip(self.noises, self.mean, strict=True)
        return np.sqrt([noise.probabilities @ (noise.values - mean) ** 2 for noise, mean in pairs])


class Process(ABC):
    """A fit at work. It keeps no state between calls.

    A belief is a probability for each regime once a period's observation is seen. For a kernel process it is the
    weight of each trajectory, and for an independent one it is [1]. An observation may lack values, or hold NaN.
    """

    memory = 0
    """If not 0, a belief holds recent values instead, and `belief_at` reads this many latest periods and no others."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.scaling = Scaling.of(fit)

    @property
    def cycle(self) -> int:
        """After how many layers the lattice repeats. `layers[cycle].transition` closes a periodic graph."""
        return calendar.cycle_length(self.fit.spec.seasons, self.fit.frequency)

    def probabilities(self, belief: Floats) -> Floats:
        """The belief as a probability for each regime."""
        return belief

    @abstractmethod
    def log_density(self, belief: Floats, period: str, observation: Observation) -> float:
        """That of the standardised values present in `period`, under the belief one period earlier."""

    @abstractmethod
    def update(self, belief: Floats | None, period: str, observation: Observation) -> Floats:
        """The belief in `period`, from the belief one period earlier (None if there is none) and what is present."""

    @abstractmethod
    def belief_at(self, history: History, period: str) -> Floats:
        """The belief in `period`, reading no later row. From the fit's last period on, it reads no earlier one."""

    def beliefs_at(self, history: History, periods: Sequence[str]) -> list[Floats]:
        """The belief in each of many periods, given in order."""
        return [self.belief_at(history, period) for period in periods]

    @abstractmethod
    def scores(self, history: History, period: str) -> Floats:
        """The one-step predictive log density of each standardised row after the fit's last period, up to `period`.

        NaN marks a row that cannot be compared with the training data because values are missing.
        """

    @abstractmethod
    def lattice(
        self, period: str, steps: int, belief: Floats, observation: Observation, *, rolling: bool = True
    ) -> Lattice:
        """The `steps` periods after `period`, given that period's belief and observation.

        Pass `rolling=False` for a horizon that ends on a fixed date or is periodic. A kernel process without seasons
        then ties its layers to the calendar instead of to today, so that such a horizon meets the same layers again.
        """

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
        """Fresh paths over the `steps` periods after `period`, under the whole belief.

        Gaussian regimes give new values. Any other law holds only the outcomes of its scenarios.
        """
        return self.lattice(period, steps, belief, observation, rolling=rolling).draw(paths, rng)

    @abstractmethod
    def tables(self) -> list[SeasonTable]:
        """Transitions, moments and scenarios, by season."""

    def mean_forecast(
        self, period: str, steps: int, belief: Floats, observation: Observation, *, rolling: bool = True
    ) -> Floats:
        """The expected values (steps, names) of the coming periods' scenarios, under the whole belief."""
        lattice = self.lattice(period, steps, belief, observation, rolling=rolling)
        if self.memory:
            return lattice.means().reshape(steps, len(self.fit.names))
        weights = belief if self.fit.kind == "hmm" else lattice.belief
        forecast = np.empty((steps, len(self.fit.names)))
        for step, layer in enumerate(lattice.layers):
            weights = weights @ layer.transition
            forecast[step] = weights @ np.array([noise.probabilities @ noise.values for noise in layer.noises])
        return forecast

    def _coming(self, period: str, steps: int) -> list[str]:
        return [calendar.shift(period, step + 1, self.fit.frequency) for step in range(steps)]

    def _season(self, period: str) -> int:
        return calendar.season_of(period, self.fit.spec.seasons, self.fit.frequency)

    def _standardised(self, period: str, observation: Observation) -> Floats:
        """One observation as a row (1, names)."""
        row = np.array([[observation.get(name, np.nan) for name in self.fit.names]], dtype=np.float64)
        return self.scaling.standardise(History(self.fit.names, self.fit.frequency, period, row))

    def _rows(self, history: History, first: str, last: str) -> Floats:
        return self.scaling.standardise(history.select(self.fit.names).between(first, last))


def choose(probabilities: Floats, rng: np.random.Generator) -> Integers:
    """Draw one index from each row of `probabilities`."""
    cumulative = probabilities.cumsum(axis=1)
    chosen: Integers = (cumulative <= rng.random((len(cumulative), 1)) * cumulative[:, -1:]).sum(axis=1)
    return chosen


def floored(weights: Floats, least: float) -> Floats:
    """Probabilities in proportion to `weights` along the last axis, none much below `least`."""
    raised = np.maximum(weights / weights.sum(axis=-1, keepdims=True), least)
    probabilities: Floats = raised / raised.sum(axis=-1, keepdims=True)
    return probabilities
