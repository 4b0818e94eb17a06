"""The extensive form's answer does not depend on how a problem is written, and is never given unverified."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import cutbank
from cutbank import InfeasibleError, SolverError, UnboundedError, solve_extensive
from cutbank.trainer.highs import refinement
from tests.trainer.exact.disguises import in_other_units, with_ceilings, with_penalties
from tests.trainer.random_problems import POLYHEDRAL, random_problem


def test_a_tiny_coefficient_counts():
    def build(stage, t):
        stage.objective(1e-9 * stage.control("joules", lower=3e9))

    solution = solve_extensive(cutbank.linear_graph(build, 2, initial_state={}))
    assert (solution.value, solution.decision) == (approx(6, rel=1e-12), {"joules": 3e9})


@pytest.mark.parametrize(("seed", "spec"), list(enumerate(POLYHEDRAL.values())), ids=list(POLYHEDRAL))
def test_units_ceilings_and_penalties_change_nothing(seed, spec):
    rng, problem = np.random.default_rng(seed), random_problem(seed, spec, stages=2, risk_limit=seed % 2)
    plain = solve_extensive(problem)
    disguised, money, factor = in_other_units(with_ceilings(with_penalties(problem, rng), rng), rng)
    found = solve_extensive(disguised)
    assert found.value / money == approx(plain.value, rel=1e-9)
    for name, value in (plain.decision or {}).items():
        assert found.decision[name] / factor[name] == approx(value, abs=1e-8)


def shop(demand=10.0, capacity=np.inf, resale=0.0, penalty=None, stages=2, **options):
    def build(stage, t):
        stock, buy = stage.state("stock", upper=1e13), stage.control("buy", upper=capacity)
        sell, short = stage.control("sell"), stage.control("short", upper=np.inf if penalty else 0)
        stage.constraint(stock.outgoing == stock.incoming + buy + short - sell - stage.noise("demand"))
        stage.objective(2 * buy + stock.outgoing - resale * sell + (penalty or 0) * short)

    options = {"noise": {"demand": demand}} | options
    return cutbank.linear_graph(build, stages, initial_state={"stock": 0}, **options)


@pytest.mark.parametrize("seed", range(4))
def test_narrow_margins_are_told_apart_in_any_units(seed):
    def value(problem):
        disguised, money, _ = in_other_units(problem, np.random.default_rng(seed))
        return solve_extensive(disguised).value / money

    assert [value(shop(capacity=10, resale=2)), value(shop(resale=2))] == approx([40, 40], rel=1e-12)
    assert value(shop(capacity=1e13, resale=3)) == approx(2 * (30 - 1e13), rel=1e-13)
    assert value(shop(capacity=9, penalty=1e13)) == approx(2 * (18 + 1e13), rel=1e-13)
    with pytest.raises(InfeasibleError):
        value(shop(capacity=10 - 1e-7))
    with pytest.raises(UnboundedError):
        value(shop(resale=2 + 1e-7))


def test_stages_and_outcomes_of_tiny_weight_are_solved_too():
    assert solve_extensive(shop(stages=100, discount=0.5)).value == approx(40, rel=1e-12)
    rare = {"demand": [10, 1e13], "probability": [1, 1e-13]}
    assert solve_extensive(shop(noise=rare)).value == approx(44, rel=1e-11)


@pytest.mark.parametrize("lie", [{"status": 2}, {"status": 3}, {"x": 0.0}, {"eqlin": 0.0}])
def test_the_solver_is_not_taken_at_its_word(lie, monkeypatch):
    def lying(*arguments, linprog=refinement.linprog, **options):
        solved = linprog(*arguments, **options)
        if solved.status == 0:
            solved.x *= lie.get("x", 1.0)
            solved.eqlin.marginals *= lie.get("eqlin", 1.0)
            solved.status = lie.get("status", 0)
        return solved

    monkeypatch.setattr(refinement, "linprog", lying)
    with pytest.raises(SolverError, match="could be verified"):
        solve_extensive(shop())


IGNORING = ["expectation", "cvar(0.1)", "total_variation(0)", "wasserstein(0)", "polyhedral_chi2(5)"]
IGNORING += ["spectral([0, 2])", "wasserstein(100, moments={'demand': [0, 5]})"]


@pytest.mark.parametrize("spec", [*IGNORING, "worst_case", "total_variation(0.01)", "wasserstein(0.01)"])
def test_an_impossible_outcome_counts_only_if_the_measure_can_weigh_it(spec):
    outcome = shop(capacity=10, noise={"demand": [99, 5], "probability": [0, 1]}, risk=spec)
    calm, flood = (shop(demand, capacity=10).nodes["1"] for demand in (5, 99))
    first = replace(calm, successors={"flood": 0.0, "calm": 1.0}, regime_risk=cutbank.parse_risk(spec))
    regime = cutbank.Problem({"first": first, "calm": calm, "flood": flood}, {"first": 1.0}, {"stock": 0.0})
    for problem in (outcome, regime):
        if spec in IGNORING:
            assert solve_extensive(problem).value == approx(20)
        else:
            with pytest.raises(InfeasibleError):
                solve_extensive(problem)


def test_moments_may_exclude_the_nominal_distribution():
    """A mean gain of at least 0.1 leaves the loss a chance of 0.4, so the worst half loses 0.1 a share."""

    def invest(stage, t):
        if t == 0:
            stage.limit_cvar(-stage.next_noise("gain") * stage.state("shares", upper=100).outgoing, 5, tail=0.5)
        else:
            stage.objective(stage.noise("gain") * stage.incoming("shares"))

    risk = {"kind": "wasserstein", "radius": 1, "moments": {"gain": [0.1, 1]}}
    problem = cutbank.linear_graph(invest, 2, sense="max", initial_state={}, noise={"gain": [-0.2, 0.3]}, risk=risk)
    solution = solve_extensive(replace(problem, risk=None))
    assert (solution.value, solution.decision["shares"]) == approx((5, 50))
    for values in ([0.0, 0.0], [1.0, 0.0], [0.0, 1.0]):
        reweigh = problem.nodes["0"].risk.bind(np.full(2, 0.5), np.array([[-0.2], [0.3]]), ("gain",))
        assert reweigh(np.array(values))[0][0] <= 0.4 + 1e-12
