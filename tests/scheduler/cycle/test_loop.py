from itertools import pairwise

import pytest

from cutbank.errors import BusyError
from cutbank.scheduler.cycle.inputs import InputsBuilder
from cutbank.scheduler.cycle.loop import run_cycle
from cutbank.scheduler.project import open_project
from cutbank.trainer.exact.extensive import solve_extensive
from cutbank.trainer.policy import Policy
from tests.scheduler.small import (
    HMM,
    PORTFOLIO_MODEL,
    TANK,
    TANK_MODEL,
    dump,
    essence,
    fuel,
    make,
    returns,
    rows,
    write,
)

ROBUST = {"regimes": "total_variation(radius=0.1)"}


def optimum(project, period):
    """The value of a period's problem by one LP over its whole tree."""
    return solve_extensive(InputsBuilder(project.config, project.records()).build(period).plan.problem).value


def brackets(decided, value):
    slack = 1e-7 * max(1, abs(value))
    return decided.lower_bound - slack <= value <= decided.upper_bound + slack


def test_each_period_is_decided_once_in_order_from_the_state_before(tmp_path, database_url):
    data, told = fuel(), []
    with make(tmp_path / "tank", database_url) as project:
        done = project.run("2020-06", on_decision=told.append)
        assert [each.period for each in told] == [f"2020-0{month}" for month in range(1, 7)]
        assert told == list(done.decisions) == project.decisions()
        level = 5
        for each in told:
            level += each.decision["buy"] - data.loc[each.period, "demand"]
            assert each.decision["level"] == pytest.approx(level, abs=1e-7)
            assert (each.status, each.certificate) == ("converged", "proven")
            assert brackets(each, optimum(project, each.period))
        assert rows(project, "SELECT count(*) FROM v_beliefs") == [(12,)]
        assert rows(project, "SELECT status FROM v_runs") == [("succeeded",)]


def test_a_portfolio_is_carried_through_each_return_and_reuses_its_policy(tmp_path):
    data = returns()
    with make(tmp_path / "fund", frame=data, model=PORTFOLIO_MODEL, risk=ROBUST) as project:
        decisions = project.run().decisions
        assert len({each.policy_id for each in decisions}) == 1
        assert sum(each.iterations == 0 for each in decisions) >= 3
        assert any(each.state["stocks"] > 0.1 for each in decisions)
        for before, now in pairwise(decisions):
            traded = now.decision["buy[stocks]"] - now.decision["sell[stocks]"]
            grown = before.state["stocks"] * (1 + data.loc[now.period, "stocks"])
            assert now.state["stocks"] == pytest.approx(grown + traded, abs=1e-8)
            assert brackets(now, optimum(project, now.period))


def test_a_second_run_changes_nothing(tmp_path, database_url):
    with make(tmp_path / "tank", database_url, fuel()[:"2020-02"]) as project:
        assert len(project.run().decisions) == 2
        before = dump(project)
        assert project.run().decisions == ()
        project.ingest(fuel()[:"2020-02"])
        assert dump(project) == before


@pytest.mark.parametrize(
    "process",
    [
        HMM,
        HMM | {"belief": "posterior", "window": 60},
        HMM | {"belief": "planned", "samples": 2},
        {"kind": "kernel", "length": 2, "trajectories": 4},
        {"kind": "independent", "samples": 4},
    ],
    ids=["most_likely", "posterior", "planned", "kernel", "independent"],
)
def test_no_decision_depends_on_later_data(tmp_path, process):
    tables = {"process": process | {"refit_every": 2}, "training": {"gap": 0.01}}
    data = fuel()
    # What comes later is made wild, and brings a variable of its own.
    data.loc["2020-05":] *= 7
    data.loc["2020-05":, "weather"] = 1.0
    with make(tmp_path / "knowing", frame=data, **tables) as project:
        knowing = project.run("2020-04").decisions
        assert [fit.period for fit in project.records().fits.all()] == ["2020-01", "2020-03"]
    make(tmp_path / "nightly", frame=fuel()[:"2019-12"], **tables).close()
    nightly = []
    for each in knowing:
        with open_project(tmp_path / "nightly") as project:
            project.ingest(fuel()[each.period : each.period])
            nightly += project.run().decisions
    assert essence(nightly) == essence(knowing)


def test_a_backtest_decides_as_the_live_project_and_stays_out_of_its_log(tmp_path, database_url):
    with make(tmp_path / "tank", database_url) as project:
        trial = project.store().project("trial", "backtest", project.records())
        tested = run_cycle(project.config, trial, until="2020-03", command="backtest").decisions
        assert rows(project, "SELECT * FROM v_decisions") == []
        assert essence(project.run("2020-03").decisions) == essence(tested)


@pytest.mark.parametrize("change", ["cost", "radius", "refit", "settings", "file"])
def test_no_cut_survives_a_change_and_the_old_policy_stays(tmp_path, change):
    tables = {"model": TANK_MODEL | {"holding_cost": 0.5}, "risk": {"regimes": "total_variation(radius=0.5)"}}
    with make(tmp_path / "tank", **tables) as project:
        (old,) = project.run("2020-01").decisions
        query = f"SELECT * FROM v_cuts WHERE policy_id = {old.policy_id} ORDER BY node, cut_id, variable"
        cuts = rows(project, query)
    # A lower cost and a smaller radius make the future cheaper, so a surviving cut would lie above it.
    overrides = {
        "cost": {"model.holding_cost": 0.01},
        "radius": {"risk.regimes": "total_variation(radius=0.05)"},
        "refit": {"process.refit_every": 1},
        "settings": {"process.samples": 3},
    }.get(change)
    if change == "file":
        (tmp_path / "tank" / "tank.py").write_text(TANK.replace('stage.noise("price")', '0.5 * stage.noise("price")'))
    with open_project(tmp_path / "tank", overrides) as project:
        builder = InputsBuilder(project.config, project.records())
        with project.records().lease():
            problem = builder.build("2020-02").plan.problem
        assert cuts_known(project, problem) == 0
        (new,) = project.run("2020-02").decisions
        assert new.policy_id != old.policy_id
        assert cuts_known(project, problem) > 0
        assert brackets(new, solve_extensive(problem).value)
        assert cuts
        assert rows(project, query) == cuts


def cuts_known(project, problem):
    policy = Policy(problem, journal=project.records().policies.frozen())
    return sum(len(policy.learned(node).cuts.intercept) for node in policy.outline.nodes)


def test_a_new_policy_starts_from_the_states_of_the_old_one(tmp_path, monkeypatch):
    starts, train = [], Policy.train

    def watched(self, **arguments):
        starts.append(arguments["warm_start"])
        return train(self, **arguments)

    monkeypatch.setattr(Policy, "train", watched)
    with make(tmp_path / "tank", process=HMM | {"refit_every": 2}) as project:
        project.run("2020-03")
    assert starts[:2] == [None, None]
    assert {"stage2_regime0", "stage2_regime1"} <= starts[2].keys()
    assert len(starts[2]["stage2_regime0"].cuts.state)


def test_at_the_deadline_a_feasible_decision_is_logged_with_its_true_gap(tmp_path, database_url):
    tables = {"model": TANK_MODEL | {"stages": 4}, "training": {"gap": 1e-9, "iterations": 1}}
    with make(tmp_path / "tank", database_url, **tables) as project:
        done = project.run("2020-01")
        (late,) = project.decisions()
        assert done.gap_open
        assert late.status == "iteration_limit"
        assert late.gap == pytest.approx((late.upper_bound - late.lower_bound) / late.upper_bound)
        assert late.gap > 1e-6
        assert brackets(late, optimum(project, "2020-01"))
        assert late.decision["level"] == pytest.approx(5 + late.decision["buy"] - fuel().loc["2020-01", "demand"])


def test_at_the_deadline_a_decision_can_be_held_until_later_runs_close_the_gap(tmp_path, database_url):
    tables = {"model": TANK_MODEL | {"stages": 4}, "training": {"gap": 1e-4, "iterations": 1, "at_deadline": "hold"}}
    with make(tmp_path / "tank", database_url, fuel()[:"2020-01"], **tables) as project:
        done = project.run()
        assert (done.decisions, done.held.period, done.gap_open) == ((), "2020-01", True)
        assert rows(project, "SELECT * FROM v_decisions") == rows(project, "SELECT * FROM v_beliefs") == []
        assert any(project.run().decisions for _ in range(60))
        assert project.decisions()[0].status == "converged"


def test_a_stop_saves_the_training_and_logs_no_half_trained_decision(tmp_path, database_url):
    seen = []
    with make(tmp_path / "tank", database_url, model=TANK_MODEL | {"stages": 6}, training={"gap": 1e-9}) as project:
        done = project.run(progress=lambda period, iteration: seen.append(period), stop=lambda: bool(seen))
        assert (done.stopped, project.decisions(), set(seen)) == (True, [], {"2020-01"})
        assert rows(project, "SELECT count(*) FROM v_cuts")[0][0] > 0
        assert rows(project, "SELECT status FROM v_runs") == [("interrupted",)]


def test_train_logs_no_decision_and_leaves_run_nothing_to_train(tmp_path):
    with make(tmp_path / "tank", frame=fuel()[:"2020-01"]) as project:
        trained = project.train()
        assert (trained.iterations > 0, project.decisions()) == (True, [])
        (decided,) = project.run().decisions
        assert (decided.iterations, decided.decision) == (0, trained.decision)


def test_a_refit_asked_for_between_periods_serves_the_next(tmp_path):
    with make(tmp_path / "tank", frame=fuel()[:"2020-03"]) as project:
        project.run()
        assert project.train(refit=True).status == project.train(refit=True).status == "converged"
        project.ingest(fuel()[:"2020-04"])
        project.run()
        fits = project.records().fits.all()
        assert [fit.period for fit in fits] == ["2020-01", "2020-03"]
        assert project.records().decisions.get("2020-04").fit_id == fits[1].id


def test_drift_brings_a_refit(tmp_path):
    data = fuel()
    data.loc["2020-04":, "price"] += 3
    with make(tmp_path / "tank", frame=data, process=HMM | {"refit_drift": 6, "drift_window": 2}) as project:
        project.run("2020-04")
        assert [fit.period for fit in project.records().fits.all()] == ["2020-01", "2020-04"]


def test_without_a_start_it_is_the_latest_period_at_the_first_run_and_then_stays(tmp_path):
    held = {"gap": 1e-9, "iterations": 0, "at_deadline": "hold"}
    with make(tmp_path / "tank", frame=fuel()[:"2020-02"], data={}, training=held) as project:
        project.train()
        project.ingest(fuel()[:"2020-03"])
        assert project.run().held.period == "2020-03"
        project.ingest(fuel()[:"2020-05"])
    with open_project(write(tmp_path / "tank", data={})) as project:
        assert [each.period for each in project.run().decisions] == ["2020-03", "2020-04", "2020-05"]
        assert project.records().fits.latest().period == "2020-03"


def test_nothing_is_due_after_a_fixed_end(tmp_path):
    model = {key: value for key, value in TANK_MODEL.items() if key != "stages"} | {"end": "2020-03"}
    with make(tmp_path / "tank", model=model) as project:
        decisions = project.run().decisions
        assert [each.period for each in decisions] == ["2020-01", "2020-02", "2020-03"]
        assert project.status()["next_state"] == "ended"


def test_a_second_writer_is_refused(tmp_path, database_url):
    with make(tmp_path / "tank", database_url) as first, open_project(tmp_path / "tank") as second:
        with first.records().lease(), pytest.raises(BusyError):
            second.run()
        assert second.decisions() == []
