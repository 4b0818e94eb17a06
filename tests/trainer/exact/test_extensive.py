"""The extensive form against known optima, and against searches that use no LP."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from cutbank.errors import InfeasibleError, ModelError, UnboundedError
from cutbank.trainer.exact.extensive import solve_extensive
from cutbank.trainer.formats.read import read_stochoptformat
from cutbank.trainer.modelling.problem import Node, Noise, Problem
from cutbank.trainer.modelling.stage import Stage
from tests.trainer.newsvendor import nested_optimum, newsvendor
from tests.trainer.random_problems import POLYHEDRAL, random_problem

CASES = Path(__file__).parents[4] / "shared" / "cases"
SPECS = ["expectation", "worst_case", "cvar(0.2, 0.6)", "total_variation(0.15)", "wasserstein(0.7, 2)"]


@pytest.mark.skipif(not CASES.exists(), reason="the folder of cases with known optima is not there")
def test_known_optima():
    rows = [row for row in json.loads((CASES / "optima.json").read_text()) if row["file"].startswith(("stor", "news"))]
    assert len(rows) >= 22
    for row in rows:
        problem = read_stochoptformat(CASES / row["file"], risk=row["risk"])
        assert solve_extensive(problem).value == approx(row["optimum"], rel=1e-10), row


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("across", ["risk", "regime_risk"])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_nested_risk_and_binding_risk_limits(spec, across, sense):
    values = []
    for limit in (None, (0.25, 0.3)):
        values.append(solve_extensive(newsvendor(spec, across, sense, limit)).value)
        assert values[-1] == approx(nested_optimum(spec, across, sense, limit), rel=1e-10)
    assert abs(values[1]) > abs(values[0]) + 1e-3


@pytest.mark.parametrize("limit", [None, (2.0, 0.3)])
def test_extra_outcomes(limit):
    spec = "wasserstein(0.7, extra_outcomes=[{'demand': 11, 'penalty': 9}])"
    value = solve_extensive(newsvendor(spec, limit=limit)).value
    assert value == approx(nested_optimum(spec, limit=limit), rel=1e-10)
    assert value > solve_extensive(replace(newsvendor("wasserstein(0.7)", limit=limit), risk=None)).value + 1e-3


def test_a_hidden_coin_is_guessed_by_bayes_rule():
    """Toss one of two coins twice, stake up to 1 on the first coin, and win or lose the stake."""
    toss, bet, pay = Stage(), Stage(), Stage()
    toss.control("idle", upper=0)
    bet.state("stake", lower=-1, upper=1)
    pay.objective(pay.noise("side") * pay.incoming("stake"))
    prior, heads, survival, nodes = {"a": 0.4, "b": 0.6}, {"a": 0.8, "b": 0.3}, {"a": 1.0, "b": 0.5}, {}
    for coin, side in (("a", 1.0), ("b", -1.0)):
        faces, chances = np.array([[1.0], [0.0]]), np.array([heads[coin], 1 - heads[coin]])
        noise = Noise(("heads",), faces, chances) if coin == "a" else Noise(("heads",), faces[::-1], chances[::-1])
        nodes[f"toss {coin}"] = Node(toss.compile(), noise, {f"bet {coin}": survival[coin]})
        nodes[f"bet {coin}"] = Node(bet.compile(), noise, {f"pay {coin}": 1.0})
        nodes[f"pay {coin}"] = Node(pay.compile(), Noise(("side",), np.array([[side]])))
    problem = Problem(nodes, {f"toss {coin}": prior[coin] for coin in prior}, {}, "max")
    joint = {coin: prior[coin] * survival[coin] * np.outer(*[[p, 1 - p]] * 2) for coin, p in heads.items()}
    hidden = replace(problem, hidden=[["toss a", "toss b"], ["bet a", "bet b"]])
    assert solve_extensive(hidden).value == approx(np.abs(joint["a"] - joint["b"]).sum(), rel=1e-12)
    assert solve_extensive(problem).value == approx(0.4 + 0.6 * 0.5, rel=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_risk_and_hiding_cost_something_and_the_worst_case_costs_most(seed):
    def cost(problem):
        return solve_extensive(problem).value * (1 if problem.sense == "min" else -1)

    mean, worst = cost(random_problem(seed)), cost(random_problem(seed, "worst_case"))
    for name, spec in POLYHEDRAL.items():
        if name not in ("wasserstein_extra", "wasserstein_moments"):
            assert mean - 1e-8 <= cost(random_problem(seed, spec)) <= worst + 1e-8, name
    hidden = random_problem(seed, hidden=True)
    assert cost(hidden) >= cost(replace(hidden, hidden=())) - 1e-8


def one_stage(lower, upper, least):
    stage = Stage()
    level, helper = stage.state("level", lower, upper), stage.control("_helper", upper=0)
    stage.constraint(level.outgoing + helper >= level.incoming + least)
    stage.objective(2 * level.outgoing + 1)
    return Problem({"only": Node(stage.compile())}, {"only": 0.5}, {"level": 1.0})


def test_the_first_decision_is_given_unless_it_is_random():
    solution = solve_extensive(one_stage(0, 9, 2))
    assert (solution.value, solution.decision) == (3.5, {"level": 3.0})
    assert solve_extensive(newsvendor("expectation")).decision is None


def test_infeasible_and_unbounded_are_told_apart():
    with pytest.raises(InfeasibleError):
        solve_extensive(one_stage(0, 1, 2))
    with pytest.raises(UnboundedError):
        solve_extensive(replace(one_stage(0, np.inf, 2), sense="max"))


def test_what_has_no_small_lp_is_refused_by_name():
    problem = one_stage(0, 9, 0)
    with pytest.raises(ModelError, match=r"cyclic \(only -> only\)"):
        solve_extensive(replace(problem, nodes={"only": replace(problem.nodes["only"], successors={"only": 0.9})}))
    with pytest.raises(ModelError, match=r"the root: chi2\(radius=0.1\) is not polyhedral"):
        solve_extensive(newsvendor("chi2(0.1)"))
    with pytest.raises(ModelError, match="more than 50 coefficients"):
        solve_extensive(random_problem(0), size_limit=50)
    with pytest.raises(ModelError, match="cannot have extra outcomes"):
        solve_extensive(random_problem(0, regime_risk=POLYHEDRAL["wasserstein_extra"]))
    with pytest.raises(ModelError, match="hidden"):
        solve_extensive(random_problem(0, "worst_case", hidden=True))
