"""Observations on an unbroken run of periods."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.calendar import ordinal, period_range, shift, steps_between


@dataclass(frozen=True, eq=False)
class History:
    """`values` is (periods, names) in the model's units, one row for each period from `first`. NaN is missing."""

    names: tuple[str, ...]
    frequency: str
    first: str
    values: Floats

    @classmethod
    def from_rows(cls, periods: Iterable[str], names: Iterable[str], values: ArrayLike, frequency: str) -> "History":
        """Rows in any order, such as a frame's `index`, `columns` and values. Absent periods become missing rows."""
        periods, names = list(periods), tuple(names)
        if not periods or not names:
            raise InputError("there are no observations to learn from: ingest some data first")
        rows = np.asarray(values, dtype=np.float64)
        if rows.shape != (len(periods), len(names)):
            raise InputError(f"{len(periods)} periods of {len(names)} variables do not match values of {rows.shape}")
        numbers = np.array([ordinal(period, frequency) for period in periods])
        distinct, where, counts = np.unique(numbers, return_index=True, return_counts=True)
        if counts.max() > 1:
            raise InputError(f"period {periods[where[counts.argmax()]]} has more than one row")
        filled = np.full((distinct[-1] - distinct[0] + 1, len(names)), np.nan)
        filled[numbers - distinct[0]] = rows
        return cls(names, frequency, shift(periods[where[0]], 0, frequency), filled)

    @classmethod
    def from_observations(
        cls, observations: Mapping[str, Mapping[str, float]], names: Sequence[str], frequency: str
    ) -> "History":
        """From period -> variable -> value, keeping the variables in `names`."""
        rows = [[row.get(name, np.nan) for name in names] for row in observations.values()]
        return cls.from_rows(observations, names, rows, frequency)

    @property
    def last(self) -> str:
        return shift(self.first, len(self.values) - 1, self.frequency)

    @property
    def periods(self) -> list[str]:
        return period_range(self.first, self.last, self.frequency)

    def between(self, first: str, last: str) -> "History":
        """Exactly the periods from `first` to `last`; those beyond the data are missing rows."""
        rows = steps_between(self.first, first, self.frequency) + np.arange(
            steps_between(first, last, self.frequency) + 1
        )
        held = (rows >= 0) & (rows < len(self.values))
        values = np.full((len(rows), len(self.names)), np.nan)
        values[held] = self.values[rows[held]]
        return replace(self, first=first, values=values)

    def until(self, last: str) -> "History":
        """What was known in period `last`."""
        if steps_between(self.first, last, self.frequency) < 0:
            raise InputError(f"there are no observations up to {last}: the data begin in {self.first}")
        return self.between(self.first, last)

    def select(self, names: Sequence[str]) -> "History":
        """These variables, in this order."""
        for name in names:
            if name not in self.names:
                raise InputError(f"there are no observations of {name!r}: the data have {', '.join(self.names)}")
        return replace(self, names=tuple(names), values=self.values[:, [self.names.index(name) for name in names]])

    def observation(self, period: str) -> dict[str, float]:
        """The values present in a period."""
        row = self.between(period, period).values[0]
        return {name: float(value) for name, value in zip(self.names, row, strict=True) if not np.isnan(value)}
