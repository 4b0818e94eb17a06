"""How well a process forecasts periods that it was not fitted on, and the choice of a kind by that."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.hmm import HELD_OUT_SHARE
from cutbank.trainer.processes.process import Process
from cutbank.trainer.processes.resemblance import foresight
from cutbank.trainer.processes.specs import ProcessSpec

KINDS = ("independent", "autoregressive", "hmm", "lattice", "kernel")
MOST_SCORED = 300
LEAST_GAIN = 0.03
"""Any smooth law gains about this much on a few dozen past values, with no memory at all."""

Fitter = Callable[[History, ProcessSpec], Process]


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The continuous ranked probability score of each period from `first` to `last`, forecast one period before.

    It is a mean over the series, in deviations, and lower is better. `independent` is that of the season's past values.
    """

    first: str
    last: str
    scores: Floats
    independent: Floats

    @property
    def skill(self) -> float:
        """The share of the independent outcomes' score that the process saves: 0 is no better, and 1 is perfect."""
        return 1 - float(self.scores.mean() / self.independent.mean())

    @property
    def error(self) -> float:
        """The skill's standard error."""
        return float((self.scores - self.independent).std() / np.sqrt(len(self.scores)) / self.independent.mean())


def held_out(history: History, spec: ProcessSpec, fitter: Fitter) -> tuple[HeldOut, Process]:
    """Fit without the last quarter of the history, and score the scenarios that a policy would have faced there."""
    periods, values = history.periods, history.values
    split = len(periods) - min(int(len(periods) * HELD_OUT_SHARE), MOST_SCORED)
    process = fitter(history.until(periods[split - 1]), spec)
    seasons, early = process.scaling.seasons(periods), values[:split]
    past = [early[seasons[:split] == season] for season in range(len(process.scaling.centre))]
    unit = np.sqrt(np.mean([np.nanvar(rows, axis=0) for rows in past], axis=0))
    varies = unit > 1e-9 * np.nanmax(np.abs(early), axis=0)
    rows = [row for row in range(split, len(periods)) if (varies & ~np.isnan(values[row])).any()]
    if len(rows) < 4:
        raise InputError(f"{history.first} to {history.last} is too short a history to hold some of it out")
    origins, scores = [periods[row - 1] for row in rows], []
    for row, origin, belief in zip(rows, origins, process.beliefs_at(history, origins), strict=True):
        lattice, season = process.lattice(origin, 1, belief, history.observation(origin)), past[seasons[row]]
        [layer] = lattice.layers
        outcomes = np.vstack([noise.values for noise in layer.noises])
        if layer.recursion is not None and lattice.lags is not None:
            outcomes = layer.recursion.values(lattice.lags[None], outcomes)
        chances = np.concatenate(
            [weight * each.probabilities for weight, each in zip(lattice.today, layer.noises, strict=True)]
        )
        both = (crps(outcomes, chances, values[row]), crps(season, np.ones(len(season)), values[row]))
        scores.append([np.nanmean(each[varies] / unit[varies]) for each in both])
    own, independent = np.array(scores).T
    return HeldOut(periods[rows[0]], periods[rows[-1]], own, np.maximum(independent, 1e-12)), process


def crps(outcomes: Floats, weights: Floats, observed: Floats) -> Floats:
    """For each column, its outcomes' mean distance from the observed value, less half that between two of them."""
    order = np.argsort(outcomes, axis=0)
    outcomes = np.take_along_axis(outcomes, order, axis=0)
    chances = weights[order] * ~np.isnan(outcomes)
    chances, outcomes = chances / chances.sum(axis=0), np.nan_to_num(outcomes)
    between = (chances * outcomes * (2 * chances.cumsum(axis=0) - chances - 1)).sum(axis=0)
    scores: Floats = (chances * np.abs(outcomes - observed)).sum(axis=0) - between
    return scores


def fit_best(history: History, spec: ProcessSpec, fitter: Fitter, *, lags: bool) -> Fit:
    """Fit the kind with the most skill. Independent outcomes stay unless it beats them by two standard errors."""
    table: list[dict[str, Any]] = []
    worth: dict[str, float] = {}
    for kind in KINDS:
        row: dict[str, Any] = {"kind": kind, "skill": None, "note": ""}
        table.append(row)
        if kind == "autoregressive" and not lags:
            row["note"] = "a series multiplies a decision"
            continue
        try:
            scored, process = held_out(history, spec.model_copy(update={"kind": kind}), fitter)
        except InputError as error:
            row["note"] = str(error)
            continue
        row["skill"] = scored.skill
        if foresight(process) is not None:
            row["note"] = "it can see ahead"
        elif kind == "independent" or scored.skill > worth.get("independent", -np.inf) + max(
            LEAST_GAIN, 2 * scored.error
        ):
            worth[kind] = scored.skill
    for kind in sorted(worth, key=lambda kind: -worth[kind]):
        try:
            fit = fitter(history, spec.model_copy(update={"kind": kind})).fit
        except InputError as error:
            table[KINDS.index(kind)]["note"] = str(error)
            continue
        choice = [row | {"chosen": row["kind"] == kind} for row in table]
        return Fit({**fit.details, "asked": spec.fitting(), "choice": choice}, fit.arrays)
    raise InputError(f'kind = "auto" found no kind that it could fit and score: {table[0]["note"]}')
