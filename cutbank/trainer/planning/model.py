"""What a model is: the stage of any period, and how observations and states enter it.

Nothing heavy is imported here, so that a configuration can be read quickly.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal

from cutbank.trainer.calendar import Seasons, season_of

if TYPE_CHECKING:
    from cutbank.trainer.arrays import Floats
    from cutbank.trainer.modelling.stage import Stage
    from cutbank.trainer.modelling.stage_lp import StageLP

Values = Mapping[str, float]

Members = Mapping[str, float]
"""A forecast of one variable in one period: an ensemble's values by member, or a single value."""

Forecasts = Mapping[str, Mapping[str, Members]]
"""By period, then by variable."""


@dataclass(frozen=True)
class Step:
    """A place in the horizon: its period as ISO text, whether it is today's, and whether nothing follows it.

    A `cyclic` step is in a periodic horizon's cycle, so only its period's seasons count. `known` has the values of the
    model's `figures`, unless only the stage's shape is of interest.
    """

    period: str
    frequency: str
    first: bool = False
    last: bool = False
    cyclic: bool = False
    known: tuple[tuple[str, float], ...] = ()

    def season(self, seasons: Seasons) -> int:
        """The period's month, week, weekday or hour, from 0."""
        return season_of(self.period, seasons, self.frequency)


@dataclass(frozen=True)
class Situation:
    """What is known when `period` is decided. A missing value is absent or NaN.

    `state` is what the period before left: its decision's outgoing states, or a recorded actual. None means that this
    is the first period, which starts from the model's initial state. `previous` is the period before's observation.
    A known column takes its `forecasts`, and where it has none what is `usual`, by the process's season. In the
    cycle that dated stages lead into, it takes what was usual at the end of `last_year`, where there is any.
    """

    period: str
    observation: Values
    state: Values | None = None
    previous: Values = field(default_factory=dict)
    forecasts: Forecasts = field(default_factory=dict)
    usual: Mapping[int, Values] = field(default_factory=dict)
    last_year: Mapping[int, Values] = field(default_factory=dict)


class Model(ABC):
    """A family of stages, one for each step. Built-in and custom models are both this."""

    sense: Literal["min", "max"] = "min"

    seasons: tuple[Seasons, ...] | None = ()
    """The seasons on which a stage depends, or None if it depends on the period itself and so never repeats."""

    closes: bool = False
    """Whether one more node follows the last decision, only to settle its outcome."""

    reads: tuple[str, ...] = ()
    """The data columns that the stages read."""

    remembers: tuple[str, ...] = ()
    """The data columns that a stage also reads from the period before."""

    figures: tuple[str, ...] = ()
    """The known columns that stages take from their step as numbers, so that any product of them stays linear."""

    softening: str = ""
    """How a user gives the model's hard limits a price, for when no policy meets them."""

    initial_state: Values
    """The incoming state of the first period. Its keys are the names of all states."""

    @abstractmethod
    def compile(self, step: Step) -> StageLP:
        """Make the step's stage afresh."""

    def key(self, step: Step) -> Hashable:
        """All that `compile` reads of the step. Steps with equal keys are compiled once."""
        when = step.period if self.seasons is None else tuple(map(step.season, self.seasons))
        return when, step.first, step.last

    def needs(self, step: Step) -> tuple[str, ...]:
        """The data columns that the step reads, without which it cannot be decided."""
        return self.reads

    def adjust(self, names: tuple[str, ...], values: Floats) -> Floats:
        """Observations (outcomes, names) as the stages read them.

        If the model remembers, `names` ends with `previous[COLUMN]` for each column remembered.
        """
        return values

    def carry(self, state: Values, observation: Values) -> tuple[Values, float]:
        """Today's incoming state from what the period before left, and what that step adds to the objective.

        A model overrides this where today's observation settles the last decision before anything can be done about it.
        """
        return state, 0.0

    def stage(self, step: Step) -> StageLP:
        """The step's compiled stage. Equal stages are one object."""
        key = self.key(step)
        if key not in self._by_key:
            compiled = self.compile(step)
            self._by_key[key] = self._by_address.setdefault(compiled.address, compiled)
        return self._by_key[key]

    @cached_property
    def _by_key(self) -> dict[Hashable, StageLP]:
        return {}

    @cached_property
    def _by_address(self) -> dict[str, StageLP]:
        return {}


class WrittenModel(Model):
    """A model whose stages are written with expressions."""

    @abstractmethod
    def write(self, stage: Stage, step: Step) -> None:
        """Add the step's variables, constraints and objective to an empty stage."""

    def compile(self, step: Step) -> StageLP:
        from cutbank.trainer.modelling.stage import Stage

        stage = Stage()
        self.write(stage, step)
        return stage.compile()
