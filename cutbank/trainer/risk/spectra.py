"""Risk spectra, one for each preference, as mixtures of tail means.

A spectrum weighs the quantiles of a cost, from the best at 0 to the worst at 1. It never falls, and integrates to one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.risk.arguments import SUM_TOLERANCE, count, number, rows, tail_probability, unknown

DEFAULT_STEPS = 20
MOST_STEPS = 10_000

Spectrum = str | Callable[..., float] | Sequence[Sequence[float]]
"""A family's name; a function of the quantile and a preference's parameters; or each preference's levels."""

Shape = tuple[Callable[[Floats], Floats], float]
"""The weight that a spectrum gives to the worst so much of probability, and the spectrum's Lipschitz modulus."""


def _cvar(tail: float, weight: float = 1.0) -> Shape:
    tail, weight = tail_probability(tail), number("weight", weight, 0, 1)
    modulus = math.inf if weight > 0 and tail < 1 else 0.0
    return lambda worst: weight * np.minimum(worst / tail, 1) + (1 - weight) * worst, modulus


def _exponential(aversion: float) -> Shape:
    rate = number("aversion", aversion, 1e-12, 1e12)
    return lambda worst: np.expm1(-rate * worst) / math.expm1(-rate), -rate * rate / math.expm1(-rate)


def _gini(weight: float) -> Shape:
    weight = number("weight", weight, 0, 1)
    return lambda worst: worst + weight * worst * (1 - worst), 2 * weight


def _power(exponent: float) -> Shape:
    power = number("exponent", exponent, 1)
    return lambda worst: 1 - (1 - worst) ** power, math.inf if 1 < power < 2 else power * (power - 1)


def _proportional_hazard(exponent: float) -> Shape:
    power = number("exponent", exponent, 0, 1, above=True)
    return lambda worst: worst**power, math.inf if power < 1 else 0.0


FAMILIES: dict[str, tuple[Callable[..., Shape], tuple[str, ...]]] = {
    "cvar": (_cvar, ("tail", "weight")),
    "exponential": (_exponential, ("aversion",)),
    "gini": (_gini, ("weight",)),
    "power": (_power, ("exponent",)),
    "proportional_hazard": (_proportional_hazard, ("exponent",)),
}


@dataclass(frozen=True, eq=False)
class Spectra:
    """Step spectra with common `tails`, ascending; `shares` is (preferences, tails).

    `spectrum` and `steps` are the plain arguments that give these again. `steps` is None where nothing is projected.
    For each preference, `modulus` is the Lipschitz modulus before projection, infinite if there is none or it is not
    known, and `shortfall` bounds the weight that projection takes from any tail.
    """

    tails: Floats
    shares: Floats
    spectrum: str | Floats
    steps: int | None
    modulus: Floats
    shortfall: Floats


def step_spectra(levels: Floats, breaks: Floats | None = None) -> Spectra:
    """Spectra from their heights (spectra, steps), best quantiles first. Without `breaks` the steps are equal."""
    steps = levels.shape[1]
    tails = np.arange(steps, 0, -1) / steps if breaks is None else 1 - np.append(0.0, breaks)
    rises = np.diff(levels, prepend=0.0)
    if (rises < 0).any():
        raise InputError("a spectrum must not be negative, and must not fall from the best quantile to the worst")
    totals = rises @ tails
    if (wrong := np.abs(totals - 1) > SUM_TOLERANCE).any():
        raise InputError(f"a spectrum must integrate to 1, not {totals[wrong][0]:.9g}")
    shares, exact = rises * tails / totals[:, None], np.zeros(len(levels))
    return Spectra(tails[::-1].copy(), shares[:, ::-1].copy(), levels, None, exact, exact)


def read_spectra(spectrum: Spectrum, preferences: Floats, steps: int | None) -> Spectra:
    """The spectrum of each row of `preferences`, averaged over each of `steps` equal steps unless it has steps already.

    The `cvar` family is projected only if `steps` is given.
    """
    if not isinstance(spectrum, str) and not callable(spectrum):
        levels = rows("spectrum", spectrum)
        if len(levels) != len(preferences):
            raise InputError(f"spectrum must have a row of levels for each of the {len(preferences)} preferences")
        if steps is not None and steps != levels.shape[1]:
            raise InputError(f"steps is {steps}, but the rows of spectrum have {levels.shape[1]} levels")
        return step_spectra(levels)

    width = count("steps", DEFAULT_STEPS if steps is None else steps, MOST_STEPS)
    halves = np.arange(2 * width + 1) / (2 * width)
    if isinstance(spectrum, str):
        shapes = [_shape(spectrum, preference) for preference in preferences]
        if spectrum == "cvar" and steps is None:
            return _exact_cvars(preferences)
        within = np.array([weight_within(halves) for weight_within, _ in shapes])
        modulus = np.array([modulus for _, modulus in shapes])
    else:
        within = np.array([_integrate(spectrum, preference, halves) for preference in preferences])
        modulus = np.full(len(preferences), np.inf)
    levels = np.maximum.accumulate(np.maximum(np.diff(within[:, ::2])[:, ::-1] * width, 0.0), axis=1)
    # A concave function is nowhere further above a chord than twice what it is at the chord's middle.
    shortfall = np.maximum(2 * within[:, 1::2] - within[:, :-1:2] - within[:, 2::2], 0.0).max(axis=1)
    named = spectrum if isinstance(spectrum, str) else levels
    return replace(step_spectra(levels), spectrum=named, steps=width, modulus=modulus, shortfall=shortfall)


def _shape(family: str, preference: Floats) -> Shape:
    if family not in FAMILIES:
        raise unknown("spectrum", family, FAMILIES)
    shape, parameters = FAMILIES[family]
    if not 1 <= len(preference) <= len(parameters):
        raise InputError(
            f"a preference of the {family} spectrum is [{', '.join(parameters)}], not {preference.tolist()}"
        )
    return shape(*preference.tolist())


def _exact_cvars(preferences: Floats) -> Spectra:
    weights = preferences[:, 1] if preferences.shape[1] > 1 else np.ones(len(preferences))
    tails, places = np.unique(np.append(preferences[:, 0], 1.0), return_inverse=True)
    shares, exact = np.zeros((len(preferences), len(tails))), np.zeros(len(preferences))
    shares[np.arange(len(preferences)), places[:-1]] = weights
    shares[:, -1] += 1 - weights
    return Spectra(tails, shares, "cvar", None, exact, exact)


def _integrate(spectrum: Callable[..., float], preference: Floats, worst: Floats) -> Floats:
    """The weight of each tail in `worst`, which runs in equal steps from 0 to 1."""
    from scipy.integrate import quad

    arguments = tuple(preference.tolist())
    cells = np.array(
        [
            quad(spectrum, 1 - end, 1 - start, arguments, full_output=True, epsabs=1e-13, epsrel=1e-12, limit=200)[0]
            for start, end in pairwise(worst)
        ]
    )
    if not (np.diff(cells, append=0.0) <= 1e-9).all():
        raise InputError("a spectrum must not be negative, and must not fall from the best quantile to the worst")
    return np.append(0.0, cells.cumsum())
