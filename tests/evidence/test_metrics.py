import statistics
from pathlib import Path

import numpy as np
import pytest

from cutbank.config.project import parse_config
from cutbank.evidence.baselines import equal_holding
from cutbank.evidence.metrics import distribution, of_decisions, of_returns, tail_mean
from cutbank.store.records import LoggedDecision


@pytest.mark.parametrize("seed", range(20))
def test_the_tail_mean_is_rockafellar_and_uryasevs_minimum(seed):
    rng = np.random.default_rng(seed)
    losses, tail = rng.normal(size=rng.integers(1, 40)), rng.uniform(0.01, 1)
    least = min(level + np.maximum(losses - level, 0).mean() / tail for level in losses)
    assert tail_mean(losses, tail) == pytest.approx(least)


def test_the_worst_tail_follows_the_sense():
    values = np.arange(1.0, 21.0)
    assert (distribution(values, "min")["cvar"], distribution(values, "max")["cvar"]) == (19.5, 1.5)


def test_a_portfolios_metrics_by_hand():
    config = parse_config({"name": "p", "model": {"kind": "portfolio", "tail": 0.5, "loss_limit": 0.2}}, Path())
    decisions = [
        LoggedDecision(
            period=f"2020-0{month}",
            status="time_limit" if month == 2 else "converged",
            revision=1,
            incoming={"cash": wealth / 2, "a": wealth / 2},
            outgoing={"cash": 0.0, "a": wealth},
            values={"cash": 0.0, "a": wealth, "buy[a]": traded * wealth, "sell[a]": 0.0},
        )
        for month, (wealth, traded) in enumerate([(200, 0.5), (220, 0.1), (176, 0), (158.4, 0.2), (237.6, 9)], 1)
    ]
    deviation = statistics.stdev([0.1, -0.2, -0.1, 0.5])
    expected = {"total": 0.188, "mean": 0.075, "deviation": deviation, "median": 0, "cvar": 0.15, "cvar_limit": 0.2}
    expected |= {"icvar": 0.075 / 0.225, "sharpe": 0.075 / deviation, "drawdown": 0.28, "turnover": 0.2, "open_gaps": 1}
    found = of_decisions(config, None, None, decisions)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert of_decisions(config, None, None, decisions[:1])["mean"] is None


def test_rounding_dust_makes_no_ratio():
    found = of_returns(np.array([1e-16, 0, 2e-16]), 0.1)
    assert (found["mean"], found["icvar"], found["sharpe"]) == (0, None, None)


@pytest.mark.parametrize("seed", range(20))
def test_equal_holdings_and_their_costs_use_up_the_wealth(seed):
    rng = np.random.default_rng(seed)
    held, cost = rng.random(rng.integers(1, 6)) * rng.integers(2), rng.uniform(0, 0.5)
    wealth = held.sum() + rng.random()
    each = equal_holding(held, wealth, cost)
    assert len(held) * each + cost * np.abs(each - held).sum() == pytest.approx(wealth)
