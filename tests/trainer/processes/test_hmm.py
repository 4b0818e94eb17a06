from itertools import product

import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from scipy.stats import multivariate_normal, norm

from cutbank.errors import InputError
from cutbank.trainer.processes.baum_welch import estimate
from cutbank.trainer.processes.fit import Fit
from cutbank.trainer.processes.gaussian import Regimes
from cutbank.trainer.processes.kinds import fit_process, load_process
from cutbank.trainer.processes.specs import ProcessSpec
from tests.trainer.processes import histories
from tests.trainer.processes.histories import COVARIANCES, MEANS, TRANSITION, monthly, needs_data, switching

TRUE = Regimes(np.array([0.3, 0.7]), np.array([1 / 3, 2 / 3]), TRANSITION, MEANS, COVARIANCES)


def fitted(values, previous=None, **keys):
    return fit_process(monthly(values), ProcessSpec(**{"restarts": 4} | keys), previous=previous)


def moments(fit):
    """Means and covariances in transformed units."""
    centre, scale = fit.arrays["centre"][0], fit.arrays["scale"][0]
    return centre + scale * fit.arrays["means"], fit.arrays["covariances"] * np.outer(scale, scale)


def test_the_filter_equals_a_sum_over_all_regime_paths():
    rows = switching(7)[0]
    rows[1, 0] = rows[3] = rows[6, 1] = np.nan

    def density(row, regime):
        seen = ~np.isnan(row)
        if not seen.any():
            return 1.0
        return multivariate_normal(MEANS[regime, seen], COVARIANCES[regime][np.ix_(seen, seen)]).pdf(row[seen])

    densities = np.array([[density(row, regime) for regime in range(2)] for row in rows])
    beliefs, scores = TRUE.filter(rows, TRUE.initial)
    for length in range(1, 8):
        joint = np.zeros(2)
        for path in product(range(2), repeat=length):
            chance = TRUE.initial[path[0]] * TRANSITION[path[:-1], path[1:]].prod()
            joint[path[-1]] += chance * densities[range(length), path].prod()
        assert beliefs[length - 1] == pytest.approx(joint / joint.sum(), rel=1e-10)
        assert scores[:length].sum() == pytest.approx(np.log(joint.sum()), rel=1e-12)


def test_a_wild_observation_points_to_the_wide_regime():
    beliefs, scores = TRUE.filter(np.array([[1e6, 1e6]]), TRUE.initial)
    assert beliefs.tolist() == [[1, 0]]
    assert np.isfinite(scores).all()


def test_hmmlearn_gives_the_same_likelihood_and_cannot_improve_it():
    logs = switching(400)[0] / 20
    fit = fitted(np.expm1(logs), transform="returns")
    peer = GaussianHMM(2, "full", init_params="", covars_prior=0, n_iter=50, tol=1e-8)
    peer.startprob_, peer.transmat_ = fit.arrays["initial"], fit.arrays["transition"]
    peer.means_, peer.covars_ = moments(fit)
    assert peer.score(logs) == pytest.approx(fit.log_likelihood, abs=1e-8)
    assert peer.predict_proba(logs)[-1] == pytest.approx(fit.arrays["belief"], abs=1e-10)
    assert peer.fit(logs).score(logs) == pytest.approx(fit.log_likelihood, abs=1e-3)


@pytest.mark.parametrize("missing", [0, 0.25])
def test_known_parameters_are_recovered(missing):
    rows = switching(6000)[0]
    rows[np.random.default_rng(1).random(rows.shape) < missing] = np.nan
    fit = fitted(rows, restarts=2)
    means, covariances = moments(fit)
    assert fit.arrays["transition"] == pytest.approx(TRANSITION, abs=0.02)
    assert means == pytest.approx(MEANS, abs=0.08)
    assert covariances == pytest.approx(COVARIANCES, abs=0.12)


def test_partly_missing_rows_count_as_in_the_closed_form():
    rows = np.random.default_rng(0).multivariate_normal([0, 0], COVARIANCES[0], 200)
    seen = rows[:, 0] < 0.7
    rows[~seen, 1] = np.nan
    slope, intercept = np.polyfit(rows[seen, 0], rows[seen, 1], 1)
    mean = rows[:, 0].mean()
    assert estimate(rows, 1, 1, 0).means[0] == pytest.approx([mean, intercept + slope * mean], abs=3e-3)


def test_seasons_leave_wet_and_dry_spells_rather_than_summer_and_winter():
    rows, wet = switching(600)
    summer = np.arange(600) % 12 < 6
    flows = np.exp(0.2 * rows + 3 * summer[:, None])

    def likeliest(seasons):
        process = load_process(fitted(flows, transform="log", seasons=seasons))
        beliefs, _ = process.regimes.filter(process.scaling.standardise(monthly(flows)), process.regimes.initial)
        return process, beliefs.argmax(axis=1)

    assert np.mean(likeliest("none")[1] == summer) > 0.95
    process, regimes = likeliest("month")
    assert np.mean(regimes == wet) > 0.95
    for table in process.tables():
        expected = np.exp(3 * (table.season < 6) + 0.2 * MEANS + 0.02 * COVARIANCES.diagonal(axis1=1, axis2=2))
        assert table.mean == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("criterion", ["held_out", "bic"])
def test_auto_finds_the_number_of_regimes(criterion):
    for rows, count in (switching(400)[0], 2), (np.random.default_rng(0).normal(size=(400, 2)), 1):
        fit = fitted(rows, regimes="auto", max_regimes=3, criterion=criterion, restarts=2)
        assert len(fit.arrays["means"]) == count
        assert [row["chosen"] for row in fit.comparison] == [number == count for number in (1, 2, 3)]
        assert fit.comparison[count - 1]["log_likelihood"] == pytest.approx(fit.log_likelihood)


def test_auto_makes_do_with_a_short_history():
    fit = fitted(switching(7)[0], regimes="auto")
    assert [row["chosen"] for row in fit.comparison] == [True, False, False, False]
    assert all("too little data" in row["note"] for row in fit.comparison)


def test_regimes_keep_their_numbers():
    rows = switching(400)[0]
    first = fitted(rows[:300])
    swapped = Fit(first.details, first.arrays | vars(load_process(first).regimes.reordered(np.array([1, 0]))))
    assert moments(fitted(rows, first))[0] == pytest.approx(MEANS, abs=0.3)
    assert moments(fitted(rows, swapped))[0] == pytest.approx(MEANS[::-1], abs=0.3)
    rows[340:380] += 10
    grown = fitted(rows, swapped, regimes=3, restarts=12)
    assert moments(grown)[0][:2] == pytest.approx(MEANS[::-1], abs=0.3)
    assert moments(fitted(rows[:300], grown))[0] == pytest.approx(MEANS[::-1], abs=0.3)


def test_a_regime_on_repeated_values_is_refused():
    with pytest.raises(InputError, match="collapsed"):
        fitted(np.tile([0.0, 0, 0, 1, 1, 1], 20))


def test_scenarios_have_their_regimes_moments_and_tails():
    fit = fitted(switching(300)[0], samples=500)
    for noise, mean, covariance in zip(load_process(fit).tables()[0].noises, *moments(fit), strict=True):
        assert noise.values.mean(axis=0) == pytest.approx(mean, abs=1e-10)
        assert np.cov(noise.values.T, bias=True) == pytest.approx(covariance, abs=1e-10)
        tail = np.sort(noise.values[:, 0])[:50].mean()
        assert (mean[0] - tail) / np.sqrt(covariance[0, 0]) == pytest.approx(norm.pdf(norm.ppf(0.1)) / 0.1, rel=0.01)


def test_planned_beliefs_share_outcomes_that_reproduce_each_regime_and_the_filter():
    fit = fitted(switching(300)[0], belief="planned", samples=2000)
    process, belief = load_process(fit), np.array([0.4, 0.6])
    lattice = process.lattice("1930-01", 2, belief, {})
    dry, wet = noises = lattice.layers[0].noises
    assert lattice.hidden
    assert dry.values is wet.values
    for noise, mean, covariance in zip(noises, *moments(fit), strict=True):
        assert noise.probabilities @ noise.values == pytest.approx(mean, abs=0.02)
        assert np.cov(noise.values.T, aweights=noise.probabilities) == pytest.approx(covariance, abs=0.03)
    for outcome in range(0, 4000, 100):
        joint = lattice.today * [dry.probabilities[outcome], wet.probabilities[outcome]]
        live = process.update(belief, "1930-02", dict(zip("ab", dry.values[outcome], strict=True)))
        assert joint / joint.sum() == pytest.approx(live, abs=0.01)


def test_todays_row_follows_the_belief_setting():
    belief = np.array([0.3, 0.7])
    for setting, weights, regime in ("most_likely", [0, 1], 1), ("posterior", belief, None):
        fit = fitted(switching(200)[0], belief=setting)
        lattice = load_process(fit).lattice("1930-01", 3, belief, {})
        assert lattice.today == pytest.approx(weights @ fit.arrays["transition"])
        assert (lattice.regime, lattice.hidden) == (regime, False)
        assert lattice.layers[0].noises[1] is lattice.layers[2].noises[1]


@needs_data
def test_the_industry_returns_reach_the_best_known_likelihood():
    history = histories.industries().between("1970-01", "2006-12")
    assert fit_process(history, ProcessSpec(regimes=3, transform="returns"), seed=1).log_likelihood > 4765


@needs_data
@pytest.mark.parametrize("source", [histories.brazil, histories.delaware])
def test_real_inflows_keep_their_monthly_means(source):
    history = source().until("2013-12")
    process = load_process(fit_process(history, ProcessSpec(transform="log", seasons="month", restarts=4)))
    means = [process.regimes.occupancy @ table.mean for table in process.tables()]
    assert np.array(means) == pytest.approx(np.nanmean(history.values.reshape(-1, 12, 4), axis=0), rel=0.1)
    assert process.regimes.transition.diagonal().min() > 0.5
