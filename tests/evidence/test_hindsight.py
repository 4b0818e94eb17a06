"""Hindsight's best plan, the user's own rules, and the value of what a backtest leaves in store."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import cutbank
from cutbank.errors import InputError
from tests.scheduler import small

RULES = """
def drain(state):
    return {"level": 0}

def hoard(observation, history):
    assert history["price"].iloc[-1] == observation["price"]
    return {"level": 30}

def beyond():
    return {"level": 31}
"""
NAMES = ["perfect_foresight", "rules.py:drain", "rules.py:hoard", "rules.py:beyond"]


def test_what_is_left_is_valued_and_nothing_beats_hindsight(tmp_path, database_url):
    tables = {"process": {"kind": "independent", "samples": 3}, "training": {"gap": 1e-7}}
    with small.make(tmp_path, database_url, **tables) as project:
        (tmp_path / "rules.py").write_text(RULES)
        found = cutbank.backtest(project, "2020-01", "2020-06", baselines=NAMES)
        project.run("2020-06")
        plan = project.policy().problem
        for view in ("decisions", "decision_log", "states", "results"):
            named = small.rows(project, f"select distinct strategy from v_backtest_{view}")
            assert {name for (name,) in named} == {"policy", *NAMES[:3]}
        assert cutbank.backtest(project, "2020-01", "2020-06", baselines=NAMES[:1]).baselines[NAMES[0]].backtest == (
            found.baselines[NAMES[0]].backtest
        )
        with pytest.raises(InputError, match="no function 'absent'"):
            cutbank.backtest(project, "2020-01", "2020-06", baselines=["rules.py:absent"])
    assert "sets level to 31" in found.failed["rules.py:beyond"] and len(repr(found)) < 300

    def later(level):
        rest = replace(plan, first=plan.nodes[next(iter(plan.first))].successors, initial_state={"level": level})
        return cutbank.solve_extensive(rest).value

    own = later(found.policy.decisions[-1].state["level"])
    for each in found.baselines.values():
        assert each.metrics["end_value"] == pytest.approx(later(each.decisions[-1].state["level"]) - own, abs=1e-4)
    price, demand = small.fuel().loc["2020-01":"2020-06"].to_numpy().T
    assert found.baselines["rules.py:drain"].metrics["total"] == pytest.approx(price @ demand - 5 * price[0])

    def best(end):
        balance = np.hstack([np.eye(6), np.eye(6, k=-1) - np.eye(6)])
        bounds = [(0, None)] * 6 + [(0, 30)] * 5 + [(end, end)]
        return linprog([*price, *[0.1] * 6], A_eq=balance, b_eq=demand - 5 * np.eye(6)[0], bounds=bounds).fun + later(
            end
        )

    hindsight = found.baselines["perfect_foresight"]
    total = hindsight.metrics["total_with_end"] + own
    assert total == pytest.approx(best(hindsight.decisions[-1].state["level"]))
    assert total <= min(map(best, np.linspace(0, 30, 7))) + 1e-6
    assert all(
        each.metrics["total_with_end"] + own >= total - 1e-6 for each in (found.policy, *found.baselines.values())
    )


@pytest.mark.parametrize(
    "model", [small.PORTFOLIO_MODEL, {"kind": "inventory", "stages": 2, "lead_time": 1, "shortage_cost": 4.0}]
)
def test_hindsight_leads_where_the_observation_settles_the_last_decision(tmp_path, model):
    frame = small.returns() if model["kind"] == "portfolio" else None
    with small.make(tmp_path, frame=frame, model=model, process={"kind": "independent", "samples": 4}) as project:
        found = cutbank.backtest(project, "2020-01", "2020-05", baselines=["perfect_foresight"])
    best, own = found.baselines["perfect_foresight"], found.policy
    if frame is None:  # each order is the demand that it arrives for
        demands = small.fuel()["demand"].loc["2020-03":"2020-05"].tolist()
        assert [each.decision["order"] for each in best.decisions[:3]] == pytest.approx(demands)
        assert best.metrics["total_with_end"] < own.metrics["total_with_end"]
    else:
        assert best.metrics["total"] > own.metrics["total"] and "end_value" not in best.metrics
