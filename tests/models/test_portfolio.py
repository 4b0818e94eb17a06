import numpy as np
import pytest
from pydantic import ValidationError

from cutbank.errors import InputError
from cutbank.trainer.exact.extensive import solve_extensive
from cutbank.trainer.planning.model import Situation
from tests.models.bounds import closes_on
from tests.models.chains import chain, plan_of, planner_of
from tests.models.trees import portfolio_gain

ASSETS = ("steel", "oil & gas")
TRANSITION = np.array([[0.8, 0.15, 0.05], [0.3, 0.6, 0.1], [0.2, 0.3, 0.5]])
RETURNS = np.array(
    [
        [[0.09, 0.02], [0.01, 0.06], [-0.02, 0.01]],
        [[0.12, -0.03], [0.03, 0.08], [-0.08, -0.01]],
        [[0.18, 0.07], [-0.01, 0.05], [-0.15, -0.09]],
    ]
)
TODAY = {"steel": 0.1, "oil & gas": -0.2}
HELD = {"cash": 0.3, "steel": 0.5, "oil & gas": 0.25}


def exact(row, radius, loss_limit):
    keys = {"stages": 3, "cost": 0.003, "loss_limit": loss_limit, "tail": 0.2, "radius": radius}
    return portfolio_gain(RETURNS, TRANSITION, row, 0.3, [0.55, 0.2], **keys)


def problem_of(radius, loss_limit, start="most_likely"):
    regimes = f"total_variation(radius={radius})"
    planner = planner_of("portfolio", ASSETS, stages=3, loss_limit=loss_limit, tail=0.2, regimes=regimes)
    process = chain(ASSETS, RETURNS, TRANSITION, belief=start)
    return plan_of(planner, process, TODAY, belief=(0.3, 0.5, 0.2), state=HELD).problem


@pytest.mark.parametrize(("radius", "loss_limit"), [(0, 0.01), (0.1, 0.003), (0.1, 0.03), (0.3, 0.01), (0.3, 0.03)])
def test_bounds_hold_the_papers_lp_with_the_limit_binding(radius, loss_limit):
    optimum = exact(TRANSITION[1], radius, loss_limit)
    assert optimum < exact(TRANSITION[1], radius, loss_limit + 0.002) - 1e-5
    problem = problem_of(radius, loss_limit)
    assert solve_extensive(problem).value == pytest.approx(optimum, rel=1e-7)
    closes_on(problem, optimum, gap=1e-5, slack=1e-6)


def test_a_posterior_start_mixes_the_first_transition():
    optimum = exact(np.array([0.3, 0.5, 0.2]) @ TRANSITION, 0.1, 0.02)
    closes_on(problem_of(0.1, 0.02, "posterior"), optimum, gap=1e-5, slack=1e-6)


def test_a_limit_of_one_is_no_limit():
    problem = problem_of(0.1, 1)
    assert not any(node.stage.risk_limits for node in problem.nodes.values())
    closes_on(problem, exact(TRANSITION[1], 0.1, 1))


def test_the_decision_pays_for_its_trades_from_holdings_grown_by_todays_returns():
    decision = solve_extensive(problem_of(0.1, 0.01)).decision
    assert set(decision) == {"cash", *ASSETS, *(f"{side}[{asset}]" for side in ("buy", "sell") for asset in ASSETS)}
    assert decision["steel"] == pytest.approx(0.55 + decision["buy[steel]"] - decision["sell[steel]"])
    traded = sum(value for name, value in decision.items() if "[" in name)
    wealth = sum(decision[name] for name in HELD)
    assert traded > 0.1
    assert wealth == pytest.approx(1.05 - 0.003 * traded)
    realised = planner_of("portfolio", ASSETS).realised(Situation("2020-01", {**TODAY, "steel": 0.2}, HELD), decision)
    assert realised == pytest.approx(0.1 - 0.05 - 0.003 * traded)


def test_initial_holdings_do_not_earn_the_first_periods_return():
    planner = planner_of("portfolio", (*ASSETS, "signal"), assets=ASSETS, initial={"steel": 70})
    process = chain((*ASSETS, "signal"), np.dstack([RETURNS, RETURNS[..., 0]]), TRANSITION)
    plan = plan_of(planner, process, TODAY, belief=(1, 0, 0))
    assert plan.problem.initial_state == {"cash": 0, "steel": 70, "oil & gas": 0}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"loss_limit": 0.002}, "even selling everything"),
        ({"discount": 0.9}, "no discount"),
        ({"tail": 0}, "greater than 0"),
        ({"transaction_cost": float("nan")}, "finite"),
        ({"stages": True}, "integer"),
        ({"initial": {"cash": 0}}, "holds nothing"),
        ({"stages": 3, "end": "2030-01"}, "keep one"),
        ({"los_limit": 0.1}, "Extra inputs"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        planner_of("portfolio", ASSETS, **keys)


@pytest.mark.parametrize("assets", [("cash", "x"), ("x", "buy[x]"), ("_x",)])
def test_an_asset_that_the_decision_could_not_show_is_refused(assets):
    with pytest.raises(InputError, match="an asset cannot be called"):
        planner_of("portfolio", assets)


@pytest.mark.parametrize("name", ["buy[y]", "loss_limit", "balance[cash]", "Cash", "=1+1", "株; DROP"])
def test_other_names_are_only_names(name):
    def value(assets):
        process = chain(assets, RETURNS, TRANSITION)
        plan = plan_of(planner_of("portfolio", assets, stages=2), process, dict.fromkeys(assets, 0), belief=(1, 0, 0))
        return solve_extensive(plan.problem).value

    assert value((name, "x")) == pytest.approx(value(ASSETS))
