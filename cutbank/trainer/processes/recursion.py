"""One period of an autoregression, as an affine map from incoming lags to values and outgoing lags."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cutbank.trainer.arrays import Flags, Floats, Integers, digest


@dataclass(frozen=True, eq=False)
class Lags:
    """The states that hold the past. Each is of one of the `series` in `names`, whose `ages` run 1, 2 and on.

    A state is a multiple of how far its value was above `origin` (names,). A `floored` series never goes below that.
    """

    names: tuple[str, ...]
    series: Integers
    ages: Integers
    origin: Floats
    floored: Flags

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(f"_lag{age}[{self.names[at]}]" for at, age in zip(self.series, self.ages, strict=True))

    def raised(self, values: Floats) -> Floats:
        """Values (..., names) with none below its floor."""
        return np.where(self.floored, np.maximum(values, self.origin), values)


@dataclass(frozen=True, eq=False)
class Recursion:
    """An outcome is what a series would bring after a usual past. After any past it brings

        outcome + shift * (flat + growth * outcome),   with   shift = offset + sum of gain * incoming state.

    So the shift is added where `growth` is 0, and scales the outcome where `flat` is 0. These and `offset` are
    (names,). `gain` and `carry` are (states,): a state leaves as `carry` times the one that is a period younger.
    """

    lags: Lags
    offset: Floats
    flat: Floats
    growth: Floats
    gain: Floats
    carry: Floats

    @cached_property
    def address(self) -> str:
        return digest(self.lags.states, self.offset, self.flat, self.growth, self.gain, self.carry)

    def values(self, states: Floats, outcomes: Floats) -> Floats:
        """What `outcomes` (paths, names) bring after `states` (paths, states). Either may have one row for all."""
        return outcomes + self._shift(states) * (self.flat + self.growth * outcomes)

    def outcomes(self, states: Floats, values: Floats) -> Floats:
        """The outcomes that bring these values."""
        shift = self._shift(states)
        return (self.lags.raised(values) - shift * self.flat) / (1 + shift * self.growth)

    def advance(self, states: Floats, values: Floats) -> Floats:
        """The outgoing states, once `values` are seen."""
        lags = self.lags
        newest = (lags.raised(values) - lags.origin)[:, lags.series]
        return self.carry * np.where(lags.ages == 1, newest, np.roll(states, 1, axis=1))

    def given(self, series: Flags) -> "Recursion":
        """The same, but these series bring their outcomes whatever came before. They still pass on their lags."""
        gain = np.where(series[self.lags.series], 0.0, self.gain)
        return replace(self, offset=np.where(series, 0.0, self.offset), gain=gain)

    def _shift(self, states: Floats) -> Floats:
        shift = np.tile(self.offset, (len(states), 1))
        np.add.at(shift.T, self.lags.series, (self.gain * states).T)
        return shift
