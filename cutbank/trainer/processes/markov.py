"""A fitted Markov lattice at work: one set of nodes, placed at today's level, with each season's transitions."""

import numpy as np

from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.calendar import period_range, shift
from cutbank.trainer.modelling.problem import Noise
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.gaussian import separate_scores
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.levels import MEMORY, LevelTracker
from cutbank.trainer.processes.moments import tilted
from cutbank.trainer.processes.process import Lattice, Layer, Observation, Process, SeasonTable


class MarkovLattice(Process):
    """A belief is the latest standardised rows, oldest first. They give the level, the spread and today's node.

    `nodes` (nodes, names) are in spreads from the level. `transitions` (seasons, nodes, nodes) lead into each season,
    where a series expects `coefficients` (seasons, names) times its last value, and misses that by `error`.
    `place` is the level and then the spread in the fit's last period, and no value is below `floor`.
    """

    memory = MEMORY

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        arrays, tracking = fit.arrays, fit.arrays["tracking"]
        self.nodes, self._coefficients = arrays["nodes"], arrays["coefficients"]
        self._tracker = LevelTracker(float(tracking[0]), float(tracking[1]), tracking[2:])
        self._placed: tuple[bytes, dict[int, tuple[Noise, ...]]] = (b"", {})

    def probabilities(self, belief: Floats) -> Floats:
        certain: Floats = np.eye(len(self.nodes))[self._locate(self._recent(belief))[2]]
        return certain

    def update(self, belief: Floats | None, period: str, observation: Observation) -> Floats:
        return np.vstack([self._recent(belief)[1:], self._standardised(period, observation)]).ravel()

    def belief_at(self, history: History, period: str) -> Floats:
        return self._rows(history, shift(period, 1 - MEMORY, self.fit.frequency), period).ravel()

    def log_density(self, belief: Floats, period: str, observation: Observation) -> float:
        return self._score(self._recent(belief), self._standardised(period, observation), self._season(period))

    def scores(self, history: History, period: str) -> Floats:
        fit = self.fit
        if period <= fit.last:
            return np.empty(0)
        rows = self._rows(history, shift(fit.last, 1 - MEMORY, fit.frequency), period)
        seasons = self.scaling.seasons(period_range(fit.last, period, fit.frequency)[1:])
        scores = [self._score(rows[at : at + MEMORY], rows[[at + MEMORY]], each) for at, each in enumerate(seasons)]
        return np.where(np.isnan(rows[MEMORY:]).any(axis=1), np.nan, scores)

    def lattice(
        self, period: str, steps: int, belief: Floats, observation: Observation, *, rolling: bool = True
    ) -> Lattice:
        level, spread, node = self._locate(self._recent(belief))
        periods, transitions = self._coming(period, steps), self.fit.arrays["transitions"]
        layers = tuple(
            Layer(coming, int(season), self._noises(level, spread, season), transitions[season])
            for coming, season in zip(periods, self.scaling.seasons(periods), strict=True)
        )
        # Today is seldom on a node, so the nearest one's chances are moved to what today's own values expect.
        season = self._season(shift(period, 1, self.fit.frequency))
        expected = self._coefficients[season] * self._deviation(self._recent(belief), level, spread)
        today = tilted(transitions[season, node], self.nodes, expected)
        return Lattice(layers, today, np.eye(len(self.nodes))[node], None, hidden=False)

    def tables(self) -> list[SeasonTable]:
        place, transitions = self.fit.arrays["place"], self.fit.arrays["transitions"]
        leaving = np.roll(transitions, -1, axis=0) if self.scaling.in_turn else transitions
        return [SeasonTable(at, each, self._noises(place[:-1], place[-1], at)) for at, each in enumerate(leaving)]

    def nearest(self, belief: Floats, period: str, values: Floats) -> Integers:
        """The node nearest to each row of `values` (rows, names) in `period`, in the lattice made under `belief`."""
        level, spread, _ = self._locate(self._recent(belief))
        return self._nearest((self.scaling.standardise_in(values, self._season(period)) - level) / spread)

    def _recent(self, belief: Floats | None) -> Floats:
        shape = (MEMORY, len(self.fit.names))
        return np.full(shape, np.nan) if belief is None else np.reshape(belief, shape)

    def _locate(self, recent: Floats) -> tuple[Floats, float, int]:
        level, spread = self._tracker.at(recent)
        return level, spread, int(self._nearest(self._deviation(recent, level, spread)[None])[0])

    def _deviation(self, recent: Floats, level: Floats, spread: float) -> Floats:
        """Today's values in spreads from the level. A missing one is what is left of the latest that is present."""
        age = np.argmax(~np.isnan(recent[::-1]), axis=0)
        latest = np.nan_to_num((recent[-1 - age, np.arange(len(level))] - level) / spread)
        deviation: Floats = latest * np.clip(self._coefficients.mean(axis=0), -1, 1) ** age
        return deviation

    def _nearest(self, deviations: Floats) -> Integers:
        """A series counts by how much it says of the next period."""
        weights = (self._coefficients**2).mean(axis=0) + 0.01
        nearest: Integers = ((deviations[:, None] - self.nodes) ** 2 * weights).sum(axis=2).argmin(axis=1)
        return nearest

    def _score(self, recent: Floats, row: Floats, season: int) -> float:
        level, spread = self._tracker.at(recent)
        expected = level + spread * self._coefficients[season] * self._deviation(recent, level, spread)
        return float(separate_scores(row - expected, spread * self.fit.arrays["error"][season])[0])

    def _noises(self, level: Floats, spread: float, season: int) -> tuple[Noise, ...]:
        if (place := np.append(level, spread).tobytes()) != self._placed[0]:
            self._placed = (place, {})
        noises = self._placed[1]
        if season not in noises:
            values = np.maximum(self.scaling.restore(level + spread * self.nodes, season), self.fit.arrays["floor"])
            noises[season] = tuple(Noise(self.fit.names, row[None]) for row in values)
        return noises[season]
