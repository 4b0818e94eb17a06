"""All that `cutbank check` and the report say of a fitted process."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.calendar import season_name
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.process import Process
from cutbank.trainer.processes.resemblance import Resemblance, Statistics, resemblance, warnings_of
from cutbank.trainer.processes.skill import HeldOut, held_out


@dataclass(frozen=True, eq=False)
class ProcessCheck:
    """A `process` beside the history. Without a `held_out` score, `unscored` says why."""

    process: Process
    resemblance: Resemblance
    held_out: HeldOut | None
    unscored: str
    warnings: list[str]

    @property
    def seasons(self) -> list[str]:
        return [season_name(at, self.process.fit.spec.seasons) for at in range(len(self.process.scaling.centre))]

    def summary(self) -> dict[str, Any]:
        """What `check --json` prints."""
        fit, found, scored = self.process.fit, self.resemblance, self.held_out
        sides = {"history": found.history, "process": found.process}
        return {
            "kind": fit.kind,
            "fitted": [fit.first, fit.last],
            "passes": not self.warnings,
            "warnings": self.warnings,
            "seasons": self.seasons,
            "total_periods": found.span,
            "variables": {
                name: {side: _of_series(each, at) for side, each in sides.items()} for at, name in enumerate(fit.names)
            },
            "correlations": {side: [_numbers(row) for row in each.between] for side, each in sides.items()},
            "held_out": scored
            and {
                "from": scored.first,
                "until": scored.last,
                "score": float(scored.scores.mean()),
                "independent": float(scored.independent.mean()),
                "skill": scored.skill,
                "standard_error": scored.error,
            },
            "choice": fit.choice,
        }


def check_process(process: Process, history: History, *, lags: bool | None = None) -> ProcessCheck:
    """Compare from the fit's first period on. `lags` says whether the model allows an autoregression, if known."""
    fit = process.fit
    history = history.select(fit.names).between(fit.first, history.last)
    found, scored, unscored = resemblance(process, history, fit.seed), None, ""
    try:
        scored, _ = held_out(history, fit.spec, lambda early, spec: load_process(fit_process(early, spec, fit.seed)))
    except InputError as error:
        unscored = str(error)
    return ProcessCheck(process, found, scored, unscored, warnings_of(process, found, lags=lags))


def _of_series(statistics: Statistics, at: int) -> dict[str, Any]:
    names = ("lag_1_correlation", "correlation_with_others", "spread_of_totals", "after_low")
    figures = np.array([statistics.lag_1, statistics.with_others, statistics.totals, statistics.after_low])[:, at]
    seasonal = {"means": _numbers(statistics.mean[:, at]), "spreads": _numbers(statistics.spread[:, at])}
    return seasonal | dict(zip(names, _numbers(figures), strict=True))


def _numbers(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
