import json

import numpy as np
import pytest
from scipy import stats

from cutbank import InputError, simulate_project
from cutbank.cli import main
from cutbank.evidence.simulation import interval
from tests.scheduler.small import HMM, PORTFOLIO_MODEL, TANK_MODEL, dump, fuel, make, returns

KERNEL = {"kind": "kernel", "trajectories": 4, "length": 2}


def test_the_interval_is_students():
    values = np.random.default_rng(0).normal(size=7)
    found = interval(values)
    assert (found["mean_low"], found["mean_high"]) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


@pytest.mark.parametrize(
    "tables",
    [
        {"model": TANK_MODEL | {"discount": 0.8}},
        {"process": KERNEL},
        {"model": PORTFOLIO_MODEL, "frame": returns()},
        {"model": {"kind": "inventory", "periodic": True, "discount": 0.5, "capacity": 20}},
    ],
    ids=["regimes", "kernel", "portfolio", "periodic"],
)
def test_on_its_own_scenarios_a_policy_earns_its_bounds(tmp_path, tables):
    with make(tmp_path / "p", **tables) as project:
        found = simulate_project(project, paths=500).policies["policy"]
    error = found.totals.std() / np.sqrt(500)
    assert found.result.lower_bound - 3.5 * error <= found.metrics["mean"] <= found.result.upper_bound + 3.5 * error


@pytest.mark.parametrize(
    ("on", "process"),
    [
        ("fresh", HMM),
        ("fresh", HMM | {"belief": "posterior"}),
        ("fresh", HMM | {"belief": "planned"}),
        ("history", KERNEL),
    ],
)
def test_every_path_keeps_the_tanks_books(tmp_path, on, process):
    with make(tmp_path / "tank", process=process, training={"gap": 0.01}) as project:
        found = simulate_project(project, on, paths=6)
    level, seen = found.states["level"], found.observations
    bought = np.diff(level, axis=1) + seen["demand"]
    assert bought.min() > -1e-7
    assert found.policies["policy"].objectives[:, 1:] == pytest.approx(seen["price"] * bought + 0.1 * level[:, 1:])


def test_policies_meet_the_same_paths_and_nothing_is_stored(tmp_path):
    with make(tmp_path / "tank") as project:
        today = project.run("2020-02").decisions[-1]
        before = dump(project)
        found = simulate_project(project, "fresh", paths=40, against={"training.threads": [1]}, baselines=True)
        own, twin, single = (found.policies[name] for name in ("policy", "training.threads=1", "one_regime"))
        assert (own.result.iterations, found.periods[0]) == (0, "2020-02")
        assert (own.states["level"][:, 0] == today.decision["level"]).all()
        assert twin.difference == {"mean": 0, "mean_low": 0, "mean_high": 0}
        assert np.corrcoef(own.totals, single.totals)[0, 1] > 0.8
        assert (simulate_project(project, "fresh", paths=40).policies["policy"].totals == own.totals).all()
        assert (simulate_project(project, "fresh", paths=40, seed=1).policies["policy"].totals != own.totals).all()
        assert dump(project) == before


def test_historical_paths_start_in_season_and_see_nothing_later(tmp_path, capsys):
    with make(tmp_path / "tank", process={"kind": "independent", "seasons": "month", "samples": 3}) as project:
        prices = simulate_project(project, "history").observations["price"]
        with pytest.raises(InputError, match="reaches 2 periods ahead"):
            simulate_project(project, periods=3)
    assert prices.tolist() == [fuel().price[f"{year}-02" : f"{year}-03"].tolist() for year in range(2019, 2012, -1)]
    assert main(["-C", str(tmp_path / "tank"), "simulate", "--on", "history", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["paths"] == 7
    assert main(["-C", str(tmp_path / "tank"), "simulate", "--on", "history", "--against", "model.stages=4"]) == 0
    assert f"{found['policies']['policy']['metrics']['mean']:.6g}" in capsys.readouterr().out
