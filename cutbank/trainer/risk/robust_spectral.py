"""The worst average spectral measure over preference distributions with given moments (Wu, Xu and Zheng)."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
from scipy import sparse

from cutbank.errors import InputError
from cutbank.trainer.arrays import Floats
from cutbank.trainer.risk.arguments import numbers, rows, spec_text
from cutbank.trainer.risk.measure import LinearForm, Reweigh
from cutbank.trainer.risk.polytope import Polytope, polytope
from cutbank.trainer.risk.spectra import Spectrum, read_spectra
from cutbank.trainer.risk.spectral import Preferences, Projection, read_samples
from cutbank.trainer.risk.tails import distortion, ranked_weights, tail_means


class RobustSpectral(Projection):
    """The worst over all distributions on `preferences` that have this `mean` and `covariance`.

    Without them, the moments are those of `samples`, or else those of the preferences, equally likely.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        preferences: Preferences,
        mean: float | Sequence[float] | None = None,
        covariance: float | Sequence[Sequence[float]] | None = None,
        samples: Preferences | None = None,
        steps: int | None = None,
    ) -> None:
        self.preferences = rows("preferences", preferences)
        self.spectra = read_spectra(spectrum, self.preferences, steps)
        size = self.preferences.shape[1]
        if mean is None and covariance is None:
            observed = self.preferences if samples is None else read_samples(samples, self.preferences)
            self.mean, self.covariance = _moments(observed)
        elif mean is None or covariance is None or samples is not None:
            raise InputError("give both mean and covariance, or samples, or none of the three")
        else:
            self.mean = numbers("mean", [mean] if isinstance(mean, Real) else mean)
            self.covariance = rows("covariance", [covariance] if isinstance(covariance, Real) else covariance)
        if self.mean.shape != (size,) or self.covariance.shape != (size, size):
            raise InputError(
                f"a preference has {size} numbers, so mean must have {size} and covariance {size} by {size}"
            )
        if not np.allclose(self.covariance, self.covariance.T, rtol=1e-9, atol=1e-15):
            raise InputError("covariance must be symmetric")
        self._distributions = _distributions(self.preferences, self.mean, self.covariance)

    @property
    def spec(self) -> str:
        spectrum = self.spectra.spectrum
        return spec_text(
            "robust_spectral",
            spectrum=spectrum,
            preferences=self.preferences,
            mean=self.mean,
            covariance=self.covariance,
            steps=self.spectra.steps if isinstance(spectrum, str) else None,
        )

    def bind(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> Reweigh:
        tails, shares, distributions = self.spectra.tails, self.spectra.shares, self._distributions
        knots = np.append(0.0, tails)
        weight_within = np.array([distortion(tails, row)[1] for row in shares])
        possible = np.flatnonzero(nominal)

        def reweigh(values: Floats) -> tuple[Floats, float]:
            # Every spectrum ranks the outcomes alike, so each preference's measure is a number, and the mix an LP.
            order = possible[values[possible].argsort()[::-1]]
            ranked, probabilities = values[order], nominal[order]
            reached, totals = np.zeros((2, len(order) + 1))
            probabilities.cumsum(out=reached[1:])
            (probabilities * ((ranked - ranked[-1]) / (ranked[0] - ranked[-1] or 1.0))).cumsum(out=totals[1:])
            mix = distributions.maximise(shares @ (np.interp(tails, reached, totals) / tails))
            return ranked_weights(order, reached[1:], knots, mix @ weight_within / mix.sum(), len(values)), 0.0

        return reweigh

    def linear_form(self, nominal: Floats, outcomes: Floats, names: tuple[str, ...]) -> LinearForm:
        """After the auxiliaries of the tail means come those means, and the price of each moment condition."""
        used = self.spectra.shares.any(axis=0)
        excesses, lower, means = tail_means(nominal, self.spectra.tails[used])
        conditions, target = self._distributions.matrix, self._distributions.target
        blocks: list[list[sparse.csr_array | None]] = [
            [excesses, None, None],
            [-means, sparse.eye_array(means.shape[0], format="csr"), None],
            [None, sparse.csr_array(-self.spectra.shares[:, used]), sparse.csr_array(conditions.T)],
        ]
        matrix = sparse.block_array(blocks)
        cost = np.append(np.zeros(matrix.shape[1] - len(target)), target)
        free = np.full(means.shape[0] + len(target), -np.inf)
        return LinearForm(cost, sparse.csr_array(matrix), np.append(lower, free))

    def _combine(self, errors: Floats) -> float:
        return float(errors.max())


def _moments(samples: Floats) -> tuple[Floats, Floats]:
    """Mean and covariance, by exact sums: they are written into the spec, which must be the same on every machine."""
    mean = np.array([math.fsum(column) for column in samples.T]) / len(samples)
    centred = (samples - mean).T
    return mean, np.array([[math.fsum(one * other) for other in centred] for one in centred]) / len(samples)


def _distributions(preferences: Floats, mean: Floats, covariance: Floats) -> Polytope:
    """The probabilities on the preferences that have these moments."""
    spans = np.ptp(preferences, axis=0)
    scale = np.where(spans > 0, spans, np.maximum(np.abs(mean), 1.0))
    centred = ((preferences - mean) / scale).T
    first, second = np.triu_indices(len(mean))
    conditions = np.vstack((np.ones(len(preferences)), centred, centred[first] * centred[second]))
    target = np.concatenate(([1.0], np.zeros(len(mean)), (covariance / np.outer(scale, scale))[first, second]))
    # Orthonormal conditions drop those that repeat others, and keep the simplex's pivots large.
    left, strengths, right = np.linalg.svd(conditions, full_matrices=False)
    kept = strengths > 1e-10 * strengths[0]
    coordinates = left[:, kept].T @ target
    consistent = np.abs(left[:, kept] @ coordinates - target).max() <= 1e-9
    found = polytope(sparse.csr_array(right[kept]), coordinates / strengths[kept]) if consistent else None
    if found is None:
        raise InputError(
            f"no distribution on these {len(preferences)} preferences has the mean {mean.tolist()} and the covariance "
            f"{covariance.tolist()}: add preferences, near the mean and far from it"
        )
    return found
