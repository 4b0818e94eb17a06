"""When a process should be fitted again."""

import numpy as np

from cutbank.trainer.calendar import steps_between
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.process import Process
from cutbank.trainer.processes.specs import ProcessSpec


def refit_reason(process: Process, spec: ProcessSpec, history: History, period: str) -> str | None:
    """Why `period` needs a new fit, as a phrase for the log, or None if it does not. No later row is read."""
    fit = process.fit
    if fit.settings != spec.fitting():
        return "the process settings changed"
    if (fit.names, fit.frequency) != (history.names, history.frequency):
        return "the variables changed"
    age = steps_between(fit.last, period, fit.frequency)
    if age < 0:
        return f"the fit has seen data after {period}"
    if 0 < spec.refit_every <= age:
        return f"{age} period{'s have' if age > 1 else ' has'} passed since the last fit"
    if spec.refit_drift:
        fall = drift(process, history, period, spec.drift_window)
        if fall is not None and fall > spec.refit_drift:
            return f"the predictive likelihood fell by {fall:.1f} standard errors"
    return None


def drift(process: Process, history: History, period: str, window: int) -> float | None:
    """How far the mean score of the last `window` complete periods is below what the fit expects, in standard errors.

    None until that many have been seen since the fit.
    """
    scores = process.scores(history, period)
    scores = scores[~np.isnan(scores)][-window:]
    if len(scores) < window:
        return None
    expected, deviation, *correlations = process.fit.arrays["score"]
    # Scores come in spells, so their mean varies more than that of independent ones.
    spells = sum((1 - lag / window) * value for lag, value in enumerate(correlations[: window - 1], start=1))
    inflation = 1 + 2 * max(spells, 0.0)
    return float((expected - scores.mean()) / (deviation * np.sqrt(inflation / window)))
