"""Observations too unlike the past to be believed, such as prices in the wrong unit.

The data alone decide. A process could not: one fitted on the wild value finds it likely enough.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cutbank.scheduler.cycle.as_of import DataAsOf
from cutbank.scheduler.cycle.due import ImplausibleError
from cutbank.store.projects import Records
from cutbank.trainer.arrays import Floats, digest
from cutbank.trainer.calendar import shift
from cutbank.trainer.processes.process import Process

RECENT = 400
"""How many periods a value is compared with."""

RANGES = 5.0
"""A value is implausible if it lies this many times the usual range beyond that range."""

SMALLER = 50.0
"""Or if it is positive, and this many times smaller than any in a steadily positive past, as a third of all are."""

_LEAST_VALUES = 12
_ORDINARY = 3.0  # standard deviations
_SHOWN = 3


@dataclass(frozen=True)
class Implausible:
    """A value, and the range in which nearly all recent ones lay."""

    name: str
    value: float
    low: float
    high: float

    @property
    def far(self) -> bool:
        width = max(self.high - self.low, 0.1 * max(abs(self.low), abs(self.high)))
        return not self.low - RANGES * width <= self.value <= self.high + RANGES * width

    @property
    def shrunk(self) -> bool:
        return 0 < self.value < self.low / SMALLER and self.high < SMALLER * self.low

    def __str__(self) -> str:
        return f"{self.name!r} is {self.value:g}, where {self.low:g} to {self.high:g} is usual"


def held_back(period: str, found: Sequence[Implausible]) -> ImplausibleError:
    """The error that stops a catch-up, with the ways on."""
    error = ImplausibleError(
        f"{period} is held back, since its data are implausible: {described(found)}. Correct them with "
        f"`cutbank ingest --overwrite FILE`, or go ahead with `cutbank accept {period}`, then run again"
    )
    error.period, error.names = period, [each.name for each in found]
    return error


def implausible_among(values: Mapping[str, float], data: DataAsOf, until: str) -> list[Implausible]:
    """Those of the values that are wildly unlike the recent observations up to `until`."""
    past = data.observations.read(shift(until, 1 - RECENT, data.frequency), until, list(values), as_of=data.revision)
    ranges = {name: _usual_range(column) for name, column in zip(values, past.values.T, strict=True)}
    compared = [Implausible(name, values[name], *usual) for name, usual in ranges.items() if usual is not None]
    # One hour's price may come near zero, but a wrong unit shrinks many values at once.
    many = 3 * sum(each.shrunk for each in compared) >= len(compared)
    return [each for each in compared if each.far or (many and each.shrunk)]


def implausible_in(data: DataAsOf, names: Sequence[str], process: Process | None = None) -> list[Implausible]:
    """The period's implausible values of these variables. If `process` finds them all ordinary, no history is read."""
    values = {name: value for name, value in data.row(data.period).items() if name in names}
    if process is not None and _ordinary(values, data.period, process):
        return []
    return implausible_among(values, data, shift(data.period, -1, data.frequency))


def described(found: Sequence[Implausible]) -> str:
    more = f"; and likewise {len(found) - _SHOWN} more" if len(found) > _SHOWN else ""
    return "; ".join(map(str, found[:_SHOWN])) + more


def accept(records: Records, period: str, found: Sequence[Implausible]) -> None:
    """Let the period be decided on these very values. It needs the lease."""
    records.memos.set(f"accepted_{period}", _mark(found))


def is_accepted(records: Records, period: str, found: Sequence[Implausible]) -> bool:
    return records.memos.get(f"accepted_{period}") == _mark(found)


def _ordinary(values: Mapping[str, float], period: str, process: Process) -> bool:
    fit, scaling = process.fit, process.scaling
    if fit.last >= period or not set(values) <= set(fit.names):
        return False
    row, [season] = np.array([[values.get(name, np.nan) for name in fit.names]]), scaling.seasons([period])
    small = (row > 0) & (row * SMALLER < 2 * scaling.restore(np.zeros_like(row), season))
    return not (small | (np.abs(scaling.standardise_in(row, season)) > _ORDINARY)).any()


def _mark(found: Sequence[Implausible]) -> bytes:
    return digest([(each.name, each.value) for each in found]).encode()


def _usual_range(past: Floats) -> tuple[float, float] | None:
    past = np.sort(past[~np.isnan(past)])
    if len(past) < _LEAST_VALUES or not past.any():
        return None
    # The extremes are left out, so that one wild period does not excuse the next.
    trimmed = max(len(past) // 100, min(len(past) // 12, 3))
    low, high = float(past[trimmed]), float(past[-1 - trimmed])
    if low == high:  # mostly one value, such as an outage of zero
        low, high = float(past[0]), float(past[-1])
    return low, high
