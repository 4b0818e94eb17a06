import json

import numpy as np
import pytest
from scipy.optimize import linprog

from cutbank import InputError, backtest, open_project
from cutbank.cli import main
from cutbank.report import write_report
from tests.scheduler.small import HMM, PORTFOLIO_MODEL, TANK, TANK_MODEL, essence, fuel, make, returns, rows, write

PLAIN = {"kind": "independent", "samples": 3}


def new_periods(project, until="2020-03", **arguments):
    """Those that a backtest has to decide, and the backtest."""
    decided = []
    found = backtest(project, until=until, baselines=[], on_decision=decided.append, **arguments)
    return [each.period for each in decided], found


def test_a_backtest_decides_as_live_runs_do_and_leaves_their_log_alone(tmp_path, database_url):
    data, tables = fuel(), {"process": HMM | {"refit_every": 3}, "risk": {"regimes": "total_variation(radius=0.2)"}}
    folder, live = write(tmp_path / "tank", database_url, **tables), []
    for period in ("2020-01", "2020-02", "2020-03", "2020-04", "2020-05"):
        with open_project(folder) as project:
            project.ingest(data.loc[:period])
            live += project.run().decisions
    with open_project(folder) as project:
        project.ingest(data)
        views = ("v_decisions", "v_beliefs", "v_runs", "v_policies")
        before = [rows(project, f"SELECT * FROM {view}") for view in views]
        found = backtest(project, until="2020-05", baselines=[])
        assert essence(found.policy.decisions) == essence(live)
        assert [rows(project, f"SELECT * FROM {view}") for view in views] == before
        paid = [data.price[each.period] * each.decision["buy"] + 0.1 * each.decision["level"] for each in live]
        assert rows(project, "SELECT value FROM v_backtest_results WHERE metric = 'total'") == [
            (pytest.approx(sum(paid)),)
        ]


def test_it_resumes_after_a_stop_and_with_new_data(tmp_path):
    with make(tmp_path / "a", frame=fuel().loc[:"2020-03"], process=PLAIN) as project:
        seen = []
        with pytest.raises(KeyboardInterrupt):
            backtest(project, on_decision=seen.append, stop=lambda: len(seen) == 2)
        assert new_periods(project)[0] == ["2020-03"]
        project.ingest(fuel())
        decided, resumed = new_periods(project, "2020-04")
        assert decided == ["2020-04"]
        assert new_periods(project, "2020-02")[1].policy.metrics["periods"] == 2
    with make(tmp_path / "b", process=PLAIN) as project:
        assert essence(new_periods(project, "2020-04")[1].policy.decisions) == essence(resumed.policy.decisions)


def test_a_changed_setting_model_or_datum_starts_afresh(tmp_path):
    folder, everything = tmp_path / "tank", ["2020-01", "2020-02", "2020-03"]
    with make(folder, process=PLAIN) as project:
        _, first = new_periods(project)
        with open_project(folder, {"training.threads": 1}) as same:
            assert new_periods(same)[0] == []
        with open_project(folder, {"model.stages": 2}) as other:
            assert new_periods(other)[0] == everything
        (folder / "tank.py").write_text(TANK + "# a comment\n")
        project.ingest(fuel().loc[["2020-04"]] + 1, overwrite=True)
        assert new_periods(project)[0] == []
        (folder / "tank.py").write_text(TANK.replace("upper=30", "upper=12"))
        assert new_periods(project)[0] == everything
        (folder / "tank.py").write_text(TANK)
        assert new_periods(project)[1].policy == first.policy
        project.ingest(fuel().loc[["2020-02"]] + 1, overwrite=True)
        decided, corrected = new_periods(project)
        assert decided == everything
        assert corrected.policy.metrics["total"] != first.policy.metrics["total"]


def test_a_gap_in_history_is_passed_over_until_it_is_filled(tmp_path):
    with make(tmp_path / "tank", frame=fuel().drop("2020-02"), process=PLAIN) as project:
        assert new_periods(project)[0] == ["2020-01", "2020-03"]
        project.ingest(fuel())
        assert new_periods(project, "2020-02")[0] == ["2020-01", "2020-02"]


def test_the_mean_forecast_plans_on_the_historical_mean(tmp_path):
    data, model = fuel(), TANK_MODEL | {"holding_cost": 0.01}
    data.loc["2020-01", "price"] = 1.0
    with make(tmp_path / "tank", frame=data, model=model, process={"kind": "independent"}) as project:
        found = backtest(project, until="2020-01")
    assert list(found.baselines) == ["mean_forecast"]
    price, demand = np.array([data.loc["2020-01"], *[data.loc[:"2020-01"].mean()] * 2]).T
    balance = np.hstack([-np.eye(3), np.eye(3) - np.eye(3, k=-1)])
    best = linprog([*price, *[0.01] * 3], A_eq=balance, b_eq=[5, 0, 0] - demand, bounds=(0, 30))
    assert found.baselines["mean_forecast"].decisions[0].decision["buy"] == pytest.approx(best.x[0])


def test_a_custom_limit_is_set_against_what_happened(tmp_path):
    with make(tmp_path / "tank", process=PLAIN) as project:
        limit = """    stage.limit_cvar(stage.next_noise("price") * (12 - level.outgoing), 20 + buy, 0.5, "bill")\n"""
        (tmp_path / "tank" / "tank.py").write_text(
            TANK.replace("cost):", "cost, last):") + "    if not last:\n    " + limit
        )
        found = backtest(project, until="2020-05", baselines=[])
        page = write_report(project, tmp_path / "page.html").read_text("utf-8")
    made = [each.decision for each in found.policy.decisions]
    prices = fuel().price["2020-02":"2020-05"]
    excess = sorted(price * (12 - each["level"]) - 20 - each["buy"] for price, each in zip(prices, made, strict=False))
    assert found.policy.metrics["excess[bill]"] == pytest.approx(np.mean(excess[2:]))
    assert f"<i>bill</i> was {'broken' if np.mean(excess[2:]) > 0 else 'kept'}" in page


def test_a_portfolios_baselines_and_the_command(tmp_path, capsys):
    data, risk = returns(), {"regimes": "total_variation(radius=0.3)"}
    make(tmp_path / "p", frame=data, model=PORTFOLIO_MODEL, risk=risk).close()
    assert main(["-C", str(tmp_path / "p"), "backtest", "--from", "2020-02", "--until", "2020-04", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert list(found["baselines"]) == ["one_regime", "no_ambiguity", "mean_forecast", "equal_weights"]
    assert [each["period"] for each in found["periods"]] == ["2020-02", "2020-03", "2020-04"]
    assert {"belief", "policy_id", "decision", "gap", "certificate", "lower_bound"} <= found["periods"][0].keys()
    # With two assets, what one sale brings after its cost pays for the other purchase and its cost.
    low, high = sorted((1 + data.loc["2020-03"]) / 2 / 1.002)
    each = (high * 0.998 + low * 1.002) / 2
    assert found["baselines"]["equal_weights"]["total"] == pytest.approx(each * (1 + data.loc["2020-04"]).sum() - 1)
    with open_project(tmp_path / "p", {"risk": None}) as neutral:
        assert new_periods(neutral, "2020-04", first="2020-02")[1].policy.metrics == found["baselines"]["no_ambiguity"]
    assert main(["-C", str(tmp_path / "p"), "backtest", "--from", "2020-02", "--until", "2020-04"]) == 0
    assert f"{found['metrics']['total']:.2%}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"first": "2021-01"}, "data run from 2013-01 to 2020-12"),
        ({"first": "2020-05", "until": "2020-02"}, "no period from 2020-05 to 2020-02"),
        ({"first": "May"}, "not a period"),
        ({"baselines": ["one_regim"]}, "Did you mean 'one_regime'"),
        ({"baselines": ["equal_weights"]}, "does not apply"),
    ],
)
def test_bad_arguments_are_named(tmp_path, arguments, message):
    with make(tmp_path / "tank") as project, pytest.raises(InputError, match=message):
        backtest(project, **arguments)
