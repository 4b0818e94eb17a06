"""Data that are missing, late or corrected, states that differ from the plan, and replays through all of it."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sqlalchemy import text

from cutbank.errors import InputError
from cutbank.scheduler.cycle.due import MissingPeriodError
from cutbank.scheduler.project import open_project
from cutbank.store.observations import Observations
from cutbank.trainer.processes.kinds import load_process
from tests.scheduler.small import HMM, PORTFOLIO_MODEL, TANK, dump, fuel, make, returns, rows, write


def periods(decisions):
    return [each.period for each in decisions]


def forward_filter(project, data):
    """The belief after the last row, by the textbook recursion over all of them. An empty row says nothing."""
    process = load_process(project.records().fits.load(project.records().fits.latest().id))
    chain, scaling = process.regimes, process.scaling
    belief = prior = chain.initial
    for row in (data.to_numpy() - scaling.centre[0]) / scaling.scale[0]:
        laws = zip(chain.means, chain.covariances, strict=True)
        belief = prior * (1 if np.isnan(row).all() else np.array([multivariate_normal(*law).pdf(row) for law in laws]))
        belief = belief / belief.sum()
        prior = belief @ chain.transition
    return belief


def test_a_missing_period_stops_the_catch_up_by_name_until_it_comes(tmp_path, database_url):
    with make(tmp_path / "tank", database_url, fuel()[:"2020-04"].drop("2020-03")) as project:
        with pytest.raises(MissingPeriodError, match=r"no data for 2020-03.*cutbank skip 2020-03"):
            project.run()
        assert periods(project.decisions()) == ["2020-01", "2020-02"]
        assert (project.status()["next_state"], project.status()["last_run"]["status"]) == ("missing", "failed")
        assert project.run("2020-02").decisions == ()
        project.ingest(fuel())
        assert periods(project.run("2020-04").decisions) == ["2020-03", "2020-04"]


def test_a_skipped_period_moves_the_belief_but_not_the_state(tmp_path, database_url):
    data = fuel()[:"2020-04"]
    data.loc["2020-02":"2020-03"] = np.nan
    with make(tmp_path / "tank", database_url, data) as project:
        assert project.skip("2020-02", "2020-03") == ["2020-02", "2020-03"]
        first, second = project.run().decisions
        assert second.period == "2020-04"
        assert project.records().decisions.get("2020-04").incoming == pytest.approx(first.state)
        assert second.belief == pytest.approx(forward_filter(project, data), rel=1e-6)
        assert project.replay("2020-04").matches
        with pytest.raises(InputError, match="decided up to 2020-04"):
            project.skip("2020-04", "2020-06")


@pytest.mark.parametrize("setting", [{"holidays": ["2020-12-25"]}, {"missing_periods": "skip"}])
def test_holidays_are_passed_over_if_the_configuration_says_so(tmp_path, setting):
    days = pd.bdate_range(end="2020-12-28", periods=96).strftime("%Y-%m-%d")
    data, table = fuel().set_axis(days).drop("2020-12-25"), {"frequency": "business_day", "start": "2020-12-24"}
    with make(tmp_path / "tank", frame=data, data=table) as project, pytest.raises(InputError, match="holidays"):
        project.run()
    with open_project(write(tmp_path / "tank", data=table | setting)) as project:
        project.run()
        assert periods(project.decisions()) == ["2020-12-24", "2020-12-28"]
        assert list(project.records().decisions.skipped()) == ["2020-12-25"]


def test_a_start_before_the_data_is_named(tmp_path):
    with make(tmp_path / "tank", data={"start": "2001-01"}) as project:
        with pytest.raises(InputError, match="2001-01, but the data begin in 2013-01"):
            project.run()
        assert project.decisions() == []


def test_a_missing_value_that_the_model_needs_is_named_and_can_be_supplied(tmp_path):
    data = fuel()[:"2020-02"]
    data.loc[["2015-06", "2020-02"], "price"] = np.nan
    with make(tmp_path / "tank", frame=data) as project:
        with pytest.raises(InputError, match="cannot decide 2020-02: the model needs 'price'"):
            project.run()
        assert periods(project.decisions()) == ["2020-01"]
        assert project.ingest(fuel()["2020-02":"2020-02"]).new == 1
        assert periods(project.run().decisions) == ["2020-02"]


@pytest.mark.parametrize("corrected", ["2020-02", "2020-01"], ids=["after the fit", "within the fit"])
def test_later_beliefs_use_a_correction_and_logged_decisions_stay(tmp_path, database_url, corrected):
    data = fuel()[:"2020-04"]
    data.loc["2020-02":] = [2.6, 10.0]  # between the regimes, so that the past keeps its weight
    wrong = data.copy()
    wrong.loc[corrected], data.loc[corrected] = [2.1, 8.5], [3.1, 11.5]
    with make(tmp_path / "tank", database_url, wrong) as project:
        logged = project.run("2020-02").decisions
        assert logged[-1].belief == pytest.approx(forward_filter(project, wrong[:"2020-02"]), rel=1e-6)
        with pytest.raises(InputError, match="--overwrite"):
            project.ingest(data)
        assert project.ingest(data, overwrite=True).changed == 1
        for later in project.run().decisions:
            assert later.belief == pytest.approx(forward_filter(project, data[: later.period]), rel=1e-6)
            assert later.belief != pytest.approx(forward_filter(project, wrong[: later.period]), rel=1e-3)
        assert project.decisions(until="2020-02") == list(logged)
        assert all(project.replay(each.period).matches for each in project.decisions())


def test_a_period_reads_no_more_than_its_own_data_and_the_last(tmp_path, monkeypatch):
    sizes, read = [], Observations.read

    def watched(*arguments, **options):
        series = read(*arguments, **options)
        sizes.append(len(series.periods))
        return series

    with make(tmp_path / "tank") as project:
        project.run("2020-05")
        monkeypatch.setattr(Observations, "read", watched)
        assert len(project.run("2020-06").decisions) == 1
    assert max(sizes) == 2


def test_the_next_period_starts_from_a_recorded_state(tmp_path, database_url):
    with make(tmp_path / "tank", database_url) as project:
        project.record("2019-12", {"level": 12.0})
        (first,) = project.run("2020-01").decisions
        project.record("2020-01", {"level": 1.0})
        actual = project.record("2020-01", {"level": 17.5, "buy": 3.0})
        assert (actual.state, actual.actions) == ({"level": 17.5}, {"buy": 3.0})
        second, third = project.run("2020-03").decisions
        for decided, level in ((first, 12.0), (second, 17.5), (third, second.state["level"])):
            expected = level + decided.decision["buy"] - fuel().loc[decided.period, "demand"]
            assert decided.state["level"] == pytest.approx(expected, abs=1e-7)
        project.record("2020-01", {"level": 2.0})
        assert project.decisions()[0] == first
        assert all(project.replay(each.period).matches for each in project.decisions())


def test_recorded_holdings_earn_the_next_return(tmp_path):
    with make(tmp_path / "fund", frame=returns(), model=PORTFOLIO_MODEL) as project:
        project.run("2020-01")
        project.record("2020-01", {"cash": 10, "stocks": 200, "bonds": 0})
        project.run("2020-02")
        grown = 200 * (1 + returns().loc["2020-02", "stocks"])
        incoming = project.records().decisions.get("2020-02").incoming
        assert incoming == pytest.approx({"cash": 10, "stocks": grown, "bonds": 0})


def test_a_bad_record_is_refused_whole(tmp_path):
    with make(tmp_path / "tank") as project:
        project.run("2020-01")
        before = dump(project)
        for period, values, message in (
            ("2020-01", {"buy": 1, "levle": 1}, "Did you mean 'level'"),
            ("2020-01", {"level": 31}, "outside its bounds"),
            ("2020-01", {"level": 3, "buy": float("nan")}, "finite"),
            ("2020-02", {"level": 3}, "not decided yet"),
            ("January", {"level": 3}, "not a period"),
        ):
            with pytest.raises(InputError, match=message):
                project.record(period, values)
        assert dump(project) == before


@pytest.mark.parametrize("process", [HMM | {"belief": "posterior"}, {"kind": "kernel", "length": 2, "trajectories": 4}])
def test_a_replay_uses_the_cuts_and_configuration_of_its_time(tmp_path, database_url, process):
    with make(tmp_path / "tank", database_url, process=process, training={"iterations": 1, "gap": 1e-9}) as project:
        rough = project.run("2020-02").decisions
    with open_project(tmp_path / "tank", {"training.iterations": None, "training.gap": 1e-6}) as project:
        project.run("2020-03")
    with open_project(tmp_path / "tank", {"model.holding_cost": 1.0, "process.refit_every": 1}) as project:
        project.run("2020-04")
        before = dump(project)
        assert rough[0].gap > 1e-6
        for logged in project.decisions():
            again = project.replay(logged.period)
            assert (again.matches, again.decision) == (True, logged.decision)
            assert (again.lower_bound, again.upper_bound) == (logged.lower_bound, logged.upper_bound)
        assert dump(project) == before


def test_a_replay_notices_a_changed_log_and_a_changed_model(tmp_path):
    with make(tmp_path / "tank") as project:
        (logged,) = project.run("2020-01").decisions
        with project.store().database.write() as connection:
            for (trigger,) in rows(project, "SELECT name FROM sqlite_master WHERE type = 'trigger'"):
                connection.execute(text(f"DROP TRIGGER {trigger}"))
            connection.execute(text("UPDATE decision_values SET value = -1 WHERE variable = 'buy'"))
        assert project.replay("2020-01").differences == {"decision buy": (-1, logged.decision["buy"])}
        (tmp_path / "tank" / "tank.py").write_text(TANK.replace("upper=30", "upper=31"))
        with pytest.raises(InputError, match="code has changed"):
            project.replay("2020-01")
        with pytest.raises(InputError, match="no decision is logged for 2020-02"):
            project.replay("2020-02")


def test_the_frequency_cannot_change_under_stored_data(tmp_path):
    make(tmp_path / "tank", data={}).close()
    with open_project(tmp_path / "tank", {"data.frequency": "day"}) as project:
        with pytest.raises(InputError, match="stored data by month"):
            project.run()
        with pytest.raises(InputError, match="stored data by month"):
            project.status()


def test_one_quiet_row_in_percent_is_refused_but_a_crash_is_not(tmp_path, database_url):
    def row(period, stocks, bonds):
        return pd.DataFrame({"stocks": [stocks], "bonds": [bonds]}, index=[period])

    with make(tmp_path / "fund", database_url, returns(), model=PORTFOLIO_MODEL) as project:
        before = dump(project)
        for quiet in (row("2021-01", 0.35, -0.2), row("2021-01", 0.02, 0.4)):
            with pytest.raises(InputError, match=r"2021-01 look like percent.*--as-is"):
                project.ingest(quiet)
        assert dump(project) == before
        assert project.ingest(row("2021-01", -0.2, -0.06)).new == 1
        assert project.ingest(row("2021-02", 0.35, -0.2), as_is=True).new == 1
        assert project.ingest(row("2021-02", 0.35, -0.2)).unchanged == 1


@pytest.mark.parametrize(("seasons", "places"), [("none", "step"), ("month", "season")])
def test_a_kernel_s_steps_are_not_shown_as_seasons(tmp_path, database_url, seasons, places):
    process = {"kind": "kernel", "trajectories": 3, "seasons": seasons}
    with make(tmp_path / "tank", database_url, process=process) as project:
        project.run("2020-01")
        for view in ("v_transitions", "v_regimes", "v_scenarios"):
            found = rows(project, f"SELECT DISTINCT season, step FROM {view} ORDER BY 1, 2")
            assert len(found) > 1
            assert found == [(at, 0) if places == "season" else (0, at) for at in range(len(found))]
