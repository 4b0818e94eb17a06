import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from cutbank import InputError, backtest, open_project, tune
from cutbank.cli import main
from cutbank.cluster.executors import Cores
from cutbank.config.project import parse_config
from cutbank.evidence import folds
from cutbank.evidence.grid import overrides_of, parse_grid, points, toml_lines, usual_grid
from tests.scheduler.small import PORTFOLIO_MODEL, TANK_MODEL, fuel, make, returns, rows

PLAIN = {"kind": "independent", "samples": 3}
GRID = {"model.holding_cost": [5.0, 0.01]}


class Counting:
    remote, jobs = False, 0

    def run(self, jobs):
        self.jobs += len(jobs)
        return Cores(1).run(jobs)


def test_a_grid_is_read_and_written_as_toml():
    grid = parse_grid(["risk.measure=cvar(tail=0.2, weight=1),unset", 'model.assets=["a,b", "c"],["c"]', "seed = 1,2"])
    assert grid == {
        "risk.measure": ["cvar(tail=0.2, weight=1)", None],
        "model.assets": [["a,b", "c"], ["c"]],
        "seed": [1, 2],
    }
    assert len(points(grid)) == 8
    lines = toml_lines(points(grid)[0] | {"model.initial.a b": 1e-9})
    model = {"assets": ["a,b", "c"], "initial": {"a b": 1e-9}}
    assert tomllib.loads(lines) == {"seed": 1, "risk": {"measure": "cvar(tail=0.2, weight=1)"}, "model": model}
    assert points({"seed": np.array([1, 1, 2])}) == [{"seed": 1}, {"seed": 2}]


def test_an_argument_is_set_inside_its_spec():
    risk = {"measure": "wasserstein(radius=2, norm=2)"}
    config = parse_config({"name": "p", "model": {"kind": "inventory"}, "risk": risk}, Path())
    assert overrides_of(config, {"risk.measure.radius": 0.5}) == {"risk.measure": "wasserstein(radius=0.5, norm=2)"}
    assert usual_grid(config) == {"risk.measure.radius": [0, 1, 2, 4]}
    with pytest.raises(InputError, match="not set"):
        overrides_of(config, {"risk.regimes.radius": 0.5})


@pytest.mark.slow
def test_points_are_backtests_and_only_the_best_sees_the_holdout(tmp_path, capsys):
    folder = tmp_path / "tank"
    make(folder, process=PLAIN).close()
    flags = ["--until", "2020-03", "--holdout-from", "2020-11", "--processes", "2"]
    command = ["-C", str(folder), "tune", "--grid", "model.holding_cost=5.0,0.01", *flags]
    assert main([*command, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["best"] == {
        "model.holding_cost": min(found["points"], key=lambda p: p["metrics"]["mean"])["parameters"][
            "model.holding_cost"
        ]
    }
    assert [each["period"] for each in found["holdout"]["periods"]] == ["2020-11", "2020-12"]
    assert main(command) == 0
    assert capsys.readouterr().out.endswith(found["toml"] + "\n")
    for point in found["points"]:
        with open_project(folder, point["parameters"]) as project:
            assert backtest(project, until="2020-03", baselines=[]).policy.metrics == point["metrics"]
    with open_project(folder) as project:
        stored = rows(project, "SELECT phase, parameters FROM v_tuning_results WHERE metric = 'mean'")
        assert [json.loads(point) for phase, point in stored if phase == "holdout"] == [found["best"]]
        assert len(stored) == 3
        assert rows(project, "SELECT count(*) FROM v_backtest_decision_log WHERE kind = 'tuning'") == [(6,)]
        assert not project.decisions()
        again = tune(project, {"model.holding_cost": [7.0]}, until="2020-03", holdout=("2020-12", None))
        assert (found["holdout"]["looks"], again.looks) == (1, 2)


def test_it_runs_only_what_is_not_stored(tmp_path, database_url):
    def jobs(grid, **arguments):
        tune(project, grid, until="2020-03", holdout=None, workers=(workers := Counting()), **arguments)
        return workers.jobs

    def interrupt(_point):
        raise KeyboardInterrupt

    with make(tmp_path / "tank", database_url, process=PLAIN) as project:
        with pytest.raises(KeyboardInterrupt):
            jobs(GRID, on_point=interrupt)
        assert jobs(GRID) == 1
        project.ingest(fuel().loc[["2020-04"]] + 1, overwrite=True)
        assert jobs({"model.holding_cost": [0.01, 5.0, 1.0]}, metric="cvar") == 1
        project.ingest(fuel().loc[["2015-04"]] + 1, overwrite=True)
        assert jobs(GRID) == 2


def test_a_point_that_fails_does_not_end_the_grid(tmp_path):
    with make(tmp_path / "tank", process=PLAIN) as project:
        arguments = {"until": "2020-03", "holdout": None, "workers": Cores(1)}
        found = tune(project, {"process.window": [1, 0]}, **arguments)
        assert found.points[0].error
        assert found.overrides == {"process.window": 0}
        with pytest.raises(InputError, match="every point of the grid failed"):
            tune(project, {"process.window": [1]}, **arguments)


def test_a_portfolio_is_chosen_by_the_largest_icvar(tmp_path):
    with make(tmp_path / "p", frame=returns(), model=PORTFOLIO_MODEL, process=PLAIN | {"samples": 8}) as project:
        found = tune(project, {"model.loss_limit": [0.004, 0.2]}, until="2020-05", holdout=None, workers=Cores(1))
    worse, better = sorted(point.metrics["icvar"] for point in found.points)
    assert worse < better == found.best.metrics["icvar"]


def test_a_fold_is_judged_on_trajectories_that_its_fit_never_saw(tmp_path, monkeypatch):
    # Storage is so dear that each period just buys its demand, whatever was fitted.
    data, fitted, fit = fuel().loc["2019-12":], [], folds.fit_process
    monkeypatch.setattr(
        folds, "fit_process", lambda past, *rest, **more: fitted.append(past) or fit(past, *rest, **more)
    )
    model = TANK_MODEL | {"holding_cost": 50.0, "initial": {"level": 0}, "discount": 0.5}
    with make(tmp_path / "tank", frame=data, model=model, process=PLAIN) as project:
        found = tune(project, {"process.kind": ["independent", "kernel"]}, folds=3, holdout=None, workers=Cores(1))
    paid = (data.price * data.demand).to_numpy()
    totals = [paid[start : start + 3] @ [1, 0.5, 0.25] for start in range(0, 12, 2)]
    for point in found.points:
        assert (point.metrics["trajectories"], point.metrics["mean"]) == (6, pytest.approx(np.mean(totals)))
    hidden = [np.flatnonzero(np.isnan(each.values[:, 0])).tolist() for each in fitted[:3]]
    assert hidden == [[1, 2, 3, 4], [5, 6, 7, 8], [9, 10, 11, 12]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": None}, "say what to tune"),
        ({"grid": {"process.regims": [1]}}, "Did you mean 'regimes'"),
        ({"grid": {"data.start": ["2019-01"]}}, "cannot be varied"),
        ({"grid": {"seed": []}}, "one or more values"),
        ({"until": "2020-06", "holdout": ("2020-06", None)}, "must begin after"),
        ({"first": "2020-10"}, "too few periods"),
        ({"metric": "sharpe"}, "not one of mean"),
        ({"folds": 1}, "at least 2"),
    ],
)
def test_bad_arguments_are_named(tmp_path, arguments, message):
    with make(tmp_path / "tank") as project, pytest.raises(InputError, match=message):
        tune(project, **({"grid": GRID} | arguments))
