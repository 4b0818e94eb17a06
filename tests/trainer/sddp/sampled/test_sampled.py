"""The sampled certificate against a policy's exact cost, and its promises: the same bits, resuming, and its words."""

from dataclasses import replace

import numpy as np
import pytest

import cutbank
from cutbank.errors import InputError
from cutbank.trainer.modelling.problem import Problem
from cutbank.trainer.sddp import team
from cutbank.trainer.sddp.learner import Learner
from cutbank.trainer.sddp.sampled import testing
from cutbank.trainer.sddp.sampled.confidence import UNSEEN, error_of, upper_limit
from cutbank.trainer.sddp.sampled.excess import Excess
from cutbank.trainer.sddp.sampled.paths import follow
from tests.stress.coverage import ExactCost, draw_problem
from tests.trainer.random_problems import POLYHEDRAL, random_problem
from tests.trainer.sddp.test_feasibility import lakes
from tests.trainer.test_policy import ListJournal, tanks, train


@pytest.fixture
def sampling(monkeypatch):
    """Sample even where the tree could be gone through whole."""
    monkeypatch.setattr(testing, "SMALL_TREE", 0)


def half_trained(kind):
    policy, result = train(draw_problem(np.random.default_rng(1), kind), bounds="sampled", iterations=1)
    return policy, result, ExactCost(policy).value()


@pytest.mark.parametrize("kind", ["plain", "rare-cvar", "measures", "regimes", "beliefs"])
def test_a_small_tree_gets_the_policys_exact_cost(kind):
    _, result, cost = half_trained(kind)
    assert (result.certificate, result.confidence) == ("statistical", 0.95)
    assert result.lower_bound < result.upper_bound == pytest.approx(cost, rel=1e-9)


@pytest.mark.parametrize(
    ("kind", "most"), [("plain", 1), ("beliefs", 1), ("cycle", 1), ("cvar", 2.5), ("regimes", 2.5)]
)
def test_paths_are_unbiased_under_the_expectation_and_never_low_under_a_measure(kind, most):
    policy, result, cost = half_trained(kind)
    excess, rng = Excess(Learner(policy._context, policy._approximation)), np.random.default_rng(0)
    found = np.array([follow(excess, rng).excess() for _ in range(600)])
    error, true = 3.5 * found.std() / np.sqrt(len(found)), cost - result.lower_bound
    assert error < true / 2
    assert true - error <= found.mean() <= most * true + error


@pytest.mark.parametrize(
    "spec", [s for s in [*POLYHEDRAL.values(), "entropic(0.5)"] if cutbank.parse_risk(s).submodular]
)
def test_a_measure_that_says_it_is_submodular_is(spec):
    measure, rng = cutbank.parse_risk(spec), np.random.default_rng(0)
    reweigh = measure.bind(rng.dirichlet(np.ones(6)), np.zeros((6, 0)), ())

    def risk(values):
        weights, penalty = reweigh(values)
        return weights @ values - penalty

    for values, raised in zip(rng.normal(size=(50, 6)), rng.exponential(size=(50, 6)), strict=True):
        alone = sum(risk(values + step) - risk(values) for step in np.diag(raised))
        assert risk(values + raised) - risk(values) <= alone + 1e-12


@pytest.mark.parametrize("error", [0.025, 0.002])
def test_the_limit_is_the_quantile_of_randomly_weighted_means(error):
    rng = np.random.default_rng(1)
    values = rng.lognormal(0, 1.5, 64)
    means = rng.dirichlet(np.ones(65), 40_000) @ np.append(values, UNSEEN * values.max())
    assert upper_limit(values, error) == pytest.approx(np.quantile(means, 1 - error), rel=0.03)


def test_all_tests_together_use_no_more_than_the_allowed_error():
    assert 0.0499 < sum(error_of(test, 0.95) for test in range(1, 10_000)) <= 0.05


@pytest.mark.parametrize("kind", [{}, {"risk": "cvar(tail=0.3, weight=0.7)"}, {"hidden": True}, {"risk_limit": True}])
def test_training_closes_on_the_optimum(kind, sampling):
    problem = random_problem(7, **kind)
    result = train(problem, bounds="sampled", gap=0.01)[1]
    optimum = cutbank.solve_extensive(problem).value
    assert (result.status, result.certificate) == ("converged", "statistical") and result.gap <= 0.01
    assert result.lower_bound - 1e-9 <= optimum <= result.upper_bound + 1e-9


def test_the_first_decision_is_the_policys_and_ties_are_broken_alike_whatever_came_before():
    def build(stage, t):
        levels = stage.states("level", range(3), upper=9)
        used = stage.controls("used", range(3))
        for at, level in levels.items():
            stage.constraint(level.outgoing == level.incoming - used[at])
        stage.objective((2 - t) * (short := stage.control("short")))
        stage.constraint(sum(used.values()) + short == 4)

    problem = cutbank.linear_graph(build, 2, initial_state={"level": 5})
    policy, result = train(problem, bounds="sampled")
    for level in np.vstack([9 * np.eye(3), np.full(3, 5)]):
        policy.decide(0, {"level": level})
        assert policy.decide(0, {"level": 5}).values == result.decision


def test_hard_limits_hold_on_the_paths_of_a_tested_policy():
    policy, result = train(lakes(2), bounds="sampled", gap=1e-4)
    assert result.upper_bound == pytest.approx(cutbank.solve_extensive(lakes(2)).value, rel=1e-4)
    assert cutbank.simulate(policy, 50).states.xs(2, level="step").min(axis=None) >= 6


@pytest.mark.parametrize("paths", [1, 2])
def test_threads_change_nothing_and_a_test_can_be_repeated_from_the_cuts(paths, sampling, monkeypatch):
    monkeypatch.setattr(team, "LIGHT_CALL", 0)
    problem, journal = random_problem(5, "cvar(tail=0.5)"), ListJournal()
    settings = {"bounds": "sampled", "gap": 0.02, "paths": paths}
    one, other = train(problem, journal, threads=1, **settings)[1], train(problem, threads=3, **settings)[1]
    assert replace(one, seconds=0) == replace(other, seconds=0)
    again = cutbank.Policy(problem, cutbank.Settings(**settings), journal).certify(one.sample)
    assert (again.lower_bound, again.upper_bound, again.decision) == (one.lower_bound, one.upper_bound, one.decision)


def test_a_stored_policy_that_is_still_good_needs_only_the_test(sampling):
    problem, journal = tanks(3, 4), ListJournal()
    train(problem, journal)
    saves, result = len(journal.saved), train(problem, journal, bounds="sampled", gap=0.05)[1]
    assert (result.status, result.iterations, result.sample.test, len(journal.saved)) == ("converged", 0, 1, saves)


@pytest.mark.parametrize("limit", [{"iterations": 0}, {"time_limit": 0}])
def test_a_limit_ends_training_with_a_certificate(limit, sampling):
    result = train(tanks(3, 4), bounds="sampled", **limit)[1]
    assert result.status == next(iter(limit)).replace("iterations", "iteration_limit")
    assert result.certificate == "statistical" and result.upper_bound > cutbank.solve_extensive(tanks(3, 4)).value


def test_auto_goes_by_the_problems_size_and_a_wide_proven_gap_points_to_it(caplog):
    large = tanks(7, 12)
    assert train(tanks(3), bounds="auto")[1].certificate == "proven"
    assert cutbank.Policy(large, cutbank.Settings(bounds="auto"))._context.settings.bounds == "sampled"
    assert train(large, iterations=1)[1].confidence is None
    assert 'bounds = "auto"' in caplog.text


@pytest.mark.parametrize("confidence", [1, 95, 0.05])
def test_a_confidence_that_is_none_is_refused(confidence):
    with pytest.raises(InputError, match=r"such as 0\.95"):
        cutbank.Settings(confidence=confidence)


@pytest.mark.parametrize(
    ("risk", "certificate"),
    [("worst_case", "estimated"), ("cvar(tail=0.25)", "estimated"), ("cvar(tail=0.25, weight=0.75)", "statistical")],
)
def test_a_measure_that_ignores_most_outcomes_gets_no_confidence_from_a_sample(risk, certificate, monkeypatch):
    problem = cutbank.linear_graph(lake, 3, initial_state={"level": 5}, noise={"inflow": [1, 3, 6]}, risk=risk)
    assert cutbank.train(problem, bounds="sampled")[1].certificate == "statistical"  # followed whole
    monkeypatch.setattr(testing, "SMALL_TREE", 0)
    result = cutbank.train(problem, bounds="sampled")[1]
    assert result.certificate == certificate
    assert (result.confidence is None) == ("no weight to 67%" in (result.reason or "")) == (certificate == "estimated")


def test_paths_end_in_a_cycle_that_is_left_through_a_final_node():
    noise = {"inflow": [1, 6]}
    node = cutbank.linear_graph(lake, 1, initial_state={"level": 5}, noise=noise).nodes.popitem()[1]
    problem = Problem(
        {"run": replace(node, successors={"run": 0.7, "end": 0.3}), "end": node}, {"run": 1}, {"level": 5}
    )
    proven, sampled = (cutbank.train(problem, bounds=each, gap=0.01)[1] for each in ("both", "sampled"))
    assert (sampled.status, sampled.certificate) == ("converged", "statistical")
    assert sampled.lower_bound <= proven.upper_bound and proven.lower_bound <= sampled.upper_bound * (1 + 1e-9)


def lake(stage, t):
    level, hydro = stage.state("level", upper=10), stage.control("hydro", upper=5)
    stage.constraint(level.outgoing + hydro <= level.incoming + stage.noise("inflow"))
    stage.objective((3 + t) * (5 - hydro))


@pytest.mark.parametrize("spill_first", [False, True])
def test_water_that_the_cuts_give_no_worth_is_kept_and_not_spilled(spill_first):
    def build(stage, t):
        spill = stage.control("spill") if spill_first else None
        level = stage.state("level", upper=100)
        spill = stage.control("spill") if spill is None else spill
        stage.constraint(level.outgoing + 3 * spill + 10 == level.incoming + stage.noise("inflow"))
        stage.objective(1)

    problem = cutbank.linear_graph(
        build, 4, initial_state={"level": 20}, noise=lambda t: {"inflow": [30, 40] if t else 30}
    )
    policy, result = cutbank.train(problem, bounds="sampled")
    assert result.decision == {"level": 40, "spill": 0}
    assert policy.decide(2, {"level": 90}, {"inflow": 50}).values == pytest.approx({"level": 100, "spill": 10})


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_limit_is_the_same_in_any_unit(unit):
    values = np.random.default_rng(0).lognormal(size=50)
    assert upper_limit(unit * values, 0.05) / unit == pytest.approx(upper_limit(values, 0.05))
