"""Keeping the process and the belief up with the data."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from cutbank.config.project import Config
from cutbank.errors import InputError
from cutbank.scheduler.cycle.as_of import DataAsOf
from cutbank.store.projects import Records
from cutbank.store.records import Belief
from cutbank.trainer.arrays import Floats
from cutbank.trainer.calendar import shift
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.process import Process
from cutbank.trainer.processes.refits import refit_reason
from cutbank.trainer.processes.resemblance import resemblance, warnings_of
from cutbank.trainer.processes.specs import ProcessSpec

_log = logging.getLogger("cutbank")


@dataclass(frozen=True)
class Fitted:
    """A stored fit at work. `revision` is that of the observations it was fitted on."""

    id: int
    revision: int
    process: Process


def process_spec(config: Config) -> ProcessSpec:
    """`[process]`, with the model's choices for the keys left out."""
    return config.process.with_defaults(**config.model.process_defaults())


def load_fit(records: Records, fit_id: int | None = None) -> Fitted | None:
    """That fit, or the latest."""
    stored = records.fits.latest() if fit_id is None else records.fits.get(fit_id)
    return None if stored is None else Fitted(stored.id, stored.revision, load_process(records.fits.load(stored.id)))


def keep_fitted(
    config: Config,
    records: Records,
    data: DataAsOf,
    names: Sequence[str],
    fitted: Fitted | None,
    *,
    asked: bool = False,
    lags: Callable[[], bool] = lambda: True,
) -> Fitted:
    """The fit for a period: `fitted` while it holds, and otherwise a new one, which is stored.

    `lags` says whether the model allows an autoregression.
    """
    spec = process_spec(config)
    if fitted is None:
        _log.info("Fitting the process on the data up to %s.", data.period)
    elif reason := _reason(fitted, spec, config.seed, records, data, names, asked) or _barred(fitted, lags):
        _log.info("Fitting the process again on the data up to %s: %s.", data.period, reason)
    else:
        return fitted
    history, previous = data.history(names), fitted.process.fit if fitted else None
    fit = fit_process(history, spec, config.seed, previous, lags=spec.kind != "auto" or lags())
    _log_comparison(fit)
    key = records.fits.save(fit, period=data.period, revision=data.revision, settings=spec.fitting())
    process = load_process(fit)
    # A routine refit would only repeat the warning.
    if records.kind == "live" and (previous is None or (previous.spec, previous.names) != (fit.spec, fit.names)):
        _warn(process, history.between(fit.first, fit.last), lags())
    return Fitted(key, data.revision, process)


def filter_belief(fitted: Fitted, data: DataAsOf, earlier: Belief | None = None) -> Floats:
    """The period's belief. It goes on from `earlier`, a belief of the same fit, unless data behind that changed."""
    process, fit = fitted.process, fitted.process.fit
    if process.memory:
        recent = data.history(fit.names, shift(data.period, 1 - process.memory, data.frequency))
        return process.belief_at(recent, data.period)
    if earlier is not None and not data.revised(earlier.revision, earlier.period):
        first, belief = earlier.period, np.array(earlier.probabilities)
    elif fit.kind == "hmm" and data.revised(fitted.revision, fit.last):
        # The belief kept with the fit rests on the old values too.
        first, belief = fit.first, process.update(None, fit.first, data.row(fit.first))
    else:
        return process.belief_at(data.history(fit.names, fit.last), data.period)
    history = data.history(fit.names, first)
    for period in history.periods[1:]:
        belief = process.update(belief, period, history.observation(period))
    return belief


def logged_belief(fitted: Fitted, data: DataAsOf, logged: Belief) -> Floats:
    """The belief that a period was planned with: the logged one, whose every bit may be part of an address."""
    return filter_belief(fitted, data) if fitted.process.memory else np.array(logged.probabilities)


def log_likelihood(fitted: Fitted, data: DataAsOf, earlier: Belief | None = None) -> float | None:
    """The log density of the period's observation, as forecast in the period before. None if that is not finite."""
    density = fitted.process.log_density(belief_before(fitted, data, earlier), data.period, data.row(data.period))
    return density if np.isfinite(density) else None


def belief_before(fitted: Fitted, data: DataAsOf, earlier: Belief | None = None) -> Floats:
    """That of the period before, which may lie within the fit's own history."""
    process, fit = fitted.process, fitted.process.fit
    before = replace(data, period=shift(data.period, -1, data.frequency))
    if before.period < fit.last and fit.kind == "hmm":
        [belief] = process.beliefs_at(before.history(fit.names, min(fit.first, before.period)), [before.period])
    elif before.period < fit.last and not process.memory:
        belief = process.update(None, before.period, before.row(before.period))
    else:
        belief = filter_belief(fitted, before, earlier if earlier and earlier.period <= before.period else None)
    return belief


def _barred(fitted: Fitted, lags: Callable[[], bool]) -> str | None:
    fit = fitted.process.fit
    return "the model no longer allows lags" if fit.choice and fit.kind == "autoregressive" and not lags() else None


def _warn(process: Process, history: History, lags: bool) -> None:
    found = None
    with suppress(InputError):  # too short a history to tell
        found = resemblance(process, history, process.fit.seed)
    for warning in warnings_of(process, found, lags=lags):
        _log.warning("%s `cutbank check` shows more.", warning)


def _reason(
    fitted: Fitted, spec: ProcessSpec, seed: int, records: Records, data: DataAsOf, names: Sequence[str], asked: bool
) -> str | None:
    fit = fitted.process.fit
    # Only the test for drift reads back to the fit.
    recent = data.history(names, min(fit.last, data.period) if spec.refit_drift else data.period)
    if reason := refit_reason(fitted.process, spec, recent, data.period):
        return reason
    if fit.seed != seed:
        return "the seed changed"
    if fit.last == data.period and not data.revised(fitted.revision, fit.last):
        return None
    if asked:
        return "a refit was asked for"
    if records.decisions.last_period() is None:
        return "the data changed before the first decision"
    if fit.last == data.period and records.decisions.get(data.period) is None:
        return "its data were corrected before it was used"
    return None


def _log_comparison(fit: Fit) -> None:
    for row in fit.choice:
        said = [f"held-out skill {row['skill']:.3f}"] if row["skill"] is not None else []
        verdict = " (chosen)" if row["chosen"] else ""
        _log.info('  kind = "%s": %s%s', row["kind"], ", ".join(filter(None, [*said, row["note"]])), verdict)
    for row in fit.comparison:
        figures = [
            f"{label} {row[key]:.{digits}f}"
            for key, label, digits in (("held_out", "held-out log-likelihood", 3), ("bic", "BIC", 1))
            if row[key] is not None
        ]
        verdict = " (chosen)" if row["chosen"] else ""
        _log.info("  regimes = %d: %s%s", row["regimes"], ", ".join(figures) or row["note"], verdict)
