"""What the periods after today bring besides their outcomes: known values, and stages with lags."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cutbank.errors import InputError, ModelError
from cutbank.trainer.modelling.problem import Noise
from cutbank.trainer.modelling.stage_lp import StageLP
from cutbank.trainer.planning import lagged
from cutbank.trainer.planning.forecasts import mean_of
from cutbank.trainer.planning.model import Model, Situation, Step
from cutbank.trainer.processes.process import Layer
from cutbank.trainer.processes.specs import ProcessSpec


@dataclass(frozen=True, eq=False)
class KnownValues:
    """The columns that are not random: `values` (steps, names), and for each the first period without a forecast."""

    names: tuple[str, ...] = ()
    values: Sequence[Sequence[float]] = ()
    assumed: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, names: Sequence[str], steps: Sequence[Step], situation: Situation, spec: ProcessSpec) -> "KnownValues":
        """From forecasts, or else what the situation says is usual for the season."""
        values, assumed = [], dict[str, str]()
        for step in steps:
            given, season = {} if step.cyclic else situation.forecasts.get(step.period, {}), step.season(spec.seasons)
            usual = {**situation.usual.get(season, {}), **(situation.last_year.get(season, {}) if step.cyclic else {})}
            for name in (name for name in names if name not in given):
                if name not in usual:
                    raise InputError(
                        f"cannot decide {situation.period}: {name!r} is `known`, but has no forecast for {step.period} "
                        "and no earlier value. Store its values with `cutbank forecast FILE`"
                    )
                if step.period > situation.period:  # an ordinary year's dates are no forecast's
                    assumed.setdefault(name, step.period)
            values.append([mean_of(given[name]) if name in given else usual[name] for name in names])
        return cls(tuple(names), values, assumed)

    def written_in(self, steps: Sequence[Step]) -> list[Step]:
        rows = zip(steps, self.values, strict=True)
        return [replace(step, known=tuple(zip(self.names, values, strict=True))) for step, values in rows]

    def beside(self, step: int, noises: tuple[Noise, ...]) -> tuple[Noise, ...]:
        """The noises of that step, with the known values as further columns."""
        return tuple(
            Noise(
                noise.names + self.names,
                np.hstack([noise.values, np.tile(self.values[step], (len(noise.values), 1))]),
                noise.probabilities,
            )
            if self.names
            else noise
            for noise in noises
        )


def without_lags(model: Model, steps: Sequence[Step]) -> set[str]:
    """The columns that can have no lags in these steps."""
    stages = dict.fromkeys(model.stage(step) for step in steps)
    return set(model.remembers).union(*map(lagged.multipliers, stages))


class LaggedStages:
    """A model's stages with lags. It keeps them, so that equal stages are one object from plan to plan."""

    def __init__(self, model: Model, slack_cost: float | None) -> None:
        self._model, self._slack_cost = model, slack_cost
        self._stages: dict[tuple[object, ...], StageLP] = {}
        self._costs: dict[tuple[object, ...], dict[str, float]] = {}

    def __call__(
        self, steps: Sequence[Step], layers: Sequence[Layer], noises: Sequence[Noise], cycle_from: int | None
    ) -> tuple[list[StageLP], frozenset[str]]:
        """Each step's stage, and the series whose lags today must hand on: those that a later stage reads."""
        model, stages = self._model, []
        if barred := sorted(without_lags(model, steps).intersection(layers[0].noises[0].names)):
            raise ModelError(
                f"{barred[0]!r} multiplies a decision, so its lags cannot be states and the bounds would not hold. "
                'Set kind = "lattice" under [process], which keeps the same memory'
            )
        cycle = () if cycle_from is None else steps[cycle_from:]
        kept = frozenset(name for step in cycle for name in model.stage(step).noise)
        for step, layer, noise in reversed(list(zip(steps, layers, noises, strict=False))):
            stage, recursion = model.stage(step), layer.recursion
            assert recursion is not None
            lags = recursion.lags
            free = tuple(dict.fromkeys(lags.names[at] for at in lags.series if not lags.floored[at]))
            slack = self._slack(step, noise, free)
            key = (stage.address, recursion.address, lags.origin.tobytes(), kept, *slack.items())
            if key not in self._stages:
                self._stages[key] = lagged.with_lags(stage, recursion, kept, slack)
            stages.append(self._stages[key])
            kept = kept.union(stage.noise)
        return stages[::-1], kept

    def _slack(self, step: Step, noise: Noise, names: tuple[str, ...]) -> dict[str, float]:
        model = self._model
        if self._slack_cost is not None or not names:
            costs = dict.fromkeys(names, self._slack_cost or 0.0)
        else:
            # What a series is worth may show only at the end of the horizon.
            stages = (model.stage(step), model.stage(replace(step, last=True)))
            if (key := (*stages, names, noise.names, noise.values.tobytes())) not in self._costs:
                self._costs[key] = lagged.slack_costs(stages, noise, names)
            costs = self._costs[key]
        return {name: cost if model.sense == "min" else -cost for name, cost in costs.items()}
