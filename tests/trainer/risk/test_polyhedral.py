"""Weights and linear forms against an LP over each set's definition."""

import numpy as np
import pytest
from pytest import approx

from cutbank.errors import ModelError
from cutbank.trainer.risk import parse_risk, polytope
from tests.trainer.risk import definitions as sets
from tests.trainer.risk.definitions import NAMES, distribution, dual_value, measured


def polyhedral_chi2(nominal, radius):
    return sets.shifted(nominal, np.sqrt(nominal), radius, np.sqrt(len(nominal)) * radius)


DEFINITIONS = {
    "expectation": lambda q, x: sets.tail_mixture(q, [1], [1]),
    "worst_case": lambda q, x: sets.simplex(len(q)),
    "cvar(tail=0.2)": lambda q, x: sets.tail_mixture(q, [0.2], [1]),
    "cvar(tail=1)": lambda q, x: sets.tail_mixture(q, [1], [1]),
    "cvar(tail=0.001, weight=0.3)": lambda q, x: sets.tail_mixture(q, [0.001, 1], [0.3, 0.7]),
    "spectral([0.5, 1, 3.5], [0.5, 0.9])": lambda q, x: sets.tail_mixture(q, [1, 0.5, 0.1], [0.5, 0.25, 0.25]),
    **{
        f"total_variation({radius})": lambda q, x, radius=radius: sets.shifted(q, np.ones(len(q)), 1, 2 * radius)
        for radius in (0, 0.15, 0.8, 1)
    },
    **{
        f"polyhedral_chi2({radius})": lambda q, x, radius=radius: polyhedral_chi2(q, radius)
        for radius in (0, 0.05, 0.4, 30)
    },
    **{
        f"wasserstein({radius}, {norm})": lambda q, x, radius=radius, norm=norm: sets.transported(q, x, radius, norm)
        for radius, norm in ((0, 1), (0.3, 1), (0.6, 2), (0.2, np.inf), (50, 2))
    },
}


def check(measure, definition, nominal, outcomes, values):
    weights, value = measured(measure, nominal, outcomes, values)
    assert value == approx(definition.worst(values), abs=2e-12)
    assert definition.holds(weights)
    assert dual_value(measure, nominal, outcomes, values) == approx(value, abs=1e-10)


@pytest.mark.parametrize("spec", DEFINITIONS)
def test_weights_are_the_worst_in_the_set(spec, seeds=range(25)):
    for seed in seeds:
        nominal, outcomes, values = distribution(seed)
        check(parse_risk(spec), DEFINITIONS[spec](nominal, outcomes), nominal, outcomes, values)


@pytest.mark.parametrize("spec", ["wasserstein(0.4, 2)", "polyhedral_chi2(0.1)"])
def test_many_outcomes_with_concave_values(spec):
    """Concave values put many outcomes on each envelope, more than the kernel first makes room for."""
    rng = np.random.default_rng(0)
    nominal, outcomes = rng.dirichlet(np.ones(60)), rng.random((60, 2)) * [3, 0]
    is_transport = spec.startswith("wasserstein")
    definition = sets.transported(nominal, outcomes, 0.4, 2) if is_transport else polyhedral_chi2(nominal, 0.1)
    check(parse_risk(spec), definition, nominal, outcomes, np.sqrt(outcomes[:, 0]))


@pytest.mark.parametrize("radius", [1e-9, 0.3, 1e6])
def test_polyhedral_chi2_keeps_tiny_probabilities_within_their_own_limits(radius):
    for seed in range(200):
        nominal, outcomes, values = distribution(seed)
        weights, _ = measured(parse_risk(f"polyhedral_chi2({radius})"), nominal, outcomes, values)
        possible = nominal > 0
        moves = np.abs(weights - nominal)[possible] / np.sqrt(nominal[possible])
        assert not weights[~possible].any()
        assert moves.max() <= radius * (1 + 1e-12) + 1e-15
        assert moves.sum() <= np.sqrt(len(nominal)) * radius * (1 + 1e-12) + 1e-15


@pytest.mark.parametrize("largest_tableau", [polytope.LARGEST_TABLEAU, 0], ids=["compiled", "ortools"])
def test_moment_bounds(largest_tableau, monkeypatch, seeds=range(40)):
    monkeypatch.setattr(polytope, "LARGEST_TABLEAU", largest_tableau)
    binding = 0
    for seed in seeds:
        nominal, outcomes, values = distribution(seed)
        a, b = outcomes.T
        moments = {
            "a": (a, nominal @ a - 0.05, nominal @ a + 0.02),
            "b": (b, nominal @ b, nominal @ b if seed % 2 else np.inf),
            "a * b": (a * b, -np.inf, nominal @ (a * b) + 0.1),
            "a*a": (a * a, nominal @ (a * a) - 0.1, nominal @ (a * a) + 0.1),
        }
        bounds = {key: moment[1:] for key, moment in moments.items()}
        measure = parse_risk({"kind": "wasserstein", "radius": 0.5, "norm": 2, "moments": bounds})
        definition = sets.transported(nominal, outcomes, 0.5, 2, moments.values())
        check(measure, definition, nominal, outcomes, values)
        binding += definition.worst(values) < sets.transported(nominal, outcomes, 0.5, 2).worst(values) - 1e-6
    assert binding >= 10


def test_moment_bounds_may_exclude_the_nominal_distribution_but_not_all():
    nominal, outcomes = np.array([0.5, 0.5]), np.array([[0.0, 0], [1, 0]])
    measure = parse_risk("wasserstein(0.3, moments={'a': [0.7, inf]})")
    assert measured(measure, nominal, outcomes, np.array([1.0, 0]))[0] == approx([0.3, 0.7], abs=1e-14)
    empty = parse_risk("wasserstein(0.1, moments={'a': [0.7, inf]})")
    for use in (empty.bind, empty.linear_form):
        with pytest.raises(ModelError, match="no distribution within"):
            use(nominal, outcomes, NAMES)


@pytest.mark.parametrize(("key", "message"), [("aa", "did you mean 'a'"), ("a*c", "'c'"), ("a*a*b", "product of two")])
def test_a_moment_of_an_unknown_noise_is_refused(key, message):
    with pytest.raises(ModelError, match=message):
        parse_risk(f"wasserstein(1, moments={{'{key}': [0, 1]}})").bind(np.ones(1), np.zeros((1, 2)), NAMES)


def test_extra_outcomes_follow_the_order_of_the_names():
    measure = parse_risk("wasserstein(1, extra_outcomes=[{'a': 1, 'b': 2}, {'b': 4, 'a': 3}])")
    assert measure.extra_outcomes(("b", "a")).tolist() == [[2, 1], [4, 3]]
    assert measure.extra_outcomes(()) is None
    with pytest.raises(ModelError, match="no value for the noise c"):
        measure.extra_outcomes(("a", "b", "c"))
    with pytest.raises(ModelError, match="unknown noise 'b'"):
        measure.extra_outcomes(("a",))


@pytest.mark.parametrize("spec", [*DEFINITIONS, "chi2(0.5)"])
def test_coherent_measures_move_and_scale_with_the_values(spec):
    for seed in range(20):
        nominal, outcomes, values = distribution(seed)
        value = measured(parse_risk(spec), nominal, outcomes, values)[1]
        for scale, shift in ((1e-9, 0), (1e12, 0), (1, 1e3)):
            moved = measured(parse_risk(spec), nominal, outcomes, scale * values + shift)[1]
            assert (moved - shift) / scale == approx(value, abs=2e-12)
