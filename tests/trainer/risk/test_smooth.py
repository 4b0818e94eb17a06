"""Chi-square and entropic weights against a general optimiser, and against arithmetic with hundreds of digits."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize
from scipy.special import rel_entr

from cutbank.trainer.risk import parse_risk
from tests.trainer.risk.definitions import NAMES, distribution, measured


def best_weights(objective, nominal, *limits):
    constraints = [{"type": "eq", "fun": lambda p: p.sum() - 1}, *({"type": "ineq", "fun": each} for each in limits)]
    bounds, options = [(0, 1)] * len(nominal), {"ftol": 1e-13, "maxiter": 500}
    solved = minimize(lambda p: -objective(p), nominal, bounds=bounds, constraints=constraints, options=options)
    return solved.x, -solved.fun


@pytest.mark.parametrize("seed", range(12))
def test_against_slsqp(seed):
    rng = np.random.default_rng(seed)
    nominal, values, size = rng.dirichlet(np.full(6, 3)), rng.normal(size=6), (0.2, 0.8, 1.5)[seed % 3]
    expected = {
        "chi2": best_weights(lambda p: p @ values, nominal, lambda p: size**2 - ((p - nominal) ** 2 / nominal).sum()),
        "entropic": best_weights(lambda p: p @ values - rel_entr(p, nominal).sum() / size, nominal),
    }
    for kind, (weights, value) in expected.items():
        found = measured(parse_risk(f"{kind}({size})"), nominal, np.zeros((6, 2)), values)
        assert found[0] == approx(weights, abs=1e-5)
        assert found[1] == approx(value, abs=1e-7)


def exact(nominal, values):
    """(probability, value) of the possible outcomes as decimals, with probabilities that sum to exactly one."""
    total = sum(map(Decimal, nominal))
    return [(Decimal(q) / total, Decimal(value)) for q, value in zip(nominal, values, strict=True) if q]


def chi2_dual(pairs, radius):
    """The least over thresholds of `threshold + sqrt((1 + radius^2) * mean(excess^2))`, by ternary search."""

    def bound(threshold):
        return threshold + ((1 + radius**2) * sum(q * max(value - threshold, 0) ** 2 for q, value in pairs)).sqrt()

    low, high = -10 / radius - 10, max(value for _, value in pairs)
    for _ in range(170):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (low, right) if bound(left) <= bound(right) else (left, high)
    return float(bound(high))


@pytest.mark.parametrize("radius", [1e-7, 0.3, 2.0, 1e9])
def test_chi2_weights_are_in_the_ball_and_meet_the_dual_bound(radius, seeds=range(40)):
    for seed in seeds:
        nominal, outcomes, values = distribution(seed)
        weights, value = measured(parse_risk(f"chi2({radius})"), nominal, outcomes, values)
        possible = nominal > 0
        assert not weights[~possible].any()
        moves = (weights - nominal)[possible] / np.sqrt(nominal[possible])
        assert np.linalg.norm(moves) <= radius * (1 + 1e-12) + 1e-15
        with localcontext(prec=60):
            assert value == approx(chi2_dual(exact(nominal, values), Decimal(radius)), abs=1e-12)


@pytest.mark.parametrize("aversion", [1e-12, 1e-4, 1.0, 400.0, 1e5])
def test_entropic_is_the_log_mean_exponential(aversion):
    for seed in range(60):
        nominal, outcomes, values = distribution(seed)
        weights, value = measured(parse_risk(f"entropic({aversion})"), nominal, outcomes, values)
        with localcontext(prec=60):
            terms = [q * (Decimal(aversion) * each).exp() for q, each in exact(nominal, values)]
            assert value == approx(float(sum(terms).ln() / Decimal(aversion)), abs=1e-12)
            assert weights[nominal > 0] == approx([float(term / sum(terms)) for term in terms], abs=1e-12)


@pytest.mark.parametrize("spec", ["chi2(0.3)", "entropic(2)"])
def test_there_is_no_linear_form(spec):
    assert parse_risk(spec).linear_form(np.ones(1), np.zeros((1, 2)), NAMES) is None
