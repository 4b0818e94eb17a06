"""A fitted process as plain values, which the store keeps bit for bit."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cutbank.trainer.arrays import Floats, digest
from cutbank.trainer.processes.specs import ProcessSpec


@dataclass(frozen=True, eq=False)
class Fit:
    """Store `details` as JSON and each of `arrays` with its shape; `Fit(details, arrays)` is then the same fit.

    The keys of both are part of the storage format. Arrays are float64, finite and never empty.
    `cutbank.trainer.processes.kinds.load_process` gives the object that filters, plans and draws with a fit.
    """

    details: Mapping[str, Any]
    arrays: Mapping[str, Floats]

    def __post_init__(self) -> None:
        # A fresh fit and a stored one must compute alike, and the rounding of a product depends on memory layout.
        arrays = {name: np.array(self.arrays[name], dtype=np.float64, order="C") for name in sorted(self.arrays)}
        for array in arrays.values():
            array.flags.writeable = False
        object.__setattr__(self, "arrays", arrays)
        object.__setattr__(self, "details", json.loads(json.dumps(dict(self.details), allow_nan=False)))

    @cached_property
    def address(self) -> str:
        """A hash of the whole content."""
        return digest(json.dumps(self.details, sort_keys=True), list(self.arrays.items()))

    @cached_property
    def spec(self) -> ProcessSpec:
        """The keys it was fitted with; those that time refits are not kept."""
        return ProcessSpec.model_validate(self.details["spec"])

    @property
    def settings(self) -> dict[str, Any]:
        """The keys that were asked for. They are the spec's, unless `kind = "auto"` chose it."""
        return dict(self.details.get("asked") or self.spec.fitting())

    @property
    def choice(self) -> list[dict[str, Any]]:
        """What `kind = "auto"` compared, or nothing. Each row has `kind`, `skill` or None, `chosen` and `note`."""
        return list(self.details.get("choice", ()))

    @property
    def kind(self) -> str:
        return self.spec.kind

    @property
    def names(self) -> tuple[str, ...]:
        """The variables, in the order of every array's last axis."""
        return tuple(self.details["names"])

    @property
    def frequency(self) -> str:
        return str(self.details["frequency"])

    @property
    def first(self) -> str:
        """The first period it was fitted on."""
        return str(self.details["first"])

    @property
    def last(self) -> str:
        """The last period it was fitted on."""
        return str(self.details["last"])

    @property
    def seed(self) -> int:
        return int(self.details["seed"])

    @property
    def log_likelihood(self) -> float | None:
        """Of the transformed training data, for hidden regimes; None for other kinds."""
        value = self.details.get("log_likelihood")
        return None if value is None else float(value)

    @property
    def comparison(self) -> list[dict[str, Any]]:
        """What `regimes = "auto"` compared, or nothing.

        Each row has `regimes`, `log_likelihood`, `bic`, `held_out` (log-likelihood per period), `chosen` and `note`.
        A figure is None where it was not computed, and `note` says why a candidate failed.
        """
        return list(self.details.get("comparison", ()))
