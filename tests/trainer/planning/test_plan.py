import math

import numpy as np
import pytest

from cutbank.errors import InputError
from cutbank.trainer.calendar import period_range
from cutbank.trainer.exact.extensive import solve_extensive
from cutbank.trainer.planning.model import WrittenModel
from cutbank.trainer.policy import Policy
from tests.models.bounds import closes_on
from tests.models.chains import chain, plan_of, planner_of

NAMES = ["inflow_1", "snow"]
TRANSITION = [[0.8, 0.2], [0.3, 0.7]]
SCENARIOS = np.array([[[2.0, 0], [9, 1]], [[14, 2], [30, 3]]])
STEADY = chain(NAMES, SCENARIOS, TRANSITION)
SEASONAL = chain(NAMES, [SCENARIOS + month for month in range(12)], TRANSITION)


def river(**keys):
    return planner_of("cascade", NAMES, **({"reservoirs": 1, "demand": 30} | keys))


def plan_at(planner, process, period, belief=(1, 0), inflow=10, **known):
    return plan_of(planner, process, {"inflow_1": inflow}, period=period, belief=belief, **known)


def outline(*arguments, **keys):
    return Policy(plan_at(*arguments, **keys).problem).outline


def test_a_steady_rolling_horizon_meets_the_same_functions_every_period():
    planner = river(stages=4)
    first = outline(planner, STEADY, "2020-01")
    assert outline(planner, STEADY, "2023-07", inflow=3, state={"stored_1": 99}) == first
    other = outline(planner, STEADY, "2020-02", belief=(0.1, 0.9))
    assert other.address == first.address
    assert other.nodes.keys() ^ first.nodes.keys() == {"stage1_regime0", "stage1_regime1"}


def test_a_name_keeps_one_function_whatever_the_posterior():
    planner, process = river(stages=3), chain(NAMES, SCENARIOS, TRANSITION, belief="posterior")
    one, other = (outline(planner, process, "2020-01", belief=(p, 1 - p)).nodes for p in (0.3, 0.4))
    assert len(one.keys() ^ other.keys()) == 2
    assert all(one[name] == other[name] for name in one.keys() & other.keys())


def test_a_fixed_end_finds_the_functions_of_earlier_periods():
    planner = river(end="2020-05")
    first, later = (outline(planner, SEASONAL, period).nodes for period in ("2020-01", "2020-03"))
    assert later.keys() == {"2020-03_regime0", "2020-04_regime0", "2020-04_regime1"}
    assert later.items() <= first.items()
    assert list(plan_at(planner, SEASONAL, "2020-05").problem.nodes) == ["2020-05"]
    with pytest.raises(InputError, match="the horizon ended in 2020-05"):
        plan_at(planner, SEASONAL, "2020-06")


@pytest.mark.parametrize(("process", "demand"), [(SEASONAL, 30), (STEADY, list(range(20, 32)))])
def test_a_periodic_horizon_has_the_same_functions_from_any_month(process, demand):
    planner = river(periodic=True, discount=0.9, demand=demand)
    outlines = [outline(planner, process, period) for period in ("2020-01", "2020-12", "2027-05")]
    cycles = [{name: at for name, at in each.nodes.items() if name.startswith("cycle")} for each in outlines]
    assert len(cycles[0]) == 24
    assert cycles[0] == cycles[1] == cycles[2]
    assert outlines[2].nodes["today_cycle4_regime0"] == cycles[0]["cycle4_regime0"]


def test_a_periodic_horizon_is_the_limit_of_long_ones():
    demand = [20, 40, 25, 60, 20, 20, 45, 20, 20, 70, 20, 30]
    process = chain(NAMES, [[[[3.0 * month, 0]]] for month in range(12)])
    long, endless = (
        plan_at(river(discount=0.8, demand=demand, **horizon), process, "2020-08", (1,)).problem
        for horizon in ({"stages": 100}, {"periodic": True})
    )
    closes_on(endless, solve_extensive(long).value)


def test_stages_follow_the_calendar():
    demand = [100 + 10 * month for month in range(12)]
    planner = river(stages=3, demand=demand, thermal_costs=1, thermal_sizes=[], powers=[0, 0, 0], discount=0.5)
    plan = plan_at(planner, SEASONAL, "2020-11")
    assert solve_extensive(plan.problem).value == pytest.approx(200 + 210 / 2 + 100 / 4)
    assert plan.nodes[2] == ("stage3_season0_regime0", "stage3_season0_regime1")
    assert plan.problem.nodes["stage2_season11_regime1"].noise.values[:, 0].tolist() == [25, 41]


def test_each_distinct_stage_is_compiled_once(monkeypatch):
    compiled, compile_stage = [], WrittenModel.compile
    monkeypatch.setattr(
        WrittenModel, "compile", lambda model, step: compiled.append(step) or compile_stage(model, step)
    )
    planner = river(stages=30, demand=list(range(12)))
    for period in period_range("2020-01", "2021-06", "month"):
        plan_at(planner, SEASONAL, period)
    assert len(compiled) == 12


def test_only_a_missing_value_that_the_model_reads_stops_a_decision():
    planner = river(stages=2)
    assert plan_of(planner, STEADY, {"inflow_1": 1, "snow": math.nan}, belief=(1, 0)).problem.first
    for observation in ({"snow": 1}, {"inflow_1": math.nan}):
        with pytest.raises(InputError, match="cannot decide 2020-01: the model needs 'inflow_1'"):
            plan_of(planner, STEADY, observation, belief=(1, 0))


def test_planned_beliefs_hide_the_regimes_of_each_period():
    weights = [[0.4, 0.3, 0.2, 0.1], [0.1, 0.2, 0.3, 0.4]]
    process = chain(NAMES, SCENARIOS, TRANSITION, belief="planned", weights=weights)
    problem = plan_at(river(stages=3), process, "2020-01", belief=(0.25, 0.75)).problem
    assert problem.first == {"stage1_regime0": 0.25, "stage1_regime1": 0.75}
    assert problem.hidden == [[f"stage{number}_regime0", f"stage{number}_regime1"] for number in (1, 2, 3)]
    exact = solve_extensive(problem)
    assert closes_on(problem, exact.value).decision["stored_1"] == pytest.approx(exact.decision["stored_1"], abs=0.01)


@pytest.mark.parametrize(
    ("old", "new", "period", "pairs"),
    [
        ({"stages": 4}, {"stages": 4}, "2021-01", {"stage2_season1_regime1": "stage2_season1_regime1"}),
        (
            {"stages": 4},
            {"stages": 4},
            "2020-02",
            {"stage1_season1_regime0": "stage2_season1_regime0", "stage3_season3_regime1": "stage3_season2_regime1"},
        ),
        ({"end": "2020-04"}, {"end": "2020-09"}, "2020-02", {"2020-08_regime1": "2020-03_regime1"}),
        ({"periodic": True}, {"periodic": True}, "2020-05", {"today_cycle4_regime0": "cycle4_regime0"}),
        ({"periodic": True}, {"stages": 4}, "2020-01", {"stage3_season2_regime1": "cycle2_regime1"}),
    ],
)
def test_a_warm_start_looks_to_the_most_alike_old_node(old, new, period, pairs):
    before, after = (
        plan_at(river(discount=0.9, **horizon), SEASONAL, when) for horizon, when in ((old, "2020-01"), (new, period))
    )
    like = after.like(name for name, node in before.problem.nodes.items() if node.successors)
    assert pairs.items() <= like.items()
    assert like.keys() == {name for name, node in after.problem.nodes.items() if node.successors}
    assert after.like(["a node of a file"]) == {}


def test_a_recorded_state_is_checked():
    planner = river()
    planner.check_state("2020-01", {"stored_1": 120})
    with pytest.raises(InputError, match="'spill_1' is not a state of the model; its states are stored_1"):
        planner.check_state("2020-01", {"spill_1": 1})
    for value in (19, math.nan, math.inf):
        with pytest.raises(InputError, match="outside its bounds, 20 to 120"):
            planner.check_state("2020-01", {"stored_1": value})


def test_a_state_follows_an_edit_of_the_model(caplog):
    state = {"stored_1": 20 - 1e-10, "stored_3": 55}
    plan = plan_at(river(reservoirs=2, stages=2), STEADY, "2020-01", state=state)
    assert plan.problem.initial_state == {"stored_1": 20, "stored_2": 40}
    assert "no longer has the state 'stored_3'" in caplog.text
    assert "'stored_2' is new" in caplog.text
