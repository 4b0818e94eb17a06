"""Spectral measures: a step spectrum, any spectrum projected onto steps, and an average over preferences.

The method is that of Wu, Xu and Zheng.
"""

from abc import abstractmethod
from collections.abc import Sequence
from numbers import Real

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.risk.arguments import number, numbers, rows, shares, spec_text
from cutbank.trainer.risk.measure import RiskMeasure
from cutbank.trainer.risk.spectra import Spectra, Spectrum, read_spectra, step_spectra
from cutbank.trainer.risk.tails import TailMixture

Preferences = Sequence[float] | Sequence[Sequence[float]] | Floats
"""Rows of a spectrum's parameters. With one parameter, a flat list will do."""


class Spectral(TailMixture):
    """A step spectrum: `levels` from the best quantiles to the worst, changing at `breaks` or else at equal steps."""

    def __init__(self, levels: Sequence[float], breaks: Sequence[float] | None = None) -> None:
        self.levels = numbers("levels", levels, 0)
        self.breaks = None if breaks is None else numbers("breaks", breaks, 0, 1)
        if self.breaks is not None:
            if len(self.breaks) != len(self.levels) - 1:
                raise InputError(f"{len(self.levels)} levels need {len(self.levels) - 1} breaks between them")
            if (np.diff(1 - self.breaks, prepend=1.0, append=0.0) >= 0).any():
                raise InputError("breaks must rise, and lie strictly between 0 and 1")
        spectra = step_spectra(self.levels[None], self.breaks)
        self.tails, self.shares = spectra.tails, spectra.shares[0]

    @property
    def spec(self) -> str:
        return spec_text("spectral", levels=self.levels, breaks=self.breaks)


class Projection(RiskMeasure):
    """A measure made of spectra that were projected onto steps. It is never above the one with the spectra as given.

    Both bounds are for one use of the measure. Those of the stages add up, with their discounts.
    """

    spectra: Spectra

    @abstractmethod
    def _combine(self, errors: Floats) -> float:
        """The measure's error, from that of each preference."""

    def error_bound(self, largest: float, lipschitz: float | None = None) -> float:
        """Wu, Xu and Zheng's bound: Lipschitz modulus times step width times the `largest` absolute value.

        A family knows its modulus; give `lipschitz` for a function. Without a modulus the bound is infinite.
        """
        size, steps = number("largest", largest, 0), self.spectra.steps
        modulus = self._combine(self.spectra.modulus) if lipschitz is None else number("lipschitz", lipschitz, 0)
        return modulus * size / steps if steps and size else 0.0

    def spread_error_bound(self, spread: float) -> float:
        """A bound that needs no modulus, for values whose worst and best are at most `spread` apart."""
        return number("spread", spread, 0) * self._combine(self.spectra.shortfall)


class ProjectedSpectral(Projection, TailMixture):
    """One spectrum, averaged over each of `steps` equal steps. `preference` holds its parameters."""

    def __init__(
        self, spectrum: Spectrum, preference: float | Sequence[float] | None = None, steps: int | None = None
    ) -> None:
        given = [preference] if isinstance(preference, Real) else preference
        self.preference = np.zeros(0) if given is None else numbers("preference", given)
        self.spectra = read_spectra(spectrum, self.preference[None], steps)
        self.tails, self.shares = self.spectra.tails, self.spectra.shares[0]

    @property
    def spec(self) -> str:
        spectrum, steps = self.spectra.spectrum, self.spectra.steps
        if isinstance(spectrum, str):
            return spec_text("projected_spectral", spectrum=spectrum, preference=self.preference, steps=steps)
        return spec_text("spectral", levels=spectrum[0])

    def _combine(self, errors: Floats) -> float:
        return float(errors[0])


class AverageSpectral(Projection, TailMixture):
    """The mean of the spectral measures of `preferences`.

    Each has its entry in `probabilities`, or the share of `samples` that is nearest to it, or else an equal share.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        preferences: Preferences,
        probabilities: Sequence[float] | None = None,
        samples: Preferences | None = None,
        steps: int | None = None,
    ) -> None:
        self.preferences = rows("preferences", preferences)
        size = len(self.preferences)
        if samples is None:
            given = [1 / size] * size if probabilities is None else probabilities
            self.probabilities = shares("probabilities", given, size)
        elif probabilities is None:
            self.probabilities = voronoi_weights(self.preferences, read_samples(samples, self.preferences))
        else:
            raise InputError("give probabilities or samples, not both")
        self.spectra = read_spectra(spectrum, self.preferences, steps)
        self.tails = self.spectra.tails
        self.shares = self.probabilities @ self.spectra.shares / self.probabilities.sum()

    @property
    def spec(self) -> str:
        spectrum = self.spectra.spectrum
        return spec_text(
            "average_spectral",
            spectrum=spectrum,
            preferences=self.preferences,
            probabilities=self.probabilities,
            steps=self.spectra.steps if isinstance(spectrum, str) else None,
        )

    def _combine(self, errors: Floats) -> float:
        possible = self.probabilities > 0
        return float(self.probabilities[possible] @ errors[possible])


def read_samples(samples: Preferences, preferences: Floats) -> Floats:
    observed = rows("samples", samples)
    if observed.shape[1] != preferences.shape[1]:
        raise InputError(f"each sample must have {preferences.shape[1]} numbers, as each preference has")
    return observed


def voronoi_weights(centres: Floats, samples: Floats) -> Floats:
    """The share of the samples that is nearest to each centre. A tie goes to the first."""
    nearest = np.array([np.square(samples - centre).sum(axis=1) for centre in centres]).argmin(axis=0)
    return np.bincount(nearest, minlength=len(centres)) / len(samples)
