"""The observations that may be used in a period. Every read of the cycle goes through here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cutbank.errors import InputError
from cutbank.store.observations import Observations
from cutbank.trainer.processes.history import History


@dataclass(frozen=True)
class DataAsOf:
    """The data up to and including `period`, as they stood at `revision`. Nothing later can be read.

    `instead` replaces values of the period itself.
    """

    observations: Observations
    frequency: str
    period: str
    revision: int
    instead: Mapping[str, float] = field(default_factory=dict)

    def row(self, period: str) -> dict[str, float]:
        """The values present in one period."""
        series = self.observations.read(period, min(period, self.period), as_of=self.revision)
        return {
            name: float(value)
            for row in series.values
            for name, value in zip(series.variables, row, strict=True)
            if not np.isnan(value)
        } | dict(self.instead if period == self.period else {})

    def columns(self, seen: Sequence[str] = ()) -> tuple[str, ...]:
        """The variables with a value so far. Those in `seen` are known to have one, which spares reading far back."""
        stored = self.observations.variables(self.revision)
        present = {*seen, *self.row(self.period)}
        if others := [name for name in stored if name not in present]:
            values = self.observations.read(None, self.period, others, as_of=self.revision).values
            present.update(name for name, column in zip(others, values.T, strict=True) if not np.isnan(column).all())
        if not present:
            raise InputError(f"there are no observations up to {self.period}: ingest some with `cutbank ingest FILE`")
        return tuple(name for name in stored if name in present)

    def history(self, names: Sequence[str], first: str | None = None) -> History:
        """A row for each period from `first`, or from the earliest, up to this one."""
        series = self.observations.read(first, self.period, names, as_of=self.revision)
        if not series.periods:
            nothing = History(tuple(names), self.frequency, self.period, np.empty((0, len(names))))
            return nothing.between(first or self.period, self.period)
        history = History.from_rows(series.periods, names, series.values, self.frequency)
        history = history.between(first or history.first, self.period)
        if self.instead:
            history = replace(history, values=history.values.copy())
            history.values[-1] = [self.instead.get(*pair) for pair in zip(names, history.values[-1], strict=True)]
        return history

    def revised(self, since: int, until: str) -> bool:
        """Whether a value of period `until` or earlier was added or corrected after revision `since`."""
        earliest = self.observations.earliest_change(since, self.revision)
        return earliest is not None and earliest <= until
