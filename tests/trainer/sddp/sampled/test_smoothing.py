"""The entropic bound on a mixture of tail means: at one step, and along every path of a tree."""

import itertools
from unittest import mock

import numpy as np
import pytest
from scipy.special import logsumexp

import cutbank
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.sampled import paths, testing
from cutbank.trainer.sddp.sampled.excess import Excess
from cutbank.trainer.sddp.sampled.smoothing import smooth_mixture
from tests.stress.coverage import ExactCost

MEASURES = ["cvar(tail=0.5, weight=0.4)", "cvar(tail=0.1)", "cvar(tail=1)", "spectral(levels=[0.2, 0.4, 1, 2.4])"]


@pytest.mark.parametrize("spec", MEASURES)
def test_no_excesses_raise_the_risk_above_the_bound(spec):
    measure, rng = cutbank.parse_risk(spec), np.random.default_rng(0)
    for count, scale in itertools.product((1, 2, 4, 40), (1e-3, 0.3, 50)):
        nominal = rng.dirichlet(np.ones(count)) if count != 4 else np.array([0.25, 0.25, 0.0, 0.5])
        values, reweigh = rng.normal(size=count).round(1), measure.bind(nominal, np.zeros((count, 0)), ())
        law, bound = smooth_mixture(measure, nominal, values, scale)
        assert bound - reweigh(values)[0] @ values <= 2 * scale / (0.1 if "0.1" in spec else 1)
        for size in np.repeat(scale * np.array([0, 0.3, 1, 3, 100]), 20):
            excesses = size * rng.normal(size=count) * (rng.random(count) < rng.random())
            risk = reweigh(values + excesses)[0] @ (values + excesses)
            assert risk <= bound + scale * logsumexp(excesses / scale, b=law) + 1e-12 * (1 + size)


def lake(stages, risk, discount=1.0):
    def build(stage, t):
        level, hydro = stage.state("level", upper=9), stage.control("hydro", upper=5)
        thermal, short = stage.control("thermal", upper=2), stage.control("short")
        stage.constraint(level.outgoing + hydro <= level.incoming + stage.noise("in0"))
        stage.constraint(hydro + thermal + short == 5)
        stage.objective((1 + 3 * t % 7) * thermal + 40 * short)

    noise = {"in0": [1, 4, 7], "probability": [0.2, 0.5, 0.3]}
    return cutbank.linear_graph(build, stages, initial_state={"level": 4}, noise=noise, risk=risk, discount=discount)


@pytest.mark.parametrize(("spec", "discount"), [(MEASURES[0], 1.0), (MEASURES[3], 0.8)])
def test_the_mean_over_all_paths_is_at_least_the_exact_excess(spec, discount):
    policy, result = cutbank.train(lake(5, spec, discount), bounds="sampled", iterations=1, gap=0)
    exact, bounds = ExactCost(policy).value() - result.lower_bound, []
    excess = Excess(Learner(policy._context, policy._approximation))
    for scale in (0.1 * exact, exact):
        growths = []
        for chosen in map(iter, itertools.product(range(3), repeat=4)):
            with mock.patch.object(paths.Steering, "draw", lambda *_, chosen=chosen: (next(chosen), 1 / 3)):
                growths.append(paths.follow(excess, np.random.default_rng(0), scale).growth(scale))
        bounds.append(scale * np.log1p(np.mean(growths)))
    assert 0.1 < exact <= min(bounds) <= 4 * exact


@pytest.mark.slow
def test_a_long_horizon_is_tested_smoothly_and_the_test_repeats():
    policy, result = cutbank.train(lake(14, MEASURES[0]), bounds="sampled", gap=0.02)
    assert result.status == "converged" and result.sample.scale == pytest.approx(
        testing.SCALE * 0.02 * result.lower_bound
    )
    assert result.lower_bound - 1e-9 <= ExactCost(policy).value() <= result.upper_bound + 1e-9
    assert policy.certify(result.sample).upper_bound == pytest.approx(result.upper_bound, rel=1e-12)
