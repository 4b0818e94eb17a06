"""Spectral measures against the integral of the quantile function."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import linprog

from cutbank.trainer.risk import parse_risk, polytope
from tests.trainer.risk.definitions import TIGHT, distribution, dual_value, measured, quantile_integral

SPECTRA = {
    "exponential": (4.0, lambda z, k: k * math.exp(-k * (1 - z)) / (1 - math.exp(-k))),
    "power": (3.0, lambda z, k: k * z ** (k - 1)),
    "gini": (0.7, lambda z, k: 1 - k + 2 * k * z),
    "proportional_hazard": (0.6, lambda z, k: k * (1 - z) ** (k - 1)),
    "cvar": (0.3125, lambda z, k: (z >= 1 - k) / k),
}


def mean_cvar(nominal, values, tail, weight):
    return quantile_integral(nominal, values, lambda z: (1 - weight) * z + weight * np.maximum(z - 1 + tail, 0) / tail)


@pytest.mark.parametrize("family", SPECTRA)
def test_projection_averages_each_step_and_stays_within_its_bounds(family):
    parameter, spectrum = SPECTRA[family]
    named = parse_risk(f"projected_spectral({family}, {parameter}, steps=8)")
    function = parse_risk({"kind": "projected_spectral", "spectrum": spectrum, "preference": parameter, "steps": 8})
    weight_below = np.vectorize(lambda z: quad(spectrum, 0, min(z, 1), (parameter,), points=[min(z, 0.6875)])[0])
    grid = np.linspace(0, 1, 9)
    on_grid, largest_error = weight_below(grid), 0
    for seed in range(15):
        nominal, outcomes, values = distribution(seed)
        stepped = quantile_integral(nominal, values, lambda z: np.interp(z, grid, on_grid))
        for measure in (named, function):
            assert measured(measure, nominal, outcomes, values)[1] == approx(stepped, abs=1e-8)
        assert dual_value(named, nominal, outcomes, values) == approx(stepped, abs=1e-8)
        error = quantile_integral(nominal, values, weight_below) - stepped
        bounds = [named.error_bound(np.abs(values).max())]
        bounds += [measure.spread_error_bound(np.ptp(values)) for measure in (named, function)]
        assert -1e-8 <= error <= min(bounds) + 1e-8
        largest_error = max(largest_error, error)
    assert largest_error > 1e-4


def test_the_error_bound_is_modulus_times_width_times_size():
    assert parse_risk("projected_spectral(power, 3, steps=10)").error_bound(5) == approx(6 * 0.1 * 5)
    assert parse_risk("average_spectral(gini, [0.2, 1], [0.75, 0.25], steps=4)").error_bound(1) == approx(0.8 / 4)
    assert parse_risk("robust_spectral(gini, [0.2, 0.5, 1], steps=4)").error_bound(1) == approx(2 / 4)
    assert parse_risk("projected_spectral(cvar, 0.25)").error_bound(1) == 0
    function = parse_risk({"kind": "projected_spectral", "spectrum": lambda z: 2 * z, "steps": 10})
    assert function.error_bound(1) == math.inf
    assert function.error_bound(1, lipschitz=2) == approx(0.2)


def test_the_average_weighs_each_preference_by_its_nearest_samples():
    preferences = [[0.1, 0.9], [0.5, 0.5], [0.9, 0.2]]
    samples = [[0.2, 0.8], [0.1, 1], [0.25, 0.75], [0.8, 0.1]]
    measure = parse_risk(
        {"kind": "average_spectral", "spectrum": "cvar", "preferences": preferences, "samples": samples}
    )
    assert measure.probabilities.tolist() == [0.75, 0, 0.25]
    for seed in range(20):
        nominal, outcomes, values = distribution(seed)
        expected = 0.75 * mean_cvar(nominal, values, 0.1, 0.9) + 0.25 * mean_cvar(nominal, values, 0.9, 0.2)
        assert measured(measure, nominal, outcomes, values)[1] == approx(expected, abs=1e-13)
        assert dual_value(measure, nominal, outcomes, values) == approx(expected, abs=1e-10)


@pytest.mark.parametrize("largest_tableau", [polytope.LARGEST_TABLEAU, 0], ids=["compiled", "ortools"])
def test_the_robust_measure_is_an_lp_over_preference_weights(largest_tableau, monkeypatch, seeds=range(95, 135)):
    monkeypatch.setattr(polytope, "LARGEST_TABLEAU", largest_tableau)
    for seed in seeds:
        rng = np.random.default_rng([seed, 1])
        preferences = rng.uniform(0.02, 1, (rng.choice([1, 2, 6, 10, 40]), 2))
        if seed % 4 == 0:
            preferences[:, 1] = 0.7  # its moment conditions then say nothing
        if seed % 4 == 1:
            preferences = np.ceil(preferences * 4) / 4
        truth = rng.dirichlet(np.ones(len(preferences)))
        mean = truth @ preferences
        first, second = (preferences - mean).T
        conditions = np.array([np.ones(len(truth)), first, second, first**2, first * second, second**2])
        covariance = (conditions @ truth)[[[3, 4], [4, 5]]]
        table = {"spectrum": "cvar", "preferences": preferences, "mean": mean, "covariance": covariance}
        measure = parse_risk({"kind": "robust_spectral", **table})

        nominal, outcomes, values = distribution(seed)
        each = np.array([mean_cvar(nominal, values, *preference) for preference in preferences])
        expected = -linprog(-each, A_eq=conditions, b_eq=conditions @ truth, options=TIGHT).fun
        weights, value = measured(measure, nominal, outcomes, values)
        assert value == approx(expected, abs=2e-12)
        assert not weights[nominal == 0].any()
        assert dual_value(measure, nominal, outcomes, values) == approx(value, abs=1e-9)
        # The weights are in the set, so they make no other values worse than the measure does.
        other = rng.normal(size=len(values))
        assert weights @ other <= measured(measure, nominal, outcomes, other)[1] + 1e-12


def test_robust_moments_come_from_samples_or_from_the_preferences():
    sampled = parse_risk("robust_spectral(gini, [0, 0.25, 0.5, 0.75, 1], samples=[0.2, 0.8])")
    assert (sampled.mean[0], sampled.covariance[0, 0]) == approx((0.5, 0.09))
    own = parse_risk("robust_spectral(gini, [0, 0.5, 1])")
    assert (own.mean[0], own.covariance[0, 0]) == approx((0.5, 1 / 6))
