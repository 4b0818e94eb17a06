"""The way in: fit a process to a history, and put a fit to work."""

from dataclasses import replace

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer.calendar import shift
from cutbank.trainer.processes.autoregressive import Autoregression
from cutbank.trainer.processes.chain import RegimeChain
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.history import History
from cutbank.trainer.processes.hmm import fit_hmm
from cutbank.trainer.processes.independent import fit_independent
from cutbank.trainer.processes.kernel import KernelProcess
from cutbank.trainer.processes.markov import MarkovLattice
from cutbank.trainer.processes.process import Process
from cutbank.trainer.processes.quantisation import fit_markov_lattice
from cutbank.trainer.processes.residuals import fit_autoregression
from cutbank.trainer.processes.skill import fit_best
from cutbank.trainer.processes.specs import ProcessSpec
from cutbank.trainer.processes.trajectories import fit_kernel

_KINDS = {
    "hmm": (fit_hmm, RegimeChain),
    "independent": (fit_independent, RegimeChain),
    "kernel": (fit_kernel, KernelProcess),
    "autoregressive": (fit_autoregression, Autoregression),
    "lattice": (fit_markov_lattice, MarkovLattice),
}


def fit_process(
    history: History, spec: ProcessSpec, seed: int = 0, previous: Fit | None = None, *, lags: bool = True
) -> Fit:
    """Fit on all of `history`, or its last `spec.window` periods: pass `history.until(period)` to see nothing later.

    The same arguments give the same fit. Regimes take the numbers of the most alike regimes in `previous`.
    Without `lags`, `kind = "auto"` leaves out the autoregression.
    """
    from threadpoolctl import threadpool_limits

    if seed < 0:
        raise InputError(f"seed must be at least 0, not {seed}")
    start = max(len(history.values) - spec.window, 0) if spec.window else 0
    start += int(np.argmax(~np.isnan(history.values[start:]).all(axis=1)))
    history = replace(history, first=shift(history.first, start, history.frequency), values=history.values[start:])
    with threadpool_limits(1):  # the order of a threaded sum, and so its rounding, depends on the number of cores
        if spec.kind != "auto":
            return _KINDS[spec.kind][0](history, spec, seed, previous)

        def fitter(part: History, chosen: ProcessSpec) -> Process:
            # The previous fit has seen the held-out periods.
            return load_process(_KINDS[chosen.kind][0](part, chosen, seed, previous if part is history else None))

        return fit_best(history, spec, fitter, lags=lags)


def load_process(fit: Fit) -> Process:
    """The object that filters, plans and draws with a fit. It needs NumPy alone."""
    return _KINDS[fit.kind][1](fit)
