import numpy as np
import pytest

import cutbank
from cutbank.errors import InputError
from cutbank.models.inventory import Inventory, Options
from cutbank.trainer.exact.extensive import solve_extensive
from cutbank.trainer.modelling.problem import Node, Noise, Problem
from cutbank.trainer.planning.model import Situation, Step
from tests.models.bounds import closes_on
from tests.models.chains import SHARED, chain, plan_of, planner_of

RETAIL = SHARED / "data/formats/fred_retail_sales_MRTSSM4453USN.csv"
LIKELIHOODS = [[0.8, 0.2], [0.2, 0.8]]


def dowson(*, hidden, **horizon):
    """The paper's problem. Where the demand model is known, one problem for each."""
    planner = planner_of("inventory", ["demand"], discount=0.9, **horizon)
    if hidden:
        process = chain(["demand"], [[[1]], [[2]]], np.eye(2), belief="planned", weights=LIKELIHOODS)
        return plan_of(planner, process, {"demand": 1}, belief=(0.5, 0.5)).problem
    process = chain(["demand"], [[[1]] * 4 + [[2]], [[1]] + [[2]] * 4], np.eye(2))
    return [plan_of(planner, process, {"demand": 1}, belief=belief).problem for belief in np.eye(2)]


def known_costs(periods):
    """Model A stocks 1 and buys the rest late. Model B stocks 2, and reorders what was sold."""
    total = (1 - 0.9**periods) / 0.1
    return 1.4 * total, 2 + 0.2 * total + 1.8 * (total - 1)


@pytest.mark.slow
def test_fifty_periods_with_the_model_known():
    assert sum(known_costs(50)) / 2 == pytest.approx(17.012386, abs=5e-7)
    for problem, cost in zip(dowson(hidden=False, stages=50), known_costs(50), strict=True):
        closes_on(problem, cost)


@pytest.mark.slow
def test_fifty_periods_with_the_model_hidden():
    result = closes_on(dowson(hidden=True, stages=50), 17.675261, gap=1e-3)
    assert result.decision.keys() == {"order", "stock"}


@pytest.mark.slow
def test_a_periodic_horizon_has_the_optimum_of_the_endless_problem():
    for problem, cost in zip(dowson(hidden=False, periodic=True), known_costs(np.inf), strict=True):
        closes_on(problem, cost)
    closes_on(dowson(hidden=True, periodic=True, capacity=10), 17.762875346, gap=1e-3)


def test_one_period_is_the_newsvendor():
    planner = planner_of("inventory", ["sales"], stages=1, shortage_cost=4, holding_cost=0.5, discount=0.8)
    solution = solve_extensive(plan_of(planner, chain(["sales"], [[[10], [20], [30], [40]]]), {"sales": 5}).problem)
    assert solution.decision["order"] == pytest.approx(30)  # the quantile (4 - 1) / (4 + 0.5)
    assert solution.value == pytest.approx(30 + 0.5 * (20 + 10) / 4 + 4 * 10 / 4)


@pytest.mark.parametrize(("demand", "left", "settled"), [(3, 2, 2 * 1), (9, 0, 4 * 2)])
def test_todays_demand_is_met_before_ordering(demand, left, settled):
    planner = planner_of("inventory", ["demand"], discount=0.5)
    plan = plan_of(planner, chain(["demand"], [[[1], [2]]]), {"demand": demand}, state={"stock": 5})
    assert plan.problem.initial_state == {"stock": left}
    situation = Situation("2020-01", {"demand": demand}, {"stock": 5})
    assert planner.realised(situation, {"order": 7, "stock": left + 7}) == settled + 7


def test_the_column_must_be_named_among_several():
    with pytest.raises(InputError, match=r"\[model\] demand.*'sales', 'price'"):
        planner_of("inventory", ["sales", "price"])


@pytest.mark.skipif(not RETAIL.is_file(), reason="the retail sales are not distributed")
def test_a_real_demand_series_is_stocked_for_its_december_peak(tmp_path):
    (tmp_path / "cutbank.toml").write_text(
        'name = "shop"\ndata = { start = "2022-11" }\nmodel = { kind = "inventory", stages = 4, holding_cost = 0.2 }\n'
        'process = { transform = "log", seasons = "month", samples = 10, restarts = 3, window = 96 }\n'
    )
    with cutbank.open_project(tmp_path) as project:
        project.ingest(cutbank.read(RETAIL).frame)
        november, december = project.run("2022-12").decisions
    sales = {str(day)[:7]: value for day, value in cutbank.read(RETAIL).frame.iloc[:, 0].items()}
    assert november.state["stock"] == pytest.approx(sales["2022-12"], rel=0.1)
    assert december.state["stock"] == pytest.approx(sales["2023-01"], rel=0.1)
    assert sales["2022-12"] > 1.4 * sales["2023-01"]


def test_set_up_costs_minimum_orders_and_lead_times_against_dynamic_programming():
    keys = {"setup_cost": 4.0, "minimum_order": 3.0, "capacity": 6.0, "lead_time": 1, "shortage_cost": 7.0}
    model = Inventory(Options(kind="inventory", initial_stock=2.0, **keys), "demand")
    demands, steps = (1, 3), [Step("2020-01", "month", first=t == 0, last=t == 3) for t in range(4)]
    noise = Noise(("demand",), np.array(demands, float)[:, None], np.full(2, 0.5))
    nodes = {
        str(t): Node(model.stage(step), noise, {} if step.last else {str(t + 1): 1.0}) for t, step in enumerate(steps)
    }

    def after_sales(t, left, arriving):
        orders = [order for order in (0, 3, 4, 5, 6) if left + arriving + order <= 6]
        return (
            0
            if t == 3
            else min(order + 4 * bool(order) + before_sales(t + 1, left + arriving, order) for order in orders)
        )

    def before_sales(t, stock, arriving):
        lefts = [stock - demand for demand in demands]
        return np.mean([max(left, -7 * left) + after_sales(t, max(left, 0), arriving) for left in lefts])

    assert solve_extensive(Problem(nodes, {"0": 1.0}, model.initial_state)).value == pytest.approx(after_sales(0, 2, 0))
    with pytest.raises(ValueError, match="give maximum_order or capacity"):
        Options(kind="inventory", setup_cost=1.0)
