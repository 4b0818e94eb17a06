import io
import json
import sys

import pandas as pd
import pytest

import cutbank
from cutbank.cli import main
from cutbank.errors import InputError
from tests.scheduler.small import HMM, START, TANK_MODEL, essence, fuel, make, rows

SHOWN = "select issued, period, variable, member, value from v_forecasts order by 1, 2, 3, 4"
KNOWN = {"kind": "independent", "samples": 2, "known": ["price"]}


def coming(first, **columns):
    frame = pd.DataFrame(columns)
    return frame.set_axis(pd.period_range(first, periods=len(frame), freq="M").astype(str).rename("month"))


def test_a_forecast_acts_from_its_issue_on_and_changes_no_earlier_decision(tmp_path, database_url):
    with make(tmp_path / "plain") as plain:
        unaware = plain.run("2020-03").decisions
    with make(tmp_path / "p", database_url) as project:
        project.run("2020-01")
        observed = rows(project, "select count(*) from v_observations")
        before = cutbank.backtest(project, START, "2020-03", baselines=["mean_forecast"])
        assert project.forecast(coming("2020-02", price=[9.0] * 4), issued="2020-03").first == "2020-03"
        project.run("2020-03")
        decided = project.decisions()
        assert essence(decided[:2]) == essence(unaware[:2])
        assert decided[2].decision["buy"] > unaware[2].decision["buy"]
        assert rows(project, SHOWN) == [
            ("2020-03", month, "price", None, 9.0) for month in ("2020-03", "2020-04", "2020-05")
        ]
        assert rows(project, "select count(*) from v_observations") == observed

        after = cutbank.backtest(project, START, "2020-03", baselines=["mean_forecast"])
        assert essence(after.policy.decisions) == essence(decided)
        rules = [each.baselines["mean_forecast"].decisions[2].decision["buy"] for each in (before, after)]
        assert rules[1] > rules[0]
        tuned = cutbank.tune(project, {"seed": [1]}, first=START, until="2020-03", processes=1)
        assert tuned.points[0].metrics["total"] == pytest.approx(after.policy.metrics["total"])

        project.forecast(coming("2020-02", price=[0.1, 0.1, 0.1]), issued="2020-01")  # stored late, and dated back
        assert all(project.replay(each.period).matches for each in decided)


def test_a_known_column_is_simply_taken(tmp_path):
    frame = fuel().loc[:"2020-01"].assign(price=2.0)
    with make(tmp_path / "p", None, frame, process=KNOWN, model=TANK_MODEL | {"initial": {"level": 0}}) as project:
        project.forecast(coming("2020-02", price=[1.0, 1.5]))
        assert project.train().status == "converged"
        [decided] = project.run().decisions
        low, high = (each for (each,) in rows(project, "select value from v_scenarios order by 1"))
        # February also buys March's least demand, at 1.1 with holding. The rest is needed half the time, at 1.5.
        exact = 2 * frame.demand.iloc[-1] + (low + high) / 2 + 1.1 * low + 1.5 * (high - low) / 2
        assert decided.lower_bound == pytest.approx(exact, rel=1e-4)
        assert cutbank.simulate_project(project).policies["policy"].metrics["mean"] == pytest.approx(exact, rel=0.01)
        assert project.replay("2020-01").matches


def test_a_known_column_needs_no_observations_and_says_when_its_forecast_runs_out(tmp_path, caplog):
    with make(tmp_path / "p", None, fuel().loc[:"2020-01", ["demand"]], process=KNOWN) as project:
        with pytest.raises(InputError, match="'price', which has no observation or forecast"):
            project.run()
        project.forecast(coming("2020-01", price=[3.0, 1.0, 1.0, 1.0]).iloc[:2])
        assert [each.period for each in project.run().decisions] == ["2020-01"]
        assert "'price' has no forecast for 2020-03" in caplog.text
        assert project.status()["next_state"] == "waiting"


def test_the_latest_issue_counts_and_a_new_forecast_trains_only_the_stages_that_it_covers(tmp_path):
    with make(tmp_path / "p", process=HMM, model=TANK_MODEL | {"stages": 4}) as project:
        project.run("2020-01")
        project.forecast(coming("2020-03", price=[0.1]), issued="2020-01")
        project.forecast(coming("2020-03", price=[9.0]))
        project.forecast(coming("2020-03", price=[0.2]), issued="2020-01")
        assert project.run("2020-02").decisions[0].state["level"] > 5
        first_cuts = "select policy_id, min(cut_id) from v_cuts where node = 'stage2_regime0' group by 1"
        assert len(rows(project, first_cuts)) == 2
        assert len({cut for _, cut in rows(project, first_cuts)}) == 1
        assert [row[-1] for row in rows(project, SHOWN)] == [0.2, 9.0]


@pytest.mark.parametrize(
    "text",
    [
        "month,member,Preis\n2020-02,a,1.234\n2020-02,b,4.5\n",
        "Member;Datum;Preis\na;01.02.2020;1,234\nb;01.02.2020;4,5\n",
        "month,member,price,note\n2020-02,a,1.234,x\n2020-02,b,4.5,y\n",
    ],
)
def test_an_ensemble_is_read_like_any_other_file(text, tmp_path, capsys, monkeypatch):
    data = {"start": START, "rename": {"Preis": "price"}, "date_order": "dmy" if ";" in text else "ymd"}
    with make(tmp_path / "p", None, fuel().rename(columns={"price": "Preis"}), data=data) as project:
        for new in (2, 0):
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
            assert main(["-C", str(tmp_path / "p"), "forecast", "-", "--json"]) == 0
            assert json.loads(capsys.readouterr().out)["new"] == new
        assert rows(project, SHOWN) == [(START, "2020-02", "price", "a", 1.234), (START, "2020-02", "price", "b", 4.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("month,prize\n2020-02,1\n", "'prize' is neither an observed variable.*price"),
        ("month,price\n2019-02,1\n", "no value for 2020-01 or later"),
        ("month,member,price\n2020-02,1,2\n2020-02,2,3\n2020-02,2,4\n", "line 4"),
    ],
)
def test_a_bad_forecast_is_refused_whole(text, message, tmp_path):
    (tmp_path / "bad.csv").write_text(text)
    with make(tmp_path / "p") as project:
        with pytest.raises(InputError, match=message):
            project.forecast(coming("2019-02", demand=[1.0]), tmp_path / "bad.csv")
        assert rows(project, SHOWN) == []
