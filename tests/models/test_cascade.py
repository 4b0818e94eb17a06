import pytest
from pydantic import ValidationError

from cutbank.errors import InputError
from cutbank.trainer.exact.extensive import solve_extensive
from tests.models.bounds import closes_on
from tests.models.chains import chain, plan_of, planner_of

INFLOWS = ["inflow_1", "inflow_4", "inflow_7"]


def test_one_month_by_hand():
    planner = planner_of("cascade", ["inflow_1"], stages=1, reservoirs=2, initial_storage=[25, 35])
    solution = solve_extensive(plan_of(planner, None, {"inflow_1": 5}, period="2020-06").problem)
    # The top turbine passes 10 for a power of 11. With 15 of its own, the second passes 25 for 26. June needs 176.
    thermal = 176 - 11 - 26
    assert solution.value == pytest.approx(max(thermal, 2 * thermal - 10, 8 * thermal - 130))
    assert solution.decision["hydro"] == pytest.approx(37)


def test_spilled_water_reaches_the_next_reservoir():
    planner = planner_of(
        "cascade", ["inflow_1"], stages=1, reservoirs=2, initial_storage=[120, 20], flows=[1], powers=[1]
    )
    decision = solve_extensive(plan_of(planner, None, {"inflow_1": 300}).problem).decision
    assert decision["spill_1"] >= 299
    assert decision["stored_1"] + decision["stored_2"] + decision["spill_2"] == pytest.approx(140 + 300 - 1)


def test_the_papers_system_closes_on_its_extensive_form():
    planner = planner_of("cascade", INFLOWS, stages=3, initial_storage=25, measure="wasserstein(radius=1)")
    process = chain(INFLOWS, [[[1, 2, 1], [3, 3, 3], [4, 3.5, 4.5]]])
    problem = plan_of(planner, process, dict.fromkeys(INFLOWS, 3), period="2020-05").problem
    optimum = solve_extensive(problem).value
    assert optimum > 10
    closes_on(problem, optimum, gap=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial_storage": 10}, "not between"),
        ({"max_storage": [100, 120]}, "one for each"),
        ({"flows": [1]}, "same length"),
        ({"demand": [1, 2]}, "has 2 numbers"),
        ({"thermal_costs": [3, 2, 1]}, "must not fall"),
        ({"thermal_sizes": []}, "one number less"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        planner_of("cascade", INFLOWS, **keys)


@pytest.mark.parametrize("columns", [["flow"], ["inflow_0", "inflow_1"], ["inflow_11"]])
def test_no_inflow_is_left_unused(columns):
    with pytest.raises(InputError, match=r"inflow_1 .* to inflow_10"):
        planner_of("cascade", columns)
