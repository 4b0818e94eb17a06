"""Small models at the edges of the engine's reasoning, each against a closed form or the extensive form."""

import math

import numpy as np
import pytest

import cutbank
from tests.models.chains import chain, plan_of, planner_of
from tests.trainer.test_policy import assert_closed_on, train

GROWTH = {"growth": [0.95, 1.05]}


def test_a_cycle_without_constants_that_rests_on_a_declared_bound():
    def build(stage, t):
        wealth, spend = stage.state("wealth"), stage.control("spend")
        stage.constraint(wealth.outgoing + spend == stage.noise("growth") * wealth.incoming)
        stage.constraint(spend <= 0.1 * wealth.incoming)
        stage.objective(spend)

    problem = cutbank.cyclic_graph(
        build, 1, discount=0.9, sense="max", initial_state={"wealth": 10}, noise=GROWTH, bound=1000
    )
    # Spending the most is best, which leaves 0.9 of the mean wealth each step.
    assert_closed_on(train(problem, gap=1e-6)[1], 1 / (1 - 0.9 * 0.9))


@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
def test_stages_without_constants_that_are_feasible_only_in_a_cone(size):
    def build(stage, t):
        a, b, move = stage.state("a"), stage.state("b"), stage.control("move", lower=-math.inf)
        stage.constraint(a.outgoing == stage.noise("growth") * a.incoming + move)
        stage.constraint(b.outgoing == stage.noise("growth") * b.incoming - move)
        stage.constraint(move <= 0.01 * a.incoming)
        stage.constraint(move >= -0.01 * b.incoming)
        stage.constraint(a.incoming <= 2 * b.incoming)
        stage.constraint(b.incoming <= 2 * a.incoming)
        stage.objective(a.outgoing + 2 * b.outgoing)

    problem = cutbank.linear_graph(build, 4, initial_state={"a": size, "b": size}, noise=GROWTH)
    assert_closed_on(train(problem, iterations=50)[1], cutbank.solve_extensive(problem).value)


def hedge(stage, t):
    """The limit needs a cover of 0.975, but judged one noise at a time it would need more than the 2 allowed."""
    cover, buy, sell = stage.state("cover", upper=2), stage.control("buy"), stage.control("sell")
    stage.constraint(cover.outgoing == 0.5 * cover.incoming + buy - sell)
    stage.objective(buy + 0.1 * sell)
    if t != "last":
        stage.limit_cvar(stage.next_noise("loss") - stage.next_noise("payout") * cover.outgoing, 0.1, 0.5)


def test_a_risk_limit_that_only_a_hedge_meets():
    model = {"initial_state": {"cover": 0}, "noise": {"loss": [1, 4], "payout": [1, 4]}}
    line = cutbank.linear_graph(hedge, [0, 1, 2, "last"], **model)
    assert_closed_on(train(line)[1], cutbank.solve_extensive(line).value)
    cycle = cutbank.cyclic_graph(hedge, 1, discount=0.5, **model)
    assert_closed_on(train(cycle, gap=1e-6, iterations=40)[1], 0.975 + 0.975 / 2)


def penalised(penalty, seed, penalties=5):
    rng = np.random.default_rng(seed)
    prices, demands = rng.uniform(1, 2, 4).tolist(), rng.uniform(1000, 3000, 3)

    def build(stage, t):
        stock, buy = stage.state("stock", upper=1e4), stage.control("buy", upper=3500)
        short = sum(stage.controls("short", range(penalties)).values())
        stage.constraint(stock.outgoing <= 0.99 * stock.incoming + buy + short - stage.noise("demand"))
        stage.objective(prices[t] * buy + penalty * short)

    return cutbank.linear_graph(build, 4, initial_state={"stock": 0}, noise={"demand": demands})


@pytest.mark.parametrize("penalty", [1e6, 1e8])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_huge_penalties_do_not_drown_the_costs_that_matter(penalty, seed):
    problem = penalised(penalty, seed)
    assert_closed_on(train(problem, gap=1e-7, iterations=60)[1], cutbank.solve_extensive(problem).value)


@pytest.mark.parametrize("penalty", [1e6, 1e10])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_host_of_penalties_neither_hides_a_gap_nor_keeps_training_for_ever(penalty, seed, caplog):
    problem = penalised(penalty, seed, penalties=30)
    result, optimum = train(problem, gap=1e-6)[1], cutbank.solve_extensive(problem).value
    assert result.lower_bound <= optimum * (1 + 1e-8) and result.upper_bound >= optimum * (1 - 1e-8)
    assert result.gap == pytest.approx(1 - result.lower_bound / result.upper_bound, abs=1e-7)
    assert result.iterations < 2000
    assert (result.status == "converged") == (result.gap <= 1e-6) == ("huge penalties" not in caplog.text)


def test_a_first_pass_round_a_cycle_ends_though_the_root_has_no_bound_yet():
    planner = planner_of("inventory", ["demand"], periodic=True, discount=0.6, holding_cost=0.2)
    process = chain(["demand"], [[[80], [100]], [[120], [150]]], [[0.9, 0.1], [0.2, 0.8]], belief="posterior")
    problem = plan_of(planner, process, {"demand": 100}, belief=(0.4, 0.6)).problem
    assert train(problem, iterations=0)[1].lower_bound is None
    policy, _ = train(problem, iterations=1)
    # Discounting leaves a fiftieth after eight steps, and underflows only after more than a thousand.
    assert max(len(policy.learned(node).cuts.slope) for node in policy.outline.nodes) < 100
