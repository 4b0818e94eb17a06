"""A fitted chain of regimes at work. Independent outcomes are a chain with one regime."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.calendar import shift, steps_between
from cutbank.trainer.modelling.problem import Noise
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.gaussian import Regimes
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.process import Lattice, Layer, Observation, Paths, Process, SeasonTable, choose


class RegimeChain(Process):
    """Reads the arrays of `Regimes`, which are standardised, and these.

    `belief` is that of the fit's last period. `scenarios_<season>` is (regimes, samples, names) in the model's units.
    Under planned beliefs all regimes share all those outcomes, with the probabilities `weights` (regimes, outcomes).
    """

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        self.regimes = Regimes(*(fit.arrays[field.name] for field in fields(Regimes)))
        self._noises = [self._season_noises(season) for season in range(len(self.scaling.centre))]

    def update(self, belief: Floats | None, period: str, observation: Observation) -> Floats:
        prior = self.regimes.occupancy if belief is None else self._checked(belief) @ self.regimes.transition
        beliefs, _ = self.regimes.filter(self._standardised(period, observation), prior)
        return np.array(beliefs[0])

    def log_density(self, belief: Floats, period: str, observation: Observation) -> float:
        prior = self._checked(belief) @ self.regimes.transition
        return float(self.regimes.filter(self._standardised(period, observation), prior)[1][0])

    def belief_at(self, history: History, period: str) -> Floats:
        fit = self.fit
        age = steps_between(fit.last, period, fit.frequency)
        if age == 0:
            return fit.arrays["belief"].copy()
        if age > 0:
            beliefs, _ = self._filter_on(self._rows(history, shift(fit.last, 1, fit.frequency), period))
        elif steps_between(fit.first, period, fit.frequency) >= 0:
            beliefs, _ = self.regimes.filter(self._rows(history, fit.first, period), self.regimes.initial)
        else:
            known = history.until(period)
            beliefs, _ = self.regimes.filter(self._rows(known, known.first, period), self.regimes.occupancy)
        return np.array(beliefs[-1])

    def beliefs_at(self, history: History, periods: Sequence[str]) -> list[Floats]:
        beliefs, _ = self.regimes.filter(self._rows(history, history.first, periods[-1]), self.regimes.occupancy)
        return [beliefs[steps_between(history.first, period, history.frequency)] for period in periods]

    def scores(self, history: History, period: str) -> Floats:
        if steps_between(self.fit.last, period, self.fit.frequency) <= 0:
            return np.empty(0)
        rows = self._rows(history, shift(self.fit.last, 1, self.fit.frequency), period)
        return np.where(np.isnan(rows).any(axis=1), np.nan, self._filter_on(rows)[1])

    def lattice(
        self, period: str, steps: int, belief: Floats, observation: Observation, *, rolling: bool = True
    ) -> Lattice:
        belief, regime, transition = self._checked(belief), None, self.regimes.transition
        if self.fit.spec.belief == "most_likely" or len(belief) == 1:
            regime = int(belief.argmax())
            belief = np.eye(len(belief))[regime]
        periods = self._coming(period, steps)
        layers = tuple(
            Layer(coming, int(season), self._noises[season], transition)
            for coming, season in zip(periods, self.scaling.seasons(periods), strict=True)
        )
        today = (belief[:, None] * transition).sum(axis=0)  # a matrix product's last bits depend on the processor
        return Lattice(layers, today, belief, regime, hidden="weights" in self.fit.arrays)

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
        periods, chain = self._coming(period, steps), self.regimes
        values, regimes = np.empty((paths, steps, len(self.fit.names))), np.empty((paths, steps), dtype=np.int64)
        from_history = self.fit.kind == "independent" and self.fit.spec.distribution == "history"
        chances = np.tile(self._checked(belief) @ chain.transition, (paths, 1))
        for step, season in enumerate(self.scaling.seasons(periods)):
            regimes[:, step] = drawn = choose(chances, rng)
            chances = chain.transition[drawn]
            if from_history:
                values[:, step] = rng.choice(self._noises[season][0].values, paths)
                continue
            rows = rng.standard_normal((paths, len(self.fit.names)))
            for regime, root in enumerate(np.linalg.cholesky(chain.covariances)):
                rows[drawn == regime] = chain.means[regime] + rows[drawn == regime] @ root.T
            values[:, step] = self.scaling.restore(rows, season)
        return Paths(tuple(periods), values, regimes)

    def tables(self) -> list[SeasonTable]:
        return [SeasonTable(season, self.regimes.transition, noises) for season, noises in enumerate(self._noises)]

    def _season_noises(self, season: int) -> tuple[Noise, ...]:
        names, scenarios = self.fit.names, self.fit.arrays[f"scenarios_{season}"]
        if "weights" in self.fit.arrays:
            shared = scenarios.reshape(-1, len(names))
            return tuple(Noise(names, shared, weights) for weights in self.fit.arrays["weights"])
        return tuple(Noise(names, values, np.full(len(values), 1 / len(values))) for values in scenarios)

    def _filter_on(self, rows: Floats) -> tuple[Floats, Floats]:
        return self.regimes.filter(rows, self.fit.arrays["belief"] @ self.regimes.transition)

    def _checked(self, belief: Floats) -> Floats:
        belief, count = np.asarray(belief, dtype=np.float64), len(self.regimes.means)
        if belief.shape != (count,) or not (belief.min() >= 0 and abs(belief.sum() - 1) < 1e-6):
            raise InputError(f"a belief must be {count} probabilities that sum to one, not {belief.tolist()}")
        return belief
