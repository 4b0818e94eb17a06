"""Between the model's units and the standardised values that a process is fitted on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer import calendar
from cutbank.trainer.arrays import Floats, Integers
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.specs import ProcessSpec

LEAST_PER_SEASON = 3
LARGEST = 1e100  # leaves room to standardise and square


@dataclass(frozen=True, eq=False)
class Scaling:
    """The transform, then each season's `centre` and `scale`, both (seasons, names)."""

    spec: ProcessSpec
    frequency: str
    centre: Floats
    scale: Floats

    @classmethod
    def of(cls, fit: Fit) -> "Scaling":
        return cls(fit.spec, fit.frequency, fit.arrays["centre"], fit.arrays["scale"])

    @classmethod
    def estimate(
        cls, history: History, spec: ProcessSpec, *, needs_density: bool, constants: bool = False
    ) -> "Scaling":
        """Standardise each season. Only a process that `needs_density` minds a variable that is constant in one.

        One that is constant in all is refused, unless the process can take `constants`.
        """
        count = calendar.season_count(spec.seasons, history.frequency)
        values, seasons = transformed(history, spec.transform), _seasons(history.periods, spec, history.frequency)
        span = f"from {history.first} to {history.last}"
        centre, scale = np.empty((2, count, len(history.names)))
        for season in range(count):
            rows = values[seasons == season]
            where = f"for {calendar.season_name(season, spec.seasons)} {span}" if count > 1 else span
            present = (~np.isnan(rows)).sum(axis=0)
            if present.min() < LEAST_PER_SEASON:
                raise InputError(
                    f"too little data: {history.names[present.argmin()]!r} has {present.min()} of the "
                    f"{LEAST_PER_SEASON} or more values needed {where}. Give more history"
                    + (', or set seasons = "none"' if count > 1 else "")
                )
            centre[season], scale[season] = np.nanmean(rows, axis=0), np.nanstd(rows, axis=0)
        flat = is_constant(centre, scale)
        constant = is_constant(np.nanmean(values, axis=0), np.nanstd(values, axis=0))
        for column in () if constants else np.flatnonzero(constant):
            raise InputError(
                f"{history.names[column]!r} is constant {span} (always {np.nanmax(history.values[:, column]):g}), "
                "so there is nothing to learn from it: leave that column out"
            )
        if needs_density and flat.any():
            season, column = np.argwhere(flat)[0]
            raise InputError(
                f"{history.names[column]!r} is constant for {calendar.season_name(season, spec.seasons)} {span}, so "
                'it has no density: leave that column out, or use kind = "kernel" or outcomes from history'
            )
        overall = np.where(constant, np.maximum(np.abs(centre).max(axis=0), 1.0), np.nanstd(values, axis=0))
        return cls(spec, history.frequency, centre, np.where(flat, overall, scale))

    @property
    def in_turn(self) -> bool:
        """Whether each period has a new season, unlike days with months for seasons."""
        return calendar.cycle_length(self.spec.seasons, self.frequency) == len(self.centre)

    def untransformed(self) -> "Scaling":
        """The same centres and scales, taken to be in the model's units."""
        return replace(self, spec=self.spec.model_copy(update={"transform": "raw"}))

    def seasons(self, periods: Sequence[str]) -> Integers:
        return _seasons(periods, self.spec, self.frequency)

    def standardise(self, history: History) -> Floats:
        """(periods, names), with NaN where a value is missing."""
        seasons = self.seasons(history.periods) if len(self.centre) > 1 else 0
        rows: Floats = (transformed(history, self.spec.transform) - self.centre[seasons]) / self.scale[seasons]
        return rows

    def standardise_in(self, values: Floats, season: int) -> Floats:
        """Values (rows, names) of one season. One that the transform cannot take comes out very low."""
        if self.spec.transform != "raw":
            values = np.log(np.maximum(values + (self.spec.transform == "returns"), 1e-300))
        rows: Floats = (values - self.centre[season]) / self.scale[season]
        return rows

    def restore(self, rows: Floats, season: int) -> Floats:
        """Standardised values (..., names) in the model's units."""
        values: Floats = self.centre[season] + self.scale[season] * rows
        if self.spec.transform != "raw":
            values = np.exp(values) if self.spec.transform == "log" else np.expm1(values)
        return values if self.spec.minimum is None else np.maximum(values, self.spec.minimum)

    def log_jacobian(self, history: History) -> float:
        """Add this to a log-likelihood of the standardised values to get that of the transformed ones."""
        return -float(np.log(self.scale[self.seasons(history.periods)])[~np.isnan(history.values)].sum())

    def fit(self, history: History, seed: int, arrays: Mapping[str, Floats], **details: Any) -> Fit:
        """A fit of `history` that holds this scaling, and a kind's own arrays and details."""
        for name, array in arrays.items():
            if not np.isfinite(array).all():
                raise InputError(f"the fitted {name} overflow: check the data for wild values, and their transform")
        common = {
            "spec": self.spec.fitting(),
            "names": history.names,
            "frequency": history.frequency,
            "first": history.first,
            "last": history.last,
            "seed": int(seed),
        }
        return Fit(common | details, {"centre": self.centre, "scale": self.scale, **arrays})


def is_constant(mean: Floats, deviation: Floats) -> Any:
    """Flags for the deviations that are no more than rounding."""
    return deviation <= 1e-12 * np.abs(mean)


def transformed(history: History, transform: str) -> Floats:
    """The values after their transform. One outside its domain is an InputError that names the place."""
    values = history.values
    floor = {"returns": -1.0, "log": 0.0, "raw": -np.inf}[transform]
    for row, column in np.argwhere((values <= floor) | (np.abs(values) > LARGEST))[:1]:
        value = values[row, column]
        if abs(value) > LARGEST:
            cause = "which is too large to compute with"
        elif transform == "returns":
            cause = "a loss of 100% or more. Returns are fractions: if these are percentages, divide them by 100"
        else:
            cause = 'but transform = "log" needs positive values: correct it, or set transform = "raw"'
        period = calendar.shift(history.first, int(row), history.frequency)
        raise InputError(f"{history.names[column]!r} is {value:g} in {period}, {cause}")
    if transform == "raw":
        return values
    return np.log(values) if transform == "log" else np.log1p(values)


def _seasons(periods: Sequence[str], spec: ProcessSpec, frequency: str) -> Integers:
    return np.array([calendar.season_of(period, spec.seasons, frequency) for period in periods], dtype=np.int64)
