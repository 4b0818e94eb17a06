"""Processes with memory through the whole cycle: the store, replays, backtests, simulations and the report."""

import json
import logging

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import cutbank
from cutbank.cli import main
from cutbank.report import read_contents
from cutbank.report.plots import memory, value_slice
from tests.scheduler.small import HMM, essence, fuel, make, rows
from tests.trainer.processes.histories import rivers

RIVER = {"kind": "cascade", "reservoirs": 1, "stages": 3, "demand": 45}
LAGS = {"kind": "autoregressive", "order": 2, "samples": 3}
NODES = {"kind": "lattice", "nodes": 4}


def flows():
    months = pd.period_range("2001-01", "2020-12", freq="M").astype(str).rename("month")
    return pd.DataFrame({"inflow_1": rivers(240, width=1).values[:, 0]}, index=months).round(3)


@pytest.mark.parametrize("process", [LAGS, NODES])
def test_decisions_replay_match_a_backtest_and_see_no_later_data(process, tmp_path, database_url):
    changed = flows()
    changed.loc["2020-04":] *= 0.3
    with make(tmp_path / "one", database_url, flows(), model=RIVER, process=process) as project:
        decided = project.run("2020-03").decisions
        assert all(each.certificate == "proven" and list(each.state) == ["stored_1"] for each in decided)
        project.ingest(flows().loc["2019-11":"2020-01"] * 2, overwrite=True)
        assert all(project.replay(each.period).matches for each in decided)
    with make(tmp_path / "other", None, changed, model=RIVER, process=process) as project:
        tested = cutbank.backtest(project, "2020-01", "2020-03")
        assert essence(tested.policy.decisions) == essence(decided)
        assert (list(tested.baselines), tested.failed) == (["one_regime", "mean_forecast"], {})


@pytest.mark.parametrize("process", [LAGS, NODES])
def test_a_simulation_costs_what_the_bounds_say_and_the_report_draws(process, tmp_path):
    with make(tmp_path / "p", None, flows(), model=RIVER, process=process) as project:
        assert list(project.train().state) == ["stored_1"]
        [decided] = project.run("2020-01").decisions
        for on in ("scenarios", "fresh"):
            metrics = cutbank.simulate_project(project, on, paths=600).policies["policy"].metrics
            assert abs(metrics["mean"] - decided.lower_bound) < 2 * (metrics["mean_high"] - metrics["mean"])
        assert np.isfinite(cutbank.simulate_project(project, "history").states["stored_1"]).all()
        contents = read_contents(project)
        assert value_slice(contents).axes[0].get_xlabel() == "stored_1"
        assert len(memory(contents).axes) == 3


def test_lags_come_from_the_observations_and_dry_months_make_water_dearer(tmp_path):
    bounds = []
    for name, scale in (("dry", 0.3), ("wet", 3.0)):
        with make(tmp_path / name, None, flows(), model=RIVER, process=LAGS | {"order": 1}) as project:
            project.run("2020-01")
            project.ingest(flows().loc[["2020-02"]] * scale, overwrite=True)
            project.record("2020-01", {"stored_1": 105 - scale * flows().inflow_1["2020-02"]})  # the same water at hand
            bounds.append(project.run("2020-02").decisions[0].lower_bound)
    assert bounds[0] > 1.2 * bounds[1]


@pytest.mark.slow
def test_tuning_compares_kinds_by_backtests_and_by_folds(tmp_path):
    with make(tmp_path / "p", None, flows(), model=RIVER, process=LAGS | {"nodes": 3}) as project:
        grid = {"process.kind": ["autoregressive", "lattice"]}
        for keys in ({"first": "2020-08"}, {"first": "2020-01", "folds": 2}):
            project.config = project.config.with_overrides({"process.seasons": "none", "process.order": 1})
            tuned = cutbank.tune(project, grid, processes=1, **keys)
            assert [point.error for point in tuned.points] == [None, None]


def test_run_warns_once_and_check_says_why(tmp_path, caplog, capsys):
    process = {"kind": "independent", "samples": 4, "refit_every": 1}
    with make(tmp_path / "p", None, flows(), model=RIVER, process=process) as project, caplog.at_level(logging.WARNING):
        project.run("2020-02")
    assert caplog.text.count('Try kind = "autoregressive"') == 1
    assert main(["-C", str(tmp_path / "p"), "check", "--json"]) == 0
    assert not json.loads(capsys.readouterr().out)["passes"]
    assert main(["-C", str(tmp_path / "p"), "check"]) == 0
    assert "lag-1 correlation" in capsys.readouterr().out


def test_auto_leaves_out_lags_for_a_price_and_is_not_fitted_again(tmp_path):
    with make(tmp_path / "p", process=HMM | {"kind": "auto", "nodes": 4, "trajectories": 5}) as project:
        project.run("2020-02")
        [stored] = project.records().fits.all()
        assert project.records().fits.load(stored.id).choice[1]["note"] == "a series multiplies a decision"
        assert project.replay("2020-02").matches


@pytest.mark.parametrize("kind", ["hmm", "kernel", "independent", "lattice"])
def test_every_belief_has_its_observations_log_likelihood(kind, tmp_path):
    frame = fuel()
    frame.loc["2020-03", "price"] = 6.0
    with make(tmp_path / "p", None, frame, process=HMM | {"kind": kind, "nodes": 3, "trajectories": 4}) as project:
        project.run("2020-03")
        found = dict(rows(project, "select distinct period, log_likelihood from v_beliefs"))
    assert found["2020-03"] < min(found["2020-01"], found["2020-02"]) - 5
    if kind == "independent":
        past = frame.loc[:"2020-01"]
        assert found["2020-02"] == pytest.approx(
            norm.logpdf((frame.loc["2020-02"] - past.mean()) / past.std(ddof=0)).sum()
        )
