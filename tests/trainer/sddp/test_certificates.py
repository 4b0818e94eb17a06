"""What a certificate promises of the policy, and what training says when it has less to promise."""

import itertools

import numpy as np
import pytest

import cutbank
from cutbank.errors import ModelError
from cutbank.trainer.sddp import passes, stopping
from tests.trainer.test_policy import assert_closed_on, tanks, train, two_regimes


@pytest.mark.parametrize("promise", [{}, {"slopes": {"level": (-1000, 0)}}])
def test_the_policy_costs_no_more_than_the_upper_bound(promise):
    def month(stage, t):
        level, hydro, spill = stage.state("level", upper=10), stage.control("hydro"), stage.control("spill")
        thermal, short = stage.control("thermal", upper=1), stage.control("short")
        stage.constraint(level.outgoing + hydro + spill == level.incoming + stage.noise("inflow"))
        stage.constraint(hydro + thermal + short == [7, 7, 6][t])
        stage.objective(10 * thermal + 1000 * short)

    problem = cutbank.linear_graph(month, 3, initial_state={"level": 2}, noise={"inflow": [0, 4]}, **promise)
    policy, result = cutbank.train(problem, threads=1)
    paths = [[{"inflow": inflow} for inflow in path] for path in itertools.product([0, 4], repeat=3)]
    assert cutbank.simulate(policy, paths).totals.mean() == pytest.approx(9030, rel=1e-12)
    assert result.upper_bound >= 9030
    for level, inflow in itertools.product([0, 2, 5], [0, 4]):
        question = (1, {"level": level}, {"inflow": inflow})
        assert policy.decide(*question, successors={2: 1}).values == pytest.approx(policy.decide(*question).values)


def test_a_risk_limit_under_moments_that_exclude_the_nominal_distribution():
    def invest(stage, t):
        if t == 0:
            shares = stage.state("shares", upper=100).outgoing
            stage.limit_cvar(-stage.next_noise("gain") * shares, limit=5, tail=0.5)
        else:
            stage.objective(stage.noise("gain") * stage.incoming("shares"))

    # A mean gain of 0.1 leaves the loss a chance of 0.4, so the worst CVaR is 0.1 a share, and 50 are allowed.
    risk = {"kind": "wasserstein", "radius": 1, "moments": {"gain": [0.1, 1]}}
    model = {"initial_state": {}, "noise": {"gain": [-0.2, 0.3]}, "risk": risk, "root_risk": "expectation"}
    assert_closed_on(train(cutbank.linear_graph(invest, 2, sense="max", **model))[1], 5)


def test_a_bound_that_was_meant_for_the_whole_problem_is_found_out():
    def period(stage, t):
        stock, used = stage.state("stock"), stage.control("used", upper=1.5)
        stage.constraint(stock.outgoing == stock.incoming - used)
        stage.objective((t + 1) * (1.5 - used))

    with pytest.raises(ModelError, match="`bound` do not hold"):
        train(cutbank.linear_graph(period, 3, initial_state={"stock": 2}, bound=3.4))


@pytest.mark.parametrize("sampling", ["nominal", "dynamic"])
def test_a_pass_round_a_cycle_can_reach_any_depth(sampling):
    def period(stage, t):
        store, short = stage.state("store", upper=1000), stage.control("short")
        stage.constraint(store.outgoing <= store.incoming - 1 + short)
        stage.objective(1000 * short)

    problem = cutbank.cyclic_graph(period, 1, discount=0.9, initial_state={"store": 45})
    assert_closed_on(train(problem, gap=1e-4, sampling=sampling, iterations=100)[1], 1000 * 0.9**45 / 0.1)


def test_a_state_that_outgrows_the_discount_is_estimated_and_named(caplog):
    def year(stage, t):
        fund, paid = stage.state("fund"), stage.control("paid")
        stage.constraint(fund.outgoing == 2.24 * fund.incoming - 1.49 + paid)
        stage.objective(12 * paid + 18)

    result = train(cutbank.cyclic_graph(year, 1, discount=0.7, initial_state={"fund": 0}), gap=1e-4, iterations=50)[1]
    assert_closed_on(result, 12 * (1.49 + 1.49 / 1.24) + 60, "estimated")
    assert "give 'fund' an upper bound" in result.reason
    assert result.reason in caplog.text and result.summary()["reason"] == result.reason


def test_too_many_corners_are_the_reason_for_an_estimate():
    assert "'level[0]'" in (reason := train(tanks(), iterations=1)[1].reason) and "too many corners" in reason
    assert train(tanks(2), iterations=1)[1].reason is None


def test_training_without_a_limit_ends_and_says_why(monkeypatch):
    monkeypatch.setattr(stopping, "LONG_PATIENCE", 20)
    monkeypatch.setattr(passes, "backward_pass", lambda *_: None)  # as when no LP's answer can be verified
    result = cutbank.train(tanks(2))[1]
    assert (result.status, result.iterations) == ("iteration_limit", 20) and "have not come closer" in result.reason


def test_deciding_under_other_transitions_keeps_nothing():
    policy, _ = train(two_regimes(0.1))

    def held_after(count):
        for dry in np.random.default_rng(count).random(count):
            policy.decide("now", {"level": 0.0}, successors={"wet": 1 - dry, "dry": dry})
        known = policy._queries.approximation
        return (
            len(known.functions),
            len(known._tables),
            len(policy._queries._subproblems),
            len(policy._queries.worst_weights),
        )

    assert held_after(2) == held_after(5)


def test_a_converged_training_certifies_once_before_and_once_after(monkeypatch):
    calls, certify = [], cutbank.Policy.certify
    monkeypatch.setattr(cutbank.Policy, "certify", lambda policy: calls.append(1) or certify(policy))
    policy, _ = train(two_regimes(0.1))
    policy.decide("now", {"level": 0.0})
    assert len(calls) == 2


@pytest.mark.parametrize("bounds", ["both", "outer"])
def test_a_decision_ties_only_if_it_is_feasible_and_as_cheap(bounds):
    def build(stage, t):
        stock, north, south = stage.state("stock", upper=9), stage.control("north"), stage.control("south")
        stage.constraint(stock.outgoing == stock.incoming + north + south - 2)
        stage.objective((1 + t) * (north + south))

    policy, _ = train(cutbank.linear_graph(build, 2, initial_state={"stock": 0}), bounds=bounds, iterations=5)
    for north, south, stock, ties in [
        (4, 0, 2, True),
        (1, 3, 2, True),
        (1, 2, 1, False),
        (1, 2, 2, False),
        (5, -1, 2, False),
    ]:
        assert policy.ties_with({"north": north, "south": south, "stock": stock}) == ties
